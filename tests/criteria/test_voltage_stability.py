"""The distance to the nose: against MATPOWER and a line's own formula, as a criterion, and in a transfer."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from against_runcpf import with_limits

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError, load_study
from ttc_gpu.arrays import take
from ttc_gpu.config import load_config
from ttc_gpu.criteria.voltage_stability import VoltageStability
from ttc_gpu.engine import Solution
from ttc_gpu.engine.power_flow.continuation import Reach, follow
from ttc_gpu.front.digests import whole_digest
from ttc_gpu.limits.pv_curves import pv_curves
from ttc_gpu.report.pv import pv_summary, pv_words
from ttc_gpu.report.shortfalls import shortfalls
from ttc_gpu.runs.resolve import with_case
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.security.nose import find_noses, nose_columns, origins_of
from ttc_gpu.study.stressed_flow import Curves

CPU, KEY = BackendSpec("cpu"), "criteria.voltage_stability"
ON = f"{KEY}.margin=0.05"
TO_LOAD = "source=[30,37,38]", "sink=[4,8]", "fault=n1"
TO_UNITS = "source=[35,36]", "sink=[30,37]", "fault=n1"
ILLINOIS = Path(__file__).parents[2].parent / "shared/grids/activsg200"
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# A plant that holds 1 pu feeds a load of unity power factor over two lossless lines of x = 0.4.
# So the nose is at P = 1 / (2 x): 250 MW on both, and 125 MW on one, at 0.707 pu.
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.5 0.5;
2 1 {load} 0 0 0 2 1 0 230 1 1.5 0.5;
3 2 0 0 0 0 1 1 0 230 1 1.5 0.5;
];
mpc.gen = [
1 50 0 9999 -9999 1 900 1 900 0;
3 50 0 9999 -9999 1 900 1 900 0;
];
mpc.branch = [
1 2 0 0.4 0 0 0 0 0 0 1 -360 360;
1 2 0 0.4 0 0 0 0 0 0 1 -360 360;
1 3 0 0.05 0 0 0 0 0 0 1 -360 360;
];
"""


def radial(folder, load_mw=100):
    (folder / "two.m").write_text(TWO_BUSES.format(load=load_mw))
    (folder / "machines.csv").write_text("bus,h,xd1\n1,40,0.03\n3,40,0.03\n")
    (folder / "two.yaml").write_text(
        "case: two.m\ndynamics: machines.csv\ncorridors: {feed: ['1-2:1', '1-2:2']}\n"
        "controls: {load: {kind: load_scale, buses: [2], min: 0.5, max: 3}}\n"
        "fault: {bus: 2, trip: ['1-2:1'], duration_s: 0.02}\n"
    )
    return f"system={folder / 'two.yaml'}", "criteria.voltage=none"


def margins(study, x, backend=CPU):
    with Evaluator(study, backend) as evaluator:
        own = [column.check == "voltage stability" for column in evaluator.checks.columns]
        return evaluator.before_fault(x).margins[:, np.flatnonzero(own)]


def transfer(*words):
    return transfer_of(with_case(load_config(words))).study


def noses_mw(study):
    with Evaluator(study, CPU) as evaluator:
        found = pv_curves(evaluator)
    return {curve.contingency.split()[-1]: curve.mw[-1] for curve in (found.intact, *found.outages)}


# MATPOWER 8.1's runcpf under Octave 7, by against_runcpf.py with the same words
@pytest.mark.parametrize(
    ("words", "limited", "runcpf_mw"),
    [
        (TO_LOAD, True, {"none": 1377.24, "15-16": 793.72, "8-9": 818.80, "3-4": 859.49}),
        (TO_LOAD, False, {"none": 2344.47, "2-3": 1642.35, "8-9": 1685.92, "15-16": 1712.32}),
        (TO_UNITS, True, {"none": 1032.68, "21-22": 419.62, "16-21": 572.98, "23-24": 674.00}),
        (TO_UNITS, False, {"none": 1965.65, "21-22": 772.92, "16-21": 1032.83, "16-17": 1256.21}),
    ],
)
def test_the_nose_is_runcpfs(words, limited, runcpf_mw):
    study = with_limits(transfer(*words), limited)
    branches = tuple(fault for fault in study.model.faults if not fault.loses_power)
    study = replace(study, model=replace(study.model, faults=branches, devices=None))
    assert noses_mw(study) == pytest.approx(runcpf_mw, rel=1e-3)


@pytest.mark.skipif(not ILLINOIS.is_dir(), reason="needs the public grids")
def test_the_nose_of_a_public_grid_is_runcpfs():
    files = f"case={ILLINOIS / 'case.raw'}", f"dynamics={ILLINOIS / 'case.dyr'}"
    way = "source=zone:7", "sink=zone:2", "transfer.sink_by=load", "fault.each=[128-133,124-123]"
    found = noses_mw(with_limits(transfer(*files, *way), False))
    assert found == pytest.approx({"none": 1408.61, "128-133": 874.53, "124-123": 942.10}, rel=1e-3)


