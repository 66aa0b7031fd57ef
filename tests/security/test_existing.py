import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError
from ttc_gpu.cli import main
from ttc_gpu.config import load_config
from ttc_gpu.criteria.base import Swings
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.criteria.damping import Damping
from ttc_gpu.engine import Status, Swing
from ttc_gpu.runs.resolve import with_case
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.study.existing import Existing, Violation

DATA = Path(__file__).parents[1] / "data/areas"
FIVE = (f"case={DATA / 'areas.raw'}", f"dynamics={DATA / 'two.dyr'}", "criteria.window_s=1")
WEST = (*FIVE, "source=area:2", "sink=area:1", "fault.kind=none", "fault.trip=['3-4:2']")
ALLOW = "existing_violations=allow"


def transfer(*words):
    return ttc_gpu.run("transfer", *words)


def currents(branch, mw, *words):
    """Before the fault, from the margin against a rating of 1 pu."""
    rated = f"+system.limits.ratings_pu={{{branch}:1}}"
    study = transfer_of(with_case(load_config([*words, rated]))).study
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        at = [*map(str, evaluator.checks.columns)].index(f"thermal on {branch} before the fault")
        return 1 - evaluator.before_fault(np.c_[mw]).margins[:, at]


def test_an_overload_that_the_transfer_moves_limits_once_it_is_worse_by_the_tolerance():
    own = currents("4-5", [0], *WEST)[0]
    rated = f"+system.limits.ratings_pu={{4-5:{own / 1.05}}}", "+system.limits.emergency_pu={4-5:9}"
    for tolerance in (0.02, 0.06):
        found = transfer(*WEST, *rated, ALLOW, f"system.existing.tolerance={tolerance}").summary
        at_limit, beyond = currents("4-5", found["incremental_mw"] + np.array([0, 0.2]), *WEST) / (own / 1.05)
        assert at_limit <= 1.05 + tolerance < beyond and "4-5" in found["limited_by"]
    (row,) = found["existing"]["rows"]
    assert row["margin"] == pytest.approx(-0.05) and 0.1 < row["distribution_factor"] < 0.5
    # Under the cut-off it does not limit at all.
    lifted = transfer(*WEST, *rated, ALLOW, "system.existing.cutoff=0.6").summary
    assert (
        lifted["incremental_mw"] == transfer(*WEST, "system.exclude.branches=[4-5]").summary["incremental_mw"]
    )
    assert lifted["incremental_mw"] > 2 * found["incremental_mw"]


def test_an_overload_that_the_transfer_reverses_is_a_new_one():
    east = (*FIVE, "source=area:1", "sink=area:2", "transfer.sink_by=generation", *WEST[-2:])
    words = *east, "+system.limits.ratings_pu={4-2:0.5}", "+system.limits.emergency_pu={4-2:9}"
    study = transfer_of(with_case(load_config([*words, ALLOW]))).study
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        at = [*map(str, evaluator.checks.columns)].index("thermal on 4-2 before the fault")
        cases = study.cases(np.zeros((2, 1)))
        cases.gen_p[1, 1] = -0.8  # less than the 100 MW that are allowed, but the other way
        margins = evaluator.checks.steady(np.zeros((2, 1)), cases, evaluator.engine.power_flow(cases))[:, at]
    assert margins[0] == pytest.approx(0.02, abs=1e-3) and margins[1] < -0.5


def test_a_high_voltage_excuses_no_low_one():
    study = ttc_gpu.load_study(
        *FIVE, "+system.corridors={c:[3-5]}", *WEST[-2:], "system.limits.v_pu=[0.98,1.0]", ALLOW
    )
    assert "at bus 4" in [each.where for each in study.existing.violations]
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        x, at = study.case_dispatch[None], [*map(str, evaluator.checks.columns)].index("bus voltage at bus 4")
        cases = study.cases(x)
        flow = evaluator.engine.power_flow(cases)
        assert evaluator.checks.steady(x, cases, flow)[0, at] == pytest.approx(0.02, abs=1e-6)
        flow.intact.vm[0, 3] = 0.979
        assert evaluator.checks.steady(x, cases, flow)[0, at] == pytest.approx(-0.02)


