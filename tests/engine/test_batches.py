from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttc_gpu import Evaluator, load_study
from ttc_gpu.arrays import take
from ttc_gpu.engine import BackendSpec, Cases, Excitation, Fault, Model, Status, make_engine
from ttc_gpu.engine.simd import engine as simd
from ttc_gpu.engine.simd import native, pattern
from ttc_gpu.engine.simd.pattern import Sizes
from ttc_gpu.grid.readers.andes_tables import grid_from_tables


@pytest.fixture(scope="module")
def scored():
    """Stable, slipping and unsolvable dispatches, and their results."""
    study = load_study("system=ieee39")
    x = study.sample(40, seed=1)
    x[::7, study.control_names.index("load_scale")] = 9.0
    x[1::7, :9] = study.upper[:9]
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        yield evaluator, evaluator.evaluate(x)


def assert_identical(a, b):
    for field in fields(a):
        np.testing.assert_array_equal(getattr(a, field.name), getattr(b, field.name), err_msg=field.name)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 39), min_size=1, max_size=37))
def test_a_result_does_not_depend_on_its_batch(scored, rows):
    evaluator, whole = scored
    assert_identical(evaluator.evaluate(whole.x[rows]), take(whole, rows))


def test_a_diverging_row_has_its_own_status_on_both_engines(scored):
    evaluator, whole = scored
    assert set(whole.status) == {Status.COMPLETED, Status.SLIPPED, Status.NOT_RUN}
    assert np.isnan(whole.flows_mw[::7]).all()
    assert not whole.secure[::7].any()
    with Evaluator(evaluator.study, BackendSpec("torch")) as torch:
        together, alone = torch.evaluate(whole.x), torch.evaluate(whole.x[2])
    np.testing.assert_array_equal(together.status, whole.status)
    np.testing.assert_array_equal(together.secure, whole.secure)
    np.testing.assert_allclose(alone.angle_spread_deg, together.angle_spread_deg[2], atol=1e-2)


def test_chunks_and_threads_change_nothing(scored):
    evaluator, whole = scored
    with Evaluator(evaluator.study, BackendSpec("cpu", threads=3)) as other:
        other.engine.chunk_rows = 11
        assert_identical(other.evaluate(whole.x), whole)


@pytest.mark.parametrize("bits", [128, 512])
def test_other_vector_widths_agree(scored, bits, monkeypatch):
    evaluator, whole = scored
    monkeypatch.setattr(simd, "vector_bits", lambda: bits)
    with Evaluator(evaluator.study, BackendSpec("cpu")) as other:
        result = other.evaluate(whole.x)
    np.testing.assert_array_equal(result.secure, whole.secure)
    np.testing.assert_allclose(result.angle_spread_deg, whole.angle_spread_deg, atol=1e-2)


def test_the_loops_of_large_grids_agree_with_straight_line_code(scored, monkeypatch):
    evaluator, whole = scored
    monkeypatch.setattr(pattern, "MOST_UNROLLED_SLOTS", 0)
    with Evaluator(evaluator.study, BackendSpec("cpu")) as other:
        np.testing.assert_allclose(
            other.evaluate(whole.x).angle_spread_deg, whole.angle_spread_deg, atol=1e-2
        )


def test_a_zero_pivot_falls_back_to_a_pivoting_solve():
    # The series capacitor cancels the line at bus 1, which the shared order eliminates first.
    lines = [(1, 2, 0.2), (1, 3, -0.2), (2, 4, 0.1), (3, 5, 0.1), (4, 5, 0.3)]
    tables = {
        "Bus": [{"idx": bus} for bus in range(1, 6)],
        "Line": [{"idx": a * b, "bus1": a, "bus2": b, "r": 0, "x": x} for a, b, x in lines],
        "Slack": [{"idx": 4, "bus": 4}],
        "PV": [{"idx": 5, "bus": 5, "p0": 0.5}],
        "GENCLS": [{"idx": bus, "gen": bus, "M": 10} for bus in (4, 5)],
    }
    model = Model(grid_from_tables("resonant", tables), (Fault("f", 0.01, 0.05, bus=3),), Excitation(), 0, 1)
    cases, results = Cases.base(model), []
    for name in ("cpu", "torch"):
        with make_engine(model, BackendSpec(name, "float64")) as engine:
            intact = engine.power_flow(cases).intact
            results.append(engine.transient(cases, intact))
            assert intact.converged.all()
            assert name == "torch" or "_pivoting" in vars(engine)
    assert results[0].status[0] == Status.COMPLETED
    np.testing.assert_allclose(results[0].peak_delta, results[1].peak_delta, atol=1e-8)


def test_kernels_compile_once_and_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("TTC_CACHE_DIR", str(tmp_path))
    compiled, compile_ = [], native._compile
    monkeypatch.setattr(native, "_compile", lambda source: compiled.append(source) or compile_(source))
    kernel = simd.power_flow_kernel, Sizes(2, 4), 4
    native.NativeKernel(*kernel), native.NativeKernel(*kernel)
    assert len(compiled) == 1
    (stored,) = native.cache_folder().iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    native.NativeKernel(*kernel)
    assert len(compiled) == 2
