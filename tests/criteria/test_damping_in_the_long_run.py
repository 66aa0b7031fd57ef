"""A large swing can be better damped than what it leaves, so the window alone confirms no pass."""

from dataclasses import replace

import numpy as np
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, load_study
from ttc_gpu.arrays import take
from ttc_gpu.config import load_config
from ttc_gpu.criteria.damping import Damping
from ttc_gpu.front.loop import Found
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.compute import _most_that_hold
from ttc_gpu.runs.job import Job
from ttc_gpu.security.long_run import LongRun

STUDY = ("model=detailed", "criteria=planning", "fault.bus=2", "fault.trip=[1-2]", "fault.duration_s=0.1")
WINDOW_ALONE = "certify.window_factor=1"
# Its swing reads 3.04% over 20 s. By the peaks of its curve, it ends at 1.5%.
FLATTERED = [
    995.102922,
    339.228891,
    325,
    677.35941,
    484.709799,
    797.842757,
    584.973432,
    578.68357,
    659.6848,
    1.199955,
    0,
]


def test_a_dispatch_whose_late_swing_is_poorly_damped_is_not_secure():
    row, alone = (ttc_gpu.evaluate(FLATTERED, *STUDY, *more).table.iloc[0] for more in ((), (WINDOW_ALONE,)))
    assert alone["secure"] and not row["secure"] and row["binding"] == "damping"
    assert row["damping_ratio"] == pytest.approx(0.015, abs=0.002)
    assert ttc_gpu.simulate(*STUDY, points=[FLATTERED]).summary["violations"] == ["damping"]
    assert "NOT confirmed" in ttc_gpu.evaluate(FLATTERED, *STUDY, "recheck=false").summary["notices"][-1]


def test_its_critical_clearing_time_is_not_beyond_the_one_that_it_fails():
    row = ttc_gpu.verify([FLATTERED], *STUDY, "verify=none").table.iloc[0]
    assert not row["secure"] and not row["cct_s"] >= 0.1 and row["cct_angle_s"] > 0.1


def test_a_front_is_searched_again_and_every_point_is_damped_in_the_long_run():
    small = "evaluations=3000", "polish=4000", "certify.points=8", "verify=none"
    front, study = ttc_gpu.optimize(*STUDY, *small), load_study(*STUDY)
    assert front.ok and any("repeated over 60.3 s" in notice for notice in front.summary["notices"])
    with Evaluator(study.with_window(60.3), BackendSpec("cpu", "float64")) as long_run:
        ratios = long_run.evaluate(front.table[study.control_names]).figures[:, 0]
    assert len(ratios) and ratios.min() >= 0.0295


def test_a_polish_after_a_climb_starts_only_from_points_that_hold():
    job, study = Job(load_config(STUDY), None, Screen(quiet=True)), load_study(*STUDY)
    with job.evaluator(study) as evaluator:
        runs = replace(evaluator.evaluate(np.array([FLATTERED, study.base_dispatch])), flows_mw=np.eye(2))
    assert runs.secure.all() and _most_that_hold(job, study, Found(take(runs, [0]))) is None
    assert _most_that_hold(job, study, Found(runs)).history.x.tolist() == [study.base_dispatch.tolist()]


def test_rounding_is_no_swing_in_a_long_float32_run():
    study = load_study("system=kundur", "model=detailed", "criteria=planning", "criteria.window_s=60")
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        ratio = evaluator.evaluate(np.array([746.3, 525.6, 770.8])).figures[0, 0]
    assert ratio == pytest.approx(0.0464, abs=0.01)  # ANDES's eigenvalue


def test_float64_has_the_say_where_float32_fails_the_long_runs_damping(monkeypatch):
    study = load_study("system=kundur", "model=detailed", "criteria=planning", "criteria.damping.ratio=0.02")
    with LongRun(study, BackendSpec("cpu"), 2) as long_run:
        damping = long_run.checks.of(Damping)
        measure = damping.measure
        monkeypatch.setattr(damping, "measure", lambda runs: (measure(runs)[0] - 9, measure(runs)[1]))
        assert long_run.passes(study.base_dispatch)[0]
    stricter = load_study(
        "system=kundur", "model=detailed", "criteria=planning", "criteria.damping.ratio=0.06"
    )
    with LongRun(stricter, BackendSpec("cpu"), 2) as long_run:
        assert not long_run.passes(study.base_dispatch)[0]