def test_a_contingency_that_the_case_does_not_survive_is_named_and_left_out(tmp_path, capsys):
    listed = "fault=[{name:'<b>slow',bus:4,duration_s:1.9},{name:mild,kind:none,trip:['3-4:2']}]"
    words = "task=transfer", *FIVE, "source=area:2", "sink=area:1", listed, "criteria.window_s=2.1"
    alone = transfer(*WEST, "criteria.window_s=2.1").summary["incremental_mw"]
    assert main([*words, "report=false", f"out={tmp_path / 'fail'}"]) == 1
    said, summary = capsys.readouterr().out, json.loads((tmp_path / "fail/summary.json").read_text())
    assert "existing_violations=allow" in said and f"would give {alone:,.1f} MW" in said
    assert summary["incremental_mw"] is None and summary["if_allowed"]["incremental_mw"] == alone

    assert main([*words, ALLOW, f"out={tmp_path / 'allow'}"]) == 0
    said, summary = capsys.readouterr().out, json.loads((tmp_path / "allow/summary.json").read_text())
    assert (
        summary["incremental_mw"] == alone
        and "0 existing violations allowed and 1 contingency left out" in said
    )
    assert any("<b>slow" in notice and "NOT studied" in notice for notice in summary["notices"])
    (row,) = pd.read_csv(tmp_path / "allow/existing.csv").to_dict("records")
    assert row["contingency"] == "<b>slow" and row["size"].startswith("loses synchronism")
    assert b"<b>slow" not in (tmp_path / "allow/report.html").read_bytes()


def test_with_no_contingency_survived_nothing_is_secure():
    result = transfer(
        *FIVE,
        "source=area:2",
        "sink=area:1",
        "fault.bus=4",
        "fault.duration_s=1.9",
        "criteria.window_s=2.1",
        ALLOW,
    )
    assert not result.ok and result.summary["incremental_mw"] is None
    assert any("survives no contingency" in notice for notice in result.summary["notices"])


def test_a_wide_angle_is_allowed_but_never_a_slip():
    study = ttc_gpu.load_study("criteria.angle_deg=60", ALLOW)
    assert [each.check for each in study.existing.violations] == ["rotor angle"]
    generous = replace(study, existing=replace(study.existing, tolerance=100.0))
    with Evaluator(generous, BackendSpec("cpu")) as evaluator:
        runs = evaluator.evaluate(np.vstack([study.case_dispatch, study.sample(200)]))
    slips = np.isfinite(runs.slip_s)
    assert runs.secure[0] and slips.any() and not runs.secure[slips].any()


def test_a_poorly_damped_swing_hides_no_other():
    study = ttc_gpu.load_study("system=kundur", "criteria=planning")
    model, name = study.model, study.fault_names[0]
    known = Violation(name, "damping", "", ("damping", "", 0), -2 / 3, -2 / 3, "1%", hz=1.5)
    study = replace(study, existing=Existing((known,), (), study.criteria.window_s, 0.02, 0.002, 0.03))
    t = model.angle_sample_s * np.arange(model.angle_samples)

    def mode(hz, ratio, shape):
        return np.outer(0.05 * np.exp(-ratio * 2 * np.pi * hz * t) * np.sin(2 * np.pi * hz * t), shape)

    ratios = [(0.01, 0.05), (0.01, 0.02), (0.005, 0.05)]
    angles = [mode(1.5, own, [1, -1, 0, 0]) + mode(0.6, other, [1, 1, -1, -1]) for own, other in ratios]
    swing = replace(Swing.unrun(model, 3, Status.COMPLETED), angles=np.array(angles))
    margins, figures = Checks(study).of(Damping).measure(Swings(swing, np.zeros(3, dtype=int)))
    assert margins[:, 0] == pytest.approx([0.002 / 0.03, -1 / 3, -0.003 / 0.03], abs=0.02)
    assert figures["damping_ratio"] == pytest.approx([0.01, 0.01, 0.005], abs=5e-4)


