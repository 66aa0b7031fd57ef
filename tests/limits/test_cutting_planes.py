import json
from pathlib import Path

import numpy as np
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, load_study
from ttc_gpu.cli import main
from ttc_gpu.limits import cutting, derivation, probing
from ttc_gpu.limits.climbs import headings
from ttc_gpu.limits.cutting import Cuts
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.pressing import on_each_check, on_the_swing
from ttc_gpu.limits.probing import Prober
from ttc_gpu.report.equation_words import UNSETTLED, equation_words

TERMS, MARGIN, CAP_MW = 30, 0.05, 600
WECC = Path(__file__).parents[3] / "shared/grids/wecc240/study.yaml"


class Faces:
    """A region of many faces, with draws on both sides of them."""

    def __init__(self, count=40):
        rng = np.random.default_rng(0)
        self.normals = rng.normal(size=(count, TERMS))
        self.normals /= np.linalg.norm(self.normals, axis=1, keepdims=True)
        self.bounds = np.linspace(2, 7, count)  # no draw comes near the last ones
        self.terms = rng.normal(size=(6000, TERMS))
        self.secure = self.terms[(self.terms @ self.normals.T < self.bounds).all(axis=1)]
        self.failures = self.normals * self.bounds[:, None]

    def cut(self, anchors=(), normals=None):
        weights = np.full(len(self.secure), 1 / len(self.secure))
        cuts = Cuts(self.terms, self.secure, weights, MARGIN, np.reshape(anchors, (-1, TERMS)))
        cuts.cut(self.failures, normals or (lambda rows: self.normals[rows]))
        return cuts.equations


def excess(equations, points):
    return equations.excess(points, points[:, :0])


def test_every_failure_is_shut_out_and_most_secure_draws_stay():
    faces = Faces()
    equations = faces.cut()
    assert 12 < len(equations) <= 40 and excess(equations, faces.failures).min() >= -cutting.TOUCHING
    assert (excess(equations, faces.secure) < -MARGIN).mean() > 0.8


def test_a_near_miss_is_cut_off_only_where_that_costs_next_to_nothing():
    faces = Faces(2)
    weights = np.full(len(faces.secure), 1 / len(faces.secure))
    cuts = Cuts(faces.terms, faces.secure, weights, MARGIN, faces.terms[:0])
    near_misses = 0.9 * faces.failures
    cuts.forestall(near_misses, faces.normals)
    assert (excess(cuts.equations, near_misses) > 0).tolist() == [False, True]
    assert (excess(cuts.equations, faces.secure) < -MARGIN).mean() > 0.998


def test_a_cut_far_from_any_secure_draw_goes_deeper_but_spares_an_anchor():
    faces = Faces(2)
    near = 0.7 * faces.failures[-1:]
    assert excess(faces.cut(), near) > 1
    assert excess(faces.cut(anchors=near), near) == pytest.approx(-cutting.ANCHOR_ROOM)


def test_failures_with_no_gradient_or_no_room_for_a_plane_are_shut_out_too(monkeypatch):
    faces = Faces()
    blind = faces.cut(normals=lambda rows: np.zeros((len(rows), TERMS)))
    monkeypatch.setattr(cutting, "MOST_CUTS", 5)
    few = faces.cut()
    assert len(few) == 5 < len(blind)
    assert all(excess(each, faces.failures).min() >= -cutting.TOUCHING for each in (blind, few))


def test_the_task_cuts_where_controls_are_many_and_names_the_nearest(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(probing, "MANY_CONTROLS", 2)
    monkeypatch.setattr(derivation, "MOST_CUTTINGS", 8)
    monkeypatch.setattr("ttc_gpu.tasks.limits.MOST_SHOWN", 2)
    words = ["evaluations=2000", "polish=2000", "verify=none", "certify.points=12", "samples=1000"]
    words += ["nomogram=false", "report=false", "equations.tests=2000", "equations.evaluations=6000"]
    assert main(["task=limits", *words, "equations.margin=0.15", f"out={tmp_path}"]) == 0
    found = json.loads((tmp_path / "summary.json").read_text())["equations"]
    assert found["admits_own_dispatch"] and found["share_of_secure"] > 0.5
    nearest = min(found["equations"], key=lambda each: each["headroom"])
    screen = " ".join(capsys.readouterr().out.split())
    assert f"own dispatch: {nearest['name']}" in screen and "<=" not in screen

    said = UNSETTLED in screen, UNSETTLED in (tmp_path / "limit_equations.lp").read_text()
    assert said == (found["margin"] > 2 * 0.15,) * 2
    assert UNSETTLED in equation_words(found | {"settled": False})

    study = load_study()
    np.savetxt(
        tmp_path / "x.csv",
        study.sample(3, seed=7),
        delimiter=",",
        header=",".join(study.control_names),
        comments="",
    )
    admitted = ttc_gpu.run("admit", f"run={tmp_path}", f"points={tmp_path / 'x.csv'}")
    assert admitted.ok and len(admitted.summary["equations"]) == len(found["equations"])


def test_each_check_after_the_outage_is_pressed_where_draws_show_no_failure():
    study = load_study("model=steady", "fault=n1_corridors", "criteria.outage.v_pu=[0.9,1.1]")
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        prober = Prober(evaluator, 0)
        equations = Equations(
            np.r_[np.zeros(len(study.controls)), 1, 1][None] / 400, np.array([CAP_MW / 400])
        )
        drawn = prober.sample(1000)
        inside = drawn.acceptable & equations.admits(drawn.runs.x, drawn.runs.flows_mw)
        tries = on_each_check(prober, equations, 5000, -0.012)
    assert inside.sum() > 50 and drawn.runs.secure[inside].all()
    assert (~tries.secure & equations.admits(tries.x, tries.flows_mw)).any()


def test_pressing_finds_wider_swings_than_draws_do():
    with Evaluator(load_study(), BackendSpec("cpu")) as evaluator:
        prober, count = Prober(evaluator, 0), len(evaluator.study.controls)
        equations, drawn = (
            Equations(np.r_[np.zeros(count), 1, 1][None] / 400, np.array([1.5])),
            prober.sample(2000),
        )
        inside = drawn.acceptable & equations.admits(drawn.runs.x, drawn.runs.flows_mw)
        tries = on_the_swing(prober, equations, 2000, -0.012, np.zeros(0, dtype=int)).tries
    admitted = equations.admits(tries.x, tries.flows_mw)
    assert admitted.mean() > 0.7
    assert tries.angle_spread_deg[admitted].max() > drawn.runs.angle_spread_deg[inside].max() + 10


@pytest.mark.skipif(not WECC.exists(), reason="needs the shared grids")
def test_headings_on_a_large_grid_draw_angles_apart():
    with Evaluator(load_study(f"system={WECC}", "model=steady"), BackendSpec("cpu")) as evaluator:
        study, prober = evaluator.study, Prober(evaluator, 0)
        buses, apart = np.unique(study.grid.generators.bus), prober.angle_slopes[0] - prober.angle_slopes[-1]
        x = prober.within(study.base_dispatch + np.outer([0, 0.01], np.sign(apart) * study.span))
        angles = evaluator.before_fault(x).intact.va[:, buses[[0, -1]]]
        assert np.diff(angles @ [1, -1]) == pytest.approx(apart @ ((x[1] - x[0]) / study.span), rel=0.3)
        assert headings(prober, 200).any(axis=1).all()
