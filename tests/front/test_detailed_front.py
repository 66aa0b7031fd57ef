"""The search on the user's own models."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, load_study
from ttc_gpu.arrays import take
from ttc_gpu.dynamics.devices import equipped
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.engine import Status, make_engine

KUNDUR = ["system=kundur", "model=detailed", "criteria.window_s=1.5"]
SMALL = ["evaluations=1000", "polish=500", "certify.points=3", "report=false"]
DYR = Path(str(files("andes"))) / "cases/kundur/kundur_full.dyr"


def test_a_start_outside_a_limit_is_graded_and_named():
    x = [[700, 700, mw] for mw in (200, 300, 400)]
    wide = ["system.controls.p4.min=0", "system.limits.slack_mw=[0,2000]", "system.limits.v_pu=[0,2]"]
    wide.append("system.limits.unit_mw=case")
    study = load_study(*KUNDUR, *wide)
    for name in ("cpu", "torch"):
        with Evaluator(study.with_window(0.3), BackendSpec(name)) as evaluator:
            runs = evaluator.evaluate(x)
        assert runs.status.tolist() == [Status.EXCITER_RANGE] * 2 + [Status.COMPLETED]
        assert runs.transient_margin[:2] == pytest.approx([200 / 900 - 0.4, 300 / 900 - 0.4], abs=1e-5)
    table = ttc_gpu.evaluate([[700, 700, 350]], *KUNDUR, *wide, "fault.trip=[]").table
    assert (table["binding"][0], table["outcome"][0]) == ("start range of TGOV1 VMIN at machine 4", "failed")


def test_a_case_that_starts_outside_is_widened_to_its_own_value_only(tmp_path):
    (tmp_path / "low.dyr").write_text(DYR.read_text().replace("33.000", "0.5"))
    given = [*KUNDUR, f"system.dynamics={tmp_path / 'low.dyr'}"]
    result = ttc_gpu.evaluate([[700, 700, 700], [700.1, 700, 700]], *given)
    assert result.table["secure"].tolist() == [True, False]
    assert any("VMAX of TGOV1 at machine 2" in n and "0.777778" in n for n in result.summary["notices"])


def test_an_exciter_that_starts_outside_is_an_existing_violation(tmp_path):
    (tmp_path / "low.dyr").write_text(DYR.read_text().replace("5.2000", "1.5"))
    given, x = [*KUNDUR, f"system.dynamics={tmp_path / 'low.dyr'}"], [[701, 700, 700], [770, 700, 700]]
    strict, allowed = (ttc_gpu.evaluate(x, *given, f"existing_violations={way}") for way in ("fail", "allow"))
    assert set(strict.table["binding_check"]) == {"exciter limit"} and not strict.table["secure"].any()
    assert allowed.table["secure"].tolist() == [True, False]
    assert allowed.summary["existing"]["violations"] == 4
    assert any("VRMAX" in each and "2% that an existing" in each for each in allowed.summary["notices"])


def test_the_engines_agree_and_a_row_ignores_its_batch():
    study = load_study(*KUNDUR)
    x = study.base_dispatch + 0.2 * (study.sample(20) - study.base_dispatch)
    with Evaluator(study, BackendSpec("cpu")) as cpu, Evaluator(study, BackendSpec("torch")) as torch:
        whole, alone, reference = cpu.evaluate(x), cpu.evaluate(x[17]), torch.evaluate(x)
    assert (whole.status == Status.COMPLETED).sum() > 10
    np.testing.assert_array_equal(alone.angle_spread_deg, take(whole, [17]).angle_spread_deg)
    np.testing.assert_allclose(whole.angle_spread_deg, reference.angle_spread_deg, atol=0.01)


def test_classical_machines_as_devices_match_their_own_kernel():
    study = load_study()
    cases, results = study.cases(study.sample(8)), []
    cases.duration_s[:] = np.linspace(0.031, 0.103, 8)
    for model in (study.model, equipped(study.model, DynamicsSpec(), as_devices=True)[0]):
        with make_engine(model, BackendSpec("cpu", "float64", 0.002)) as engine:
            results.append(engine.transient(cases, engine.power_flow(cases).intact))
    np.testing.assert_allclose(np.degrees(results[0].spread), np.degrees(results[1].spread), atol=0.002)


def test_andes_confirms_a_detailed_front():
    result = ttc_gpu.optimize(*KUNDUR, *SMALL, "verify=1")
    assert result.ok and result.summary["model"] == "detailed" and result.summary["andes"]["secure"] >= 2
    rerun = result.table.query("andes_verdict == 'secure'")
    assert rerun["checks"].str.endswith("andes_detailed").all()
    np.testing.assert_allclose(rerun["angle_spread_deg"], rerun["andes_angle_spread_deg"], atol=0.05)


@pytest.mark.parametrize(("verify", "ok"), [("auto", True), ("2", False)])
def test_a_model_that_andes_lacks_is_named_and_blames_no_point(verify, ok, tmp_path):
    pss = "1 'PSS2A' 1 1 0 3 0 5 1 2 2 0 2 0 2 0.2 1 0.5 0.1 1 0.15 0.03 0.15 0.03 0.05 -0.05 /\n"
    (tmp_path / "own.dyr").write_text(pss + DYR.read_text())
    result = ttc_gpu.optimize(*KUNDUR, *SMALL, f"system.dynamics={tmp_path / 'own.dyr'}", f"verify={verify}")
    assert result.ok == ok and "PSS2A" in result.summary["andes"]["gaps"][0]
    assert result.table["secure"].all() and not result.table["checks"].str.contains("andes").any()