def test_exclusions_are_named_and_checked():
    n1 = (*FIVE, "+system.corridors={c:[3-5]}", "fault=n1")
    study = ttc_gpu.load_study(*n1, "system.exclude.contingencies=[5-4,'*3-4:1']", "system.exclude.buses=[5]")
    dropped = set(ttc_gpu.load_study(*n1).fault_names) - set(study.fault_names)
    assert len(dropped) == 4 and all(name in " ".join(study.notices) for name in dropped)
    strict = (*WEST, "system.limits.v_pu=[1.019,1.1]", "transfer.max_mw=5")
    assert not transfer(*strict).ok and transfer(*strict, "system.exclude.buses=[3,4,5]").ok
    for word, refusal in {
        "system.exclude.contingencies=[nowhere]": "system.exclude.contingencies: no contingency nowhere",
        "system.exclude.contingencies=['*']": "no contingency would be left",
        "system.exclude.branches=[1-5]": "system.exclude.branches: no branch 1-5",
        "system.existing.cutoff=3": "system.existing.cutoff: must be a share",
        "existing_violations=maybe": "must be fail or allow",
    }.items():
        with pytest.raises(InputError, match=refusal):
            ttc_gpu.load_study(*n1, word)


def test_a_radial_branch_names_its_outage_too():
    n1 = (*FIVE, "+system.corridors={c:[3-5]}", "fault=n1")
    kept = ttc_gpu.load_study(*n1, "system.exclude.contingencies=[2-4]").fault_names
    assert [name for name in ttc_gpu.load_study(*n1).fault_names if name not in kept] == [
        f"bus {bus}, trip 4-2" for bus in (4, 2)
    ]


def test_an_interface_has_a_distribution_factor_and_what_is_lost_is_reported(tmp_path):
    (mon := tmp_path / "a.mon").write_text(
        "MONITOR INTERFACE 'I' RATING 90 MW\nFROM BUS 2 TO BUS 4\nEND\nEND\n"
    )
    words = *WEST, f"system.mon={mon}", "fault.trip_loads=[3]", ALLOW
    found = transfer(*words).summary
    assert found["incremental_mw"] == pytest.approx(0.02 * 90, abs=0.11)
    assert found["limiting"][0]["distribution_factor"] == pytest.approx(1, abs=0.02)
    assert found["existing"]["rows"][0]["distribution_factor"] == pytest.approx(1, abs=0.02)
    assert [each["load_mw"] for each in found["lost"]] == [120]


def test_what_more_load_brings_about_is_no_existing_violation():
    study = ttc_gpu.load_study("system.load=1.22", ALLOW)
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        assert not study.existing.violations and not evaluator.evaluate(study.case_dispatch).secure[0]


def test_the_final_verdict_counts_from_float64s_own_reading_of_the_case():
    study = ttc_gpu.load_study("criteria.angle_deg=60", ALLOW)
    (exact,) = study.existing.violations
    rough = replace(exact, margin=exact.margin - 0.5)
    study = replace(study, existing=replace(study.existing, rough=(rough,)))
    fine = BackendSpec("cpu", "float64", 0.002)
    for own, backend, margin in (
        (study, fine, 0.02),
        (study, BackendSpec("cpu"), 0.52),
        (study.with_longer_faults(2e-5), fine, 0.52),
    ):
        with Evaluator(own, backend) as evaluator:
            at = [column.check for column in evaluator.checks.columns].index("rotor angle")
            found = evaluator.evaluate(study.case_dispatch, keep_margins=True).margins[0, at]
        assert found == pytest.approx(margin, abs=5e-3)