@pytest.mark.parametrize("stress", ["transfer", "load"])
def test_margins_are_graded_by_the_lines_own_nose(tmp_path, stress):
    study = load_study(*radial(tmp_path), ON, f"{KEY}.stress={stress}")
    load_mw = np.array([100, 115, 119, 119.1, 122, 124.9, 130, 240, 260])
    found = margins(study, load_mw[:, None] / 100)
    expected = ((np.array([250, 125]) / load_mw[:, None] - 1) / 0.05 - 1).clip(max=1)
    expected[expected < -1] = np.inf  # the ordinary power flow has failed, and says so itself
    np.testing.assert_allclose(found, expected, atol=0.006)
    assert ((found < 0) == (expected < 0)).all()
    assert (found <= expected + 1e-6).all()

    columns = nose_columns(study, np.array([[1.0], [1.3], [2.6]]), CPU)
    np.testing.assert_allclose(columns["nose_mw_before"], [150, 120, np.nan], atol=0.11)
    np.testing.assert_allclose(columns["nose_share_after"], [0.25, np.nan, np.nan], atol=0.0011)


def test_it_binds_and_says_by_how_much(tmp_path):
    study = load_study(*radial(tmp_path), ON)
    with Evaluator(study, CPU) as evaluator:
        one = evaluator.evaluate([1.22], keep_margins=True)
        criterion = evaluator.checks.of(VoltageStability)
    assert not one.secure[0]
    (line,) = shortfalls(study, one)
    assert line.startswith("voltage stability after the outage: the nose is 2.4")
    assert criterion.requirements()[0][1] == "voltage stability at 105% of the corridors' flows"
    off = VoltageStability(load_study())
    assert not off.columns and off.unchecked() and not criterion.unchecked()


def test_a_root_on_the_lower_branch_is_none(tmp_path):
    with Evaluator(load_study(*radial(tmp_path), ON), CPU) as evaluator:
        flows, origins = (
            evaluator.checks.of(VoltageStability).flows,
            origins_of(evaluator, np.full((2, 1), 2.4)),
        )
        # At 240 MW the roots are 0.8 and 0.6 pu.
        vm, va = origins.intact.vm.copy(), origins.intact.va.copy()
        vm[1, 1], va[1, 1] = 0.58, -0.95
        problem = flows.regulation.intact(origins.cases, vm, va)
        plain = flows.engine.balance(problem)
        assert plain.converged.all() and plain.vm[:, 1] == pytest.approx([0.8, 0.6])
        assert flows.upper_root(problem).converged.tolist() == [True, False]


def test_a_long_step_that_fails_is_not_taken_for_the_nose():
    def solve(rows, stress, near):
        solved = (stress <= np.array([0.7, 3.0])[rows]) & (stress - near.vm[:, 0] < 0.2)
        return Solution(solved, *[stress[:, None]] * 4)

    start, end = Reach(np.zeros(2), Solution(np.ones(2, bool), *np.zeros((4, 2, 1)))), np.ones(2)
    assert follow(solve, start, end, end, end / 1000).stress == pytest.approx([0.7, 1], abs=1e-3)


@pytest.fixture(scope="module")
def new_england():
    study = load_study(ON, "fault=n1")
    with Evaluator(study, CPU) as evaluator:
        yield evaluator.checks.of(VoltageStability).flows, origins_of(evaluator, study.base_dispatch)


def test_every_corridor_rises_and_the_units_take_the_losses(new_england):
    flows, origins = new_england
    study, curves = flows.study, Curves(flows, origins)
    stress = 0.05 * flows.stress.total(origins)
    solved, cases = curves.before(np.arange(1), stress, origins.intact), flows.stress.cases(origins, stress)
    assert flows.stress._flows(solved) / flows.stress._flows(origins.intact) == pytest.approx(1.05, abs=0.003)

    added = cases.gen_p - origins.cases.gen_p
    losses, slack = (solved.p - origins.intact.p).sum(), study.grid.slack
    scheduled = flows.stress.at_buses(added) - (cases.load_p - origins.cases.load_p)
    assert abs((solved.p - origins.intact.p - scheduled)[0, slack]) < 0.2 * abs(losses)


def test_the_screen_finds_the_worst_outages_of_the_whole_list(new_england):
    few, every = (find_noses(*new_england, worst).after[0] for worst in (3, 1000))
    assert np.argsort(few)[:3].tolist() == np.argsort(every)[:3].tolist()
    np.testing.assert_allclose(np.sort(few)[:3], np.sort(every)[:3], atol=0.01)


