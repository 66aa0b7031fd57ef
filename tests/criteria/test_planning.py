"""The planner's criteria together, voltage recovery, and the checks after the outage."""

from dataclasses import replace

import numpy as np
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError, load_study
from ttc_gpu.config import load_config
from ttc_gpu.criteria.base import Swings
from ttc_gpu.criteria.overvoltage import Overvoltage, TimesAbove
from ttc_gpu.criteria.voltage_recovery import RecoveryTimers
from ttc_gpu.engine import Status, Swing
from ttc_gpu.engine.andes import AndesEngine
from ttc_gpu.engine.transient.monitors import Monitor, timings_of
from ttc_gpu.report.shortfalls import shortfalls
from ttc_gpu.security.columns import evaluation_table
from ttc_gpu.study.ratings import build_limits
from ttc_gpu.study.settings import LimitsSpec

FINE = BackendSpec("cpu", "float64", 0.002)
PRC_024 = "[[1.1,1.0],[1.175,0.2],[1.2,0]]"
PLANNING = ("criteria=planning", "model=detailed", "criteria.window_s=10")


def timed(timers, levels, corners, shorted_samples):
    t_s, v = np.array(corners).T
    monitor, shorted = Monitor(timers, np.array([0]), levels), np.arange(len(v)) < shorted_samples
    return timings_of([monitor], t_s[None], v[None, :, None], shorted[None], np.ones((1, 1))).ravel()


def test_voltage_timings_by_hand():
    corners = [(0, 0.2), (0.1, 0.2), (0.1, 0.6), (2.1, 1.0), (3.1, 0.6), (4.1, 1.0), (4.3, 0.75)]
    corners += [(4.5, 1.0), (5.5, 1.2), (6.5, 1.2)]
    # The first 0.5 s under 70% come before the recovery, and the second spell under 80% is the shorter.
    np.testing.assert_allclose(timed(RecoveryTimers(), (0.8, 0.7), corners, 2), [1.2, 1.1, 0.5, 1.0])
    np.testing.assert_allclose(timed(TimesAbove(2, 2), (1.15,), corners, 2), [1.2, 1.25])


def test_with_no_short_circuit_the_first_dip_is_timed_at_once():
    corners = [(0, 1.0), (0, 0.6), (4, 1.0)]
    np.testing.assert_allclose(timed(RecoveryTimers(), (0.8, 0.7), corners, 0)[2:], [1.0, 2.0])
    np.testing.assert_allclose(
        timed(RecoveryTimers(), (0.8, 0.7), corners, 1)[2:], [1.0, 2.0]
    )  # it lasts no time
    after_a_fault = [(0, 0.1), (0.1, 0.1), (0.1, 0.6), (4.1, 1.0)]
    np.testing.assert_allclose(timed(RecoveryTimers(), (0.8, 0.7), after_a_fault, 2)[2:], [0, 0])
    trip = "system=kundur", "fault.bus=null", "fault.trip=['7-8:1','7-8:2']", "criteria.recovery.share=0.985"
    found = ttc_gpu.simulate(*PLANNING, *trip, "criteria.recovery.shallow_s=1.6").summary
    assert any(name.startswith("shallow voltage dip") for name in found["violations"])


@pytest.mark.parametrize(
    ("pu", "spells_s", "missed"),
    [
        (1.4, [0.45, 0.45], {"", "1.175", "1.2"}),
        (1.21, [0.01], {"1.2"}),
        (1.18, [0.15, 0.15], {"1.175"}),
        (1.16, [0.3, 0.3], {""}),
        (1.11, [0.4, 0.4, 0.4], {"1.1"}),
        (1.19, [0.19], set()),
    ],
)
def test_overvoltage_is_the_whole_curve_and_its_times_add_up(pu, spells_s, missed):
    study = load_study("criteria.overvoltage.pu=1.15", f"criteria.overvoltage.curve={PRC_024}")
    assert study.criteria.overvoltage == load_config(["criteria=planning"]).criteria.overvoltage
    corners = [
        c for n, s in enumerate(spells_s) for c in ((n / 2, 1), (n / 2, pu), (n / 2 + s, pu), (n / 2 + s, 1))
    ]
    t_s, v = np.array(corners).T
    vm, swing = np.ones((1, len(v), 39)), Swing.unrun(study.model, 1, Status.COMPLETED)
    vm[0, :, study.grid.bus(15)] = v
    swing.timings[:] = timings_of(study.model.monitors.values(), t_s[None], vm, v[None] < 0, vm[:, 0])
    criterion = Overvoltage(study)
    margins, figures = criterion.measure(Swings(swing, np.array([0])))
    failed = {str(criterion.columns[n]) for n in np.flatnonzero(margins[0] < 0)}
    assert failed == {"overvoltage at bus 15" + (f", above {level} pu" if level else "") for level in missed}
    assert figures["voltage_peak_pu"] == pytest.approx(pu)


