from pathlib import Path

import numpy as np
import pytest

from ttc_gpu import BackendSpec, Evaluator, load_study
from ttc_gpu.arrays import take
from ttc_gpu.limits import adversary
from ttc_gpu.limits.balancing_room import lossless_slopes, room
from ttc_gpu.limits.climbs import climb
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.fitting import Fit
from ttc_gpu.limits.probing import Prober
from ttc_gpu.limits.programme import _stepping, solve
from ttc_gpu.limits.tangents import bisected, tangents
from ttc_gpu.search.polytope import Polytope

GRIDS = Path(__file__).parents[3] / "shared/grids"


@pytest.fixture(scope="module")
def prober():
    with Evaluator(load_study(), BackendSpec("cpu")) as evaluator:
        yield Prober(evaluator, 0)


def shared(name):
    if not (file := GRIDS / name / "study.yaml").exists():
        pytest.skip("needs the shared grids")
    return Evaluator(load_study(f"system={file}", "model=steady"), BackendSpec("cpu"))


def cap_on_total(study, mw, scale=1.0):
    return Equations(np.r_[np.zeros(len(study.controls)), 1, 1][None] / scale, np.array([mw / scale]))


def acceptable(evaluator, x):
    return evaluator.checks.violation_before(evaluator.before_fault(x).margins) == 0


def test_a_tangent_plane_parts_failing_neighbours_from_secure_ones(prober):
    study, drawn = prober.study, prober.sample(1500)
    boundary = bisected(prober, take(drawn.runs, drawn.fails), study.base_dispatch)
    normals = tangents(prober, boundary).normals
    moves = 0.03 * prober.rng.normal(size=(40, *normals.shape)) * ~study.integers
    x = prober.within(boundary.x + moves * study.span)
    beyond = (((x - boundary.x) / study.span * normals).sum(axis=2) > 0).ravel()
    assert len(boundary) > 30 and not boundary.secure.any()
    assert (beyond != prober.run(x.reshape(len(beyond), -1)).runs.secure).mean() > 0.8


def test_climbs_find_failures_where_random_dispatches_show_none(prober):
    equations, drawn = cap_on_total(prober.study, 600, 400), prober.sample(3000)
    inside = drawn.acceptable & equations.admits(drawn.runs.x, drawn.runs.flows_mw)
    assert inside.sum() > 100 and drawn.runs.secure[inside].all()
    tries = climb(prober, equations, take(drawn.runs, np.flatnonzero(inside)[:30]), 12)
    failures = take(tries, ~tries.secure & equations.admits(tries.x, tries.flows_mw))
    assert len(failures) and acceptable(prober.evaluator, failures.x).all()


def test_seeds_recover_the_planes_and_an_idle_one_does_not_drift_out():
    rng, normals = np.random.default_rng(0), np.array([[0.6, 0.8, 0], [0, -0.6, 0.8]])
    terms, bounds = rng.normal(size=(4000, 3)), np.array([1.0, 6])  # no secure point is near the second
    own, boundary = np.arange(400) % 2, rng.normal(size=(400, 3))
    boundary += (bounds[own] - (boundary * normals[own]).sum(axis=1))[:, None] * normals[own]
    secure = terms[(terms @ normals.T < bounds).all(axis=1)]
    fit = Fit(terms, secure, np.full(len(secure), 1 / len(secure)), 2, 0.0)
    fit.seed(boundary, normals[own] + 0.05 * rng.normal(size=(400, 3)))
    for _ in range(20):
        fit.adjust(boundary, 0.005)
    order = fit.equations.b.argsort()
    np.testing.assert_allclose(fit.equations.a[order], normals, atol=0.05)
    busy, idle = fit.equations.b[order]
    assert busy == pytest.approx(1, abs=0.05) and 5 < idle <= 6


def test_short_steps_reach_the_optimum_of_the_whole_programme(prober):
    study = prober.study
    given = prober.evaluator, cap_on_total(study, 1500), study.base_dispatch, study.integers, False
    whole, local = solve(*given), _stepping(*given)
    assert local.is_local and not whole.is_local
    assert 1499 < whole.flows_mw.sum() <= 1500 and 1495 < local.flows_mw.sum() <= 1500


def test_draws_are_balanced_where_the_ranges_are_not(monkeypatch):
    monkeypatch.setattr(adversary, "SOLVED_AT_ONCE", 100)
    monkeypatch.setattr(adversary, "PILOT", 200)
    with shared("activsg200") as evaluator:
        study, prober = evaluator.study, Prober(evaluator, 0)
        assert acceptable(evaluator, study.sample(200)).mean() < 0.05
        assert prober.kind == "balanced" and prober.sample(200).acceptable.mean() > 0.9
        x = adversary.sample_inside(evaluator, Polytope(np.eye(2), np.full(2, 1e3)), 50, 0)
        assert len(x) == 50 and acceptable(evaluator, x).all()


def test_walks_and_programmes_keep_to_a_narrow_acceptable_region():
    with shared("wecc240") as evaluator:
        study, prober = evaluator.study, Prober(evaluator, 0)
        walked = prober.sample(400)
        assert not acceptable(evaluator, evaluator.sample(50)).any()
        assert prober.kind == "walks" and walked.acceptable.mean() > 0.3
        assert np.median(walked.runs.x[walked.acceptable].std(axis=0) / study.span) > 0.05

        best = solve(evaluator, cap_on_total(study, 6000), study.base_dispatch, study.integers, False)
        assert 5990 < best.flows_mw.sum() <= 6000 and acceptable(evaluator, best.x)[0]

        step = np.where(np.array(study.control_names) == "p3234", -100.0, 0)
        before, after = room(study, evaluator.before_fault([study.base_dispatch, study.base_dispatch + step]))
        np.testing.assert_allclose(after - before, lossless_slopes(study) @ step, rtol=0.15)
