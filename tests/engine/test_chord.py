"""The chord method of large grids, made to run on a small one, against Newton."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_regulation import controlled, rows

from ttc_gpu import arrays
from ttc_gpu.arrays import SparseRows, take
from ttc_gpu.engine import BackendSpec, Fault, make_engine
from ttc_gpu.engine.network.admittance import Network
from ttc_gpu.engine.simd import engine as simd
from ttc_gpu.grid.admittance import cut_off_buses


@pytest.fixture(scope="module")
def outages():
    """With shared and remote regulation, Mvar limits, and loads that vary."""
    model = controlled()
    grid = model.grid
    faults = [Fault("", 1e-3, 0.1, trip=(n,), bus=0) for n in range(46) if not len(cut_off_buses(grid, [n]))]
    faults += [Fault("", 1e-3, 0.1, trip_generators=tuple(grid.units_at(bus)), bus=0) for bus in (30, 34, 37)]
    model = replace(model, faults=tuple(faults))
    scales = np.repeat([0.8, 1.0, 1.04, 3.0], len(faults))
    return model, replace(rows(model, scales), fault=np.tile(np.arange(len(faults)), 4))


def test_it_finds_newtons_roots_and_leaves_newton_few(outages, monkeypatch):
    model, cases = outages
    with make_engine(model, BackendSpec("cpu")) as engine:
        newton = engine.power_flow(cases)
    monkeypatch.setattr(simd, "FEWEST_CHORD_BUSES", 0)
    with make_engine(model, BackendSpec("cpu")) as engine:
        chord, alone = engine.power_flow(cases), engine.power_flow(take(cases, [45]))
        solved = newton.outage.converged
        problem = engine.regulation.outage(take(cases, solved), take(newton.intact, solved))[1]
        assert engine._chord(problem).converged.mean() > 0.85
    assert 0.6 < solved.mean() <= 0.75 and (chord.outage.converged == solved).all()
    for name in ("vm", "va", "p", "q"):
        np.testing.assert_allclose(*(getattr(f.outage, name)[solved] for f in (chord, newton)), atol=1e-6)
    np.testing.assert_array_equal(alone.outage.vm[0], chord.outage.vm[45])


def test_a_contingency_stores_only_what_it_changes(outages):
    model = outages[0]
    assert len(Network.of(model).values.values) <= 5 * len(model.faults)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.dictionaries(st.integers(0, 5), st.floats(-9, 9)), min_size=1, max_size=5),
    st.lists(st.integers(0, 99), max_size=8),
)
def test_sparse_rows_read_as_the_dense_table(changes, asked):
    dense = np.array([[row.get(n, n) for n in range(6)] for row in changes], dtype=float)
    asked = np.array(asked, dtype=int) % len(changes)
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(arrays, "MOST_DENSE_VALUES", 0)
        np.testing.assert_array_equal(SparseRows(np.arange(6.0), changes)[asked], dense[asked])