def test_null_turns_the_whole_overvoltage_check_off_and_a_moot_step_is_told():
    assert "overvoltage" not in load_study("criteria=planning", "criteria.overvoltage.pu=null").model.monitors
    loosened = load_study("criteria=planning", "criteria.overvoltage.pu=1.18")
    assert any("allows only 0.2 s above 1.175 pu" in notice for notice in loosened.notices)


@pytest.mark.parametrize(
    ("overrides", "binding", "words"),
    [
        (["criteria.damping.ratio=0.2"], "damping", "the least allowed is 20.00%"),
        (["criteria.frequency.over_hz=0.1"], "frequency peak", "the most allowed is 60.1 Hz"),
        (
            ["criteria.frequency.under_hz=0.05", "fault=[{trip_generators:[32]}]"],
            "frequency nadir",
            "59.95 Hz",
        ),
        (["criteria.frequency.rocof_hz_s=0.1"], "rate of change of frequency", "0.1 Hz/s"),
        (["criteria.recovery.share=0.999"], "voltage recovery at bus", "not within the window"),
        (
            [
                "criteria.recovery.share=0.9",
                "criteria.recovery.shallow_s=0.01",
                "criteria.recovery.within_s=null",
            ],
            "shallow voltage dip at bus",
            "0.01 s",
        ),
        (["criteria.overvoltage.pu=1.04"], "overvoltage at bus", "0.5 s"),
        (["criteria.outage.v_pu=[0.97,1.1]"], "outage voltage at bus 15 after", "pu outside 0.97 to"),
        (["criteria.outage.change=0.02"], "voltage change at bus 15 after", "of the change allowed"),
        (["+system.limits.emergency_pu={2-3:1}"], "thermal on 2-3 after", "of its limit"),
    ],
)
def test_each_criterion_can_fail_and_says_by_how_much(overrides, binding, words):
    study = load_study(*PLANNING, *overrides)
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        one = evaluator.evaluate(study.base_dispatch, keep_margins=True)
    assert not one.secure[0] and any(binding in line and words in line for line in shortfalls(study, one))
    assert len(shortfalls(study, one)) > 1 or evaluation_table(study, one)["binding"][0].startswith(binding)


def test_every_engine_measures_the_same():
    levels = (
        "criteria.recovery.share=0.97",
        "criteria.recovery.deep_share=0.96",
        "criteria.overvoltage.pu=1.0",
    )
    study = load_study(
        *PLANNING, "system=kundur", "fault.trip=[]", "fault.duration_s=0.1", "criteria.window_s=9.3", *levels
    )
    andes = AndesEngine(study.model, BackendSpec("andes", "float64", 0.01, threads=1), quick=True)
    engines = FINE, BackendSpec("cpu"), BackendSpec("cuda", device="host"), BackendSpec("torch"), andes
    ours, *others = (Evaluator(study, each).evaluate(study.base_dispatch).figures[0] for each in engines)
    assert np.isfinite(ours).all() and ours[5:].max() > 0.2
    for theirs in others:
        np.testing.assert_allclose(theirs[:5], ours[:5], atol=0.002)
        np.testing.assert_allclose(theirs[5:], ours[5:], atol=0.02)


def test_emergency_ratings_come_from_the_case(tmp_path):
    def after(rating):
        study = load_study(f"criteria.outage.rating={rating}")
        grid = study.grid
        rated = replace(
            grid.branches,
            rating=np.full(len(grid.branches), 1.0),
            rating_b=np.resize([2.0, 0], len(grid.branches)),
            rating_c=np.resize([3.0, 0, 0, 0], len(grid.branches)),
        )
        limits = build_limits(replace(grid, branches=rated), LimitsSpec(), study.criteria.outage.rating)
        return limits.emergency[:4].tolist()

    assert [*map(after, "ABC")] == [[1, 1, 1, 1], [2, 1, 2, 1], [3, 1, 2, 1]]


def test_a_study_that_cannot_meet_a_default_says_which_and_by_how_much():
    small = "evaluations=300", "verify=none", "criteria.window_s=15"
    result = ttc_gpu.optimize("criteria=planning", *small)
    nearest = result.summary["least_violating"]
    assert not result.ok and "where the least allowed is 3.00%" in nearest["own_dispatch_shortfalls"][0]
    assert any("nadir and peak are NOT checked" in notice for notice in result.summary["notices"])


@pytest.mark.parametrize(
    "word",
    [
        "criteria.damping.ratio=3",
        "criteria.frequency.under_hz=59.4",
        "criteria.outage.rating=D",
        "criteria.outage.change=8",
        "criteria.window_s=2",
        "criteria.overvoltage.curve=[[0.2,1.175]]",
        "criteria.overvoltage.curve=[1.2,0]",
    ],
)
def test_a_figure_in_the_wrong_unit_is_refused(word):
    with pytest.raises(InputError, match=r"criteria\."):
        load_study("criteria=planning", word)


def test_a_swing_takes_its_released_arguments_in_order():
    parts = [np.full(1, number) for number in range(10)]
    swing = Swing(*parts)
    assert swing.angles is parts[8]
    assert swing.timings is parts[9]
    assert swing.step_s is None
