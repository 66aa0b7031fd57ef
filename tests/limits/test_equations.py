import base64
import json
import shutil
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pytest
import yaml

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError, load_study
from ttc_gpu.cli import main
from ttc_gpu.config import load_config
from ttc_gpu.limits import derivation
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.examination import examine
from ttc_gpu.limits.probing import Prober
from ttc_gpu.report.nomogram_words import SKIPPED
from ttc_gpu.security.long_run import LongRun

ROOT = Path(__file__).parents[2]
SMALL = ["evaluations=2000", "polish=2000", "verify=none", "certify.points=12", "samples=1000"]
SMALL += ["nomogram.tests=1000", "nomogram.margin_mw=40", "equations.tests=2000"]
TINY = [*SMALL, "equations.evaluations=1500", "equations.margin=0.4", "equations.count=4", "report=false"]
TINY += ["nomogram=false"]
FINE = BackendSpec(dtype="float64", step_s=0.002)


@pytest.fixture(autouse=True, scope="module")
def no_advice_on_caps():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ttc_gpu.tasks.limits.cap_gains", lambda *_: [])
        yield


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The 39-bus study, with names that a page or a spreadsheet could take for code."""
    folder = tmp_path_factory.mktemp("equations")
    case = json.loads((ROOT / "data/ieee39.json").read_text())
    for bus in case["Bus"]:
        bus["name"] = {16: "<script>", 15: "=1+1"}.get(bus["idx"], bus["name"])
    (folder / "named.json").write_text(json.dumps(case))
    system = yaml.safe_load((ROOT / "conf/system/ieee39.yaml").read_text())
    corridors = dict(zip(("<script>", "=1+1"), system["corridors"].values(), strict=True))
    (folder / "named.yaml").write_text(
        yaml.safe_dump(system | {"case": "named.json", "corridors": corridors}, sort_keys=False)
    )
    settings = [f"system={folder / 'named.yaml'}", "equations.evaluations=10000", "equations.margin=0.15"]
    assert main([*SMALL, *settings, "task=limits", f"out={folder / 'run'}"]) == 0
    return folder / "run"


def exported(run):
    table = pd.read_csv(run / "limit_equations.csv")
    return Equations(table.drop(columns=["name", "bound"]).to_numpy(), table["bound"].to_numpy())


def test_admitted_dispatches_are_secure_and_most_secure_ones_are_admitted(run):
    equations, study = exported(run), load_study()
    assert 0 < len(equations) <= 12
    with Evaluator(study, BackendSpec()) as evaluator:
        x = np.vstack([study.base_dispatch, study.sample(30_000, seed=99)])
        scored = evaluator.evaluate(x, keep_margins=True)
        acceptable = evaluator.checks.violation_before(scored.margins) == 0
    admitted = acceptable & equations.admits(x, scored.flows_mw)
    assert admitted[0] and scored.secure[admitted].all() and not scored.secure[acceptable].all()
    stated = json.loads((run / "limit_equations.json").read_text())["share_of_secure"]
    assert admitted[scored.secure].mean() == pytest.approx(stated, abs=0.03) and stated > 0.75


def test_the_share_of_those_that_hold_leaves_out_later_slips(run):
    found = json.loads((run / "summary.json").read_text())["equations"]
    # Those that slip later lie at the boundary, where few are admitted.
    assert 0 < found["share_of_holding"] - found["share_of_secure"] < 0.005
    assert f"{found['share_of_holding']:.1%} of those that hold for 15 s" in found["words"][0]
    assert found["draws"] == "uniform" and "evenly over the controls' ranges" in found["words"][1]


def test_highs_reads_the_programme_and_its_optimum_is_secure(run):
    highs, study = highspy.Highs(), load_study()
    highs.silent()
    assert highs.readModel(str(run / "limit_equations.lp")) == highspy.HighsStatus.kOk
    highs.setOptionValue("mip_rel_gap", 1e-9)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    x = np.array([values[name] for name in study.control_names]).round(6)
    with Evaluator(study, FINE) as fine:
        scored = fine.evaluate(x)
    with Evaluator(study.with_window(15), FINE) as long_run:
        assert long_run.evaluate(x).secure[0]
    assert scored.secure[0] and exported(run).admits(x[None], scored.flows_mw)[0]
    assert scored.flows_mw.sum() == pytest.approx(highs.getObjectiveValue(), abs=1)


def test_the_last_test_catches_equations_that_were_loosened(run):
    equations = exported(run)
    with Evaluator(load_study(), BackendSpec()) as fast, Evaluator(fast.study, FINE) as fine:
        prober = Prober(fast, 5)
        deviation = (prober.terms @ equations.a.T).std(axis=0)
        loose = Equations(equations.a / deviation[:, None], equations.b / deviation + 0.5)
        test = examine(prober, loose, fine, 1000, 8000)
    assert not test.passed and all(test.counts[part].failed for part in ("annealed", "bred", "float64"))
    assert test.counts["climbed"].failed


def test_equations_that_fail_their_test_are_not_exported(monkeypatch, tmp_path):
    monkeypatch.setattr(derivation, "MOST_TESTS", 1)
    monkeypatch.setattr(derivation, "RATES", (0.05,))
    monkeypatch.setattr(derivation, "MOST_TIGHTENINGS", 0)
    monkeypatch.setattr(derivation, "examine", lambda p, e, *more: examine(p, replace(e, b=e.b + 3), *more))
    assert main([*TINY, "task=limits", f"out={tmp_path}"]) == 1
    found = json.loads((tmp_path / "summary.json").read_text())["equations"]
    assert not found["holds"] and not found["equations"] and not list(tmp_path.glob("limit_equations.*"))


def test_equations_whose_best_dispatch_fails_in_the_long_run_are_not_exported(monkeypatch, tmp_path):
    monkeypatch.setattr(derivation, "MOST_LATE_FAILURES", 1)
    monkeypatch.setattr(LongRun, "passes", lambda _, x: np.array([False]))
    result = ttc_gpu.run("limits", *TINY, out=tmp_path)
    assert not result.ok and "fails in the long run" in result.summary["equations"]["words"][-1]
    assert not list(tmp_path.glob("limit_equations.*"))


def test_without_the_nomogram_its_files_go_and_that_is_said(run, tmp_path, capsys):
    out, files = shutil.copytree(run, tmp_path / "out"), ("nomogram.*", "inequalities.csv", "b*.csv", "fail*")
    assert all(list(out.glob(each)) for each in files)
    assert main([*TINY, "report=true", "task=limits", f"out={out}", "overwrite=true"]) == 0
    assert not any(list(out.glob(each)) for each in files) and (out / "limit_equations.csv").exists()
    found = json.loads((out / "summary.json").read_text())["nomogram"]
    assert not found["built"] and not found["holds"] and found["words"] == [SKIPPED]
    assert SKIPPED in " ".join(capsys.readouterr().out.split())
    assert SKIPPED in (out / "report.html").read_text(encoding="utf-8")


def test_the_switch_is_short_for_a_key_and_one_limit_must_stay():
    assert load_config([]).nomogram.build and not load_config(["nomogram=false"]).nomogram.build
    assert load_config(["nomogram={tests:7}"]).nomogram.tests == 7
    with pytest.raises(InputError, match="leave no limit to find"):
        ttc_gpu.run("limits", "nomogram=false", "equations.count=0")


def test_where_nothing_fails_no_equation_is_needed_and_admit_runs(tmp_path):
    mild = "fault.trip=[]", "fault.duration_s=0.01", "system.balance=shared"
    result = ttc_gpu.run("limits", *TINY, *mild, out=tmp_path / "run")
    found = result.summary["equations"]
    assert result.ok and not found["equations"] and found["admits_own_dispatch"]
    assert found["words"][0].startswith("No equation is needed") and found["draws"] == "balanced"
    assert found["best"]["total_mw"] > 0.99 * result.summary["knee"]["total_mw"]
    admitted = ttc_gpu.run("admit", f"run={tmp_path / 'run'}", f"points={tmp_path / 'run/front.csv'}")
    assert admitted.ok and admitted.table["admitted"].all()


def test_the_benchmark_runs_the_task_at_its_seed():
    words = "bench=equations", "bench.runs=1", "seed=3", "model=steady"
    result = ttc_gpu.run("bench", *TINY[:-1], *words)
    table = result.table
    assert result.ok and table["seed"].tolist() == [3] and table["share_of_secure"][0] > 0.9
    assert result.summary["least"]["admitted_mw"] == table["admitted_mw"][0] > 1000


def test_admit_gives_headroom_and_a_secure_redispatch(run, tmp_path):
    study, equations = load_study(), exported(run)
    given = pd.DataFrame([study.base_dispatch, *study.sample(15, seed=3)], columns=study.control_names)
    result = ttc_gpu.run("admit", f"run={run}", f"points={saved(given, tmp_path)}", out=tmp_path / "out")
    table = result.table
    outside = table[~table["admitted"]]
    assert result.ok and table["admitted"][0] and len(outside) and table["secure"][table["admitted"]].all()
    moved = outside[[f"new_{name}" for name in study.control_names]].to_numpy()
    with Evaluator(study, FINE) as fine:
        before, after = fine.evaluate(given.to_numpy()), fine.evaluate(moved)
        halfway = fine.evaluate(np.where(study.integers, moved, (moved + before.x[outside.index]) / 2))
    room = equations.headroom(before.x, before.flows_mw)
    np.testing.assert_allclose(table.filter(like="headroom_"), room, atol=0.01)
    with Evaluator(study.with_window(15), FINE) as long_run:
        assert long_run.evaluate(moved).secure.all()
        slips = np.isfinite(long_run.evaluate(before.x[table["admitted"]]).slip_s)
    assert table["holds"].dropna().tolist() == (~slips).tolist()
    assert after.secure.all() and equations.admits(moved, after.flows_mw).all()
    assert not (halfway.secure & equations.admits(halfway.x, halfway.flows_mw)).any()


def saved(table, folder):
    table.to_csv(folder / "points.csv", index=False)
    return folder / "points.csv"


def test_admit_says_when_the_equations_were_edited(run, tmp_path):
    study, copy = load_study(), shutil.copytree(run, tmp_path / "copy")
    table = pd.read_csv(copy / "limit_equations.csv")
    table.assign(bound=table["bound"] + 1).to_csv(copy / "limit_equations.csv", index=False)
    points = saved(pd.DataFrame([study.base_dispatch], columns=study.control_names), tmp_path)
    assert "CHANGED" in " ".join(ttc_gpu.run("admit", f"run={copy}", f"points={points}").summary["notices"])


def test_plants_and_load_become_terms_under_a_list_of_faults(tmp_path):
    (tmp_path / "weather.csv").write_text("wind17,wind21,solar8,load\n0.9,0.1,0.2,1.02\n")
    faults = "fault=[{bus:16,trip:[15-16]},{bus:2,trip:[2-3],duration_s:0.15}]"
    settings = ["system=ieee39_wind", f"scenarios.file={tmp_path / 'weather.csv'}", faults]
    found = ttc_gpu.run("limits", *TINY, *settings, out=tmp_path / "out").summary["equations"]
    assert found["holds"] and all("trip" in each["name"] for each in found["equations"])
    assert found["ranges"]["load"] == [1, 1.02]
    assert {"wind17", "wind21", "solar8"} < set(pd.read_csv(tmp_path / "out/limit_equations.csv"))


def test_the_report_opens_with_the_answer_and_keeps_names_as_text(run, browser):
    browser.get((run / "report.html").as_uri())
    summary = json.loads((run / "summary.json").read_text())

    def text(selector):
        return browser.find_element("css selector", selector).text

    assert f"{summary['knee']['total_mw']:,.1f} MW" in text("#answer") and "Not checked" in text("#basis")
    assert all(name in text(part) for name in ("<script>", "=1+1") for part in ("#limits", "#diagram"))
    assert all(each["name"] in text("#equations") for each in summary["equations"]["equations"])
    legend = text("#plane .legend")
    assert "a dispatch that fails" in legend and "operating point" in legend and "secure region" not in legend
    assert browser.execute_script("return document.body.scrollWidth <= innerWidth")
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
    assert "\n=" not in (run / "front.csv").read_text().replace(",", "\n")