def test_a_lost_unit_is_made_up_as_in_the_ordinary_power_flow(new_england):
    flows, origins = new_england
    lost = next(n for n, fault in enumerate(flows.study.model.faults) if fault.trip_generators)
    origins = replace(origins, cases=replace(origins.cases, fault=np.array([lost])))
    stress = np.array([1.0])
    ours = Curves(flows, origins).after(np.arange(1), stress, origins.intact)
    ordinary = flows.engine.power_flow(flows.stress.cases(origins, stress)).outage
    assert ours.converged[0] and ordinary.converged[0]
    np.testing.assert_allclose(ours.vm, ordinary.vm, atol=1e-4)


def test_other_back_ends_and_batches_agree():
    study = load_study(f"{KEY}.margin=0.5")
    x = (
        study.base_dispatch
        + np.linspace(0, 1, 4)[:, None] * np.r_[500, 0, 0, 100, 80, 150, 100, 100, 150, 0, 0]
    )
    found = margins(study, x)
    assert (found < 0).any() and (found > 0).any()
    np.testing.assert_allclose(margins(study, x, BackendSpec("torch")), found, atol=1e-6)
    np.testing.assert_allclose(margins(study, take(x, [2]), BackendSpec("andes")), found[[2]], atol=0.006)
    np.testing.assert_allclose(margins(study, take(x, [2])), found[[2]], atol=1e-9)


def test_a_transfer_keeps_its_margin_on_the_total_and_draws_its_curves(tmp_path):
    words = *radial(tmp_path), "source=[1,3]", "sink=2", "transfer.points=10"
    found = ttc_gpu.run("transfer", *words, ON, out=tmp_path / "out").summary
    assert found["ttc_mw"] == pytest.approx(125 / 1.05, abs=0.15) and found["ttc_mw"] < 125 / 1.05
    assert found["limited_by"].startswith("voltage stability after the outage")
    nose = found["nose"]
    assert (nose["before_mw"], nose["after_mw"]) == (pytest.approx(150, abs=0.1), pytest.approx(25, abs=0.1))
    assert nose["weakest_bus"] == "2" and 0.05 <= nose["beyond_limit_share"] < 0.052
    assert pd.read_csv(tmp_path / "out/limit.csv")["nose_share_after"][0] == pytest.approx(
        125 / found["ttc_mw"] - 1, abs=5e-5
    )

    curves = pd.read_csv(tmp_path / "out/pv.csv")
    p, x = 1 + curves["transfer_mw"] / 100, np.where(curves["contingency"] == "none", 0.2, 0.4)
    v = curves["v_pu_2"]
    np.testing.assert_allclose(v * np.sqrt(1 - v**2) / x, p, atol=1e-7)
    assert v.min() == pytest.approx(0.5**0.5, abs=0.01) and (v >= 0.5**0.5).all()
    assert len(curves) > 40 and (tmp_path / "out/pv.png").stat().st_size


def test_an_outage_with_no_power_flow_is_named_and_a_nose_short_of_the_limit_is_said(tmp_path):
    study = transfer(*radial(tmp_path, load_mw=130), "source=[1,3]", "sink=2")
    with Evaluator(study, CPU) as evaluator:
        found = pv_curves(evaluator)
    nose = pv_summary(study, found, np.nan)
    assert nose["unsolved"] == study.fault_names and nose["after_mw"] is nose["beyond_limit_mw"] is None
    assert "NO power flow" in pv_words(nose)
    assert "BEFORE the limit" in pv_words(pv_summary(study, found, 125.0))


def test_settings_are_in_the_checkpoints_digest_and_none_is_dropped_in_silence():
    limited = "system.limits.outage_mvar=limited"
    studies = [
        load_study(limited, *words) for words in ([], [ON], [f"{KEY}.margin=0.1"], [ON, f"{KEY}.stress=load"])
    ]
    assert len({*map(whole_digest, studies)}) == 4
    assert any("NOT checked until" in notice for notice in load_study(f"{KEY}.stress=load").notices)
    assert load_config(["criteria=planning"]).criteria.voltage_stability.margin == 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("margin=5", "margin: must be a share"),
        ("margin=nan", "margin: must be a share"),
        ("stress=path", "stress: must be transfer or load"),
        ("areas=[1]", "areas: give"),
        ("areas=[77] stress=load margin=0.05", "areas: no area 77"),
    ],
)
def test_bad_settings_name_their_key(words, message):
    with pytest.raises(InputError, match=f"{KEY}.{message}"):
        load_study(*(f"{KEY}.{word}" for word in words.split()))


def test_a_margin_that_the_case_already_misses_limits_once_it_gets_worse(tmp_path):
    """With a transfer of 200 MW, the 3 MW to the nose are 1.5% of it, and 2.5% of the corridor's."""
    words = *radial(tmp_path, load_mw=122), "source=[1,3]", "sink=2", "transfer.base_mw=200"
    study = transfer(*words, ON, "existing_violations=allow")
    (violation,) = study.existing.violations
    assert (violation.check, violation.margin) == ("voltage stability", pytest.approx(-0.7, abs=0.006))
    assert (margins(study, [[0.1], [0.3]])[:, 1] < 0).tolist() == [False, True]
