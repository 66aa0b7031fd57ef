"""The chord method of large grids, made to run on a small one, against Newton."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_regulation import controlled, rows

from ttc_gpu import arrays
from ttc_gpu.arrays import SparseRows, take
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.engine import BackendSpec, Cases, Fault, make_engine
from ttc_gpu.engine.base_case import steady_model
from ttc_gpu.engine.network.admittance import Network
from ttc_gpu.engine.simd import engine as simd
from ttc_gpu.grid.admittance import cut_off_buses
from ttc_gpu.study.ratings import build_limits
from ttc_gpu.study.settings import LimitsSpec

ACTIVSG2000 = Path(__file__).parents[3] / "shared/grids/activsg2000/case.raw"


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


@pytest.mark.skipif(not ACTIVSG2000.is_file(), reason="needs ../shared")
def test_plants_at_both_a_limit_and_their_set_point_do_not_change_over_for_ever():
    """Each unit holds its high side at the voltage stored there, as if set up from the solution."""
    grid = read_case(ACTIVSG2000)
    g, branches, kv = grid.generators, grid.branches, grid.buses.kv
    high = dict(
        zip(np.r_[branches.from_bus, branches.to_bus], np.r_[branches.to_bus, branches.from_bus], strict=True)
    )
    target = np.array([high[bus] if kv[bus] < 30 and bus != grid.slack else bus for bus in g.bus])
    target = np.where(grid.holds_voltage[target], g.bus, target)
    v_set = np.where(target == g.bus, g.v_set, grid.buses.vm[target])
    grid = replace(grid, generators=replace(g, regulated_bus=target, v_set=v_set))
    opened = [n for n in range(0, len(branches), 40) if not len(cut_off_buses(grid, [n]))]
    faults = tuple(Fault("", 1e-3, 0.1, trip=(n,), bus=0) for n in opened)
    model = replace(
        steady_model(grid, build_limits(grid, LimitsSpec(mvar="switch")).switching), faults=faults
    )
    with make_engine(model, BackendSpec("cpu")) as engine:
        flow = engine.power_flow(replace(Cases.base(model, len(faults)), fault=np.arange(len(faults))))
    assert flow.outage.converged.all()
