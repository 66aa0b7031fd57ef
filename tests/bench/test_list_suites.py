import pytest

import ttc_gpu

SMALL = ["fault=n1_corridors", "evaluations=1500", "polish=none", "certify.points=3"]


@pytest.mark.parametrize("system", ["ieee39", "npcc"])
def test_post_outage_flows_are_lightsim2grids(system):
    pytest.importorskip("lightsim2grid")
    result = ttc_gpu.run("bench", "bench=outages", f"system={system}")
    assert result.ok and result.summary["flow_error_mw"] < 1e-4
    assert result.table["solved"].min() >= 0.95 * result.summary["outages"] > 30


def test_no_run_that_is_clear_fails_in_float64():
    result = ttc_gpu.run("bench", "bench=doubts", "bench.runs=2", *SMALL)
    assert result.ok and (result.table["share_clear"] > 0).all()


def test_both_screens_are_timed_on_each_seed():
    table = ttc_gpu.run("bench", "bench=lists", "bench.runs=1", *SMALL).table
    assert table["variant"].tolist() == ["physical", "learned"] and (table["best_mw"] > 0).all()
