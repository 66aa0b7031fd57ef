import json

import numpy as np
import pytest

from ttc_gpu import BackendSpec, Evaluator, load_study
from ttc_gpu.bench.one_at_a_time import ScipyEngine
from ttc_gpu.cli import main
from ttc_gpu.front.loop import Method, search_front, search_fronts
from ttc_gpu.front.settings import OptimizerSpec


def test_the_scipy_baseline_solves_the_same_problem():
    study = load_study("fault.duration_s=0.16")
    x, exact = study.sample(10), BackendSpec("cpu", "float64", 0.005)
    ours, plain = (Evaluator(study, e).evaluate(x) for e in (exact, ScipyEngine(study.model, exact)))
    assert 0 < np.isnan(ours.slip_s).sum() < len(x)
    np.testing.assert_allclose(plain.flows_mw, ours.flows_mw, atol=1e-3)
    np.testing.assert_allclose(plain.slip_s, ours.slip_s, atol=0.01)
    np.testing.assert_allclose(plain.dip_s, ours.dip_s, atol=0.02)
    np.testing.assert_allclose(
        *(run.angle_spread_deg[np.isnan(ours.slip_s)] for run in (plain, ours)), atol=0.1
    )


def test_bench_reports_every_engine_or_why_not(tmp_path, monkeypatch):
    monkeypatch.setattr("ttc_gpu.bench.engines.andes_simulation_s", lambda *_: 1.0)
    small = "criteria.window_s=0.4 bench.rows=10 bench.andes_rows=2 bench.patience_s=0 evaluations=400"
    engines = "bench.engines=[cpu,diffpssi,triton]"
    assert main(["task=bench", *small.split(), engines, f"out={tmp_path}"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {*summary["engines"], *summary["not_timed"]} == {"andes", "cpu", "diffpssi", "triton"}
    cpu = summary["engines"]["cpu"]
    assert cpu["flow_error_mw"] < 0.1 and cpu["spread_error_deg"] < 0.5 and cpu["peak_mb"] > 10
    assert sum(summary["stages"]["cpu"].values()) == pytest.approx(1)
    assert [run["rows"] for run in summary["api"]] == [10, 100]
    assert {"bench.csv", "bench.png"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.parametrize("optimizer", [OptimizerSpec(batch=300), OptimizerSpec("nsga2")])
def test_seeds_in_lock_step_find_what_each_finds_alone(optimizer):
    with Evaluator(load_study("criteria.window_s=0.5"), BackendSpec()) as evaluator:
        sizes = []
        together = search_fronts(evaluator, Method(optimizer, 900), [3, 4, 5], progress=sizes.append)
        assert max(sizes) == 3 * (optimizer.batch or optimizer.population)
        np.testing.assert_array_equal(
            together[1].found.history.x, search_front(evaluator, Method(optimizer, 900), 4).history.x
        )
