"""Loads that are not impedances, and the loss of plants and loads."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError, load_study
from ttc_gpu.arrays import take
from ttc_gpu.contingency.build import build_contingencies
from ttc_gpu.contingency.islands import Islands
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.criteria.registry import CriteriaSpec
from ttc_gpu.dynamics.devices import equipped
from ttc_gpu.dynamics.loads import loads_of
from ttc_gpu.dynamics.settings import DynamicsSpec, MotorSpec
from ttc_gpu.engine import Cases, Fault, Status, make_engine
from ttc_gpu.engine.network.admittance import Network
from ttc_gpu.engine.types import Loads
from ttc_gpu.grid.readers.andes_tables import grid_from_tables
from ttc_gpu.report.verdict import swing_words, verdict_of
from ttc_gpu.study.build import build_model
from ttc_gpu.study.settings import SystemSpec

FINE = BackendSpec("cpu", "float64", 0.002)
FAULTED = Path(__file__).parents[2].parent / "shared" / "faulted"


def feeder(load_model, fault, window_s=1.0):
    """A load of 1 + 0.3j behind two lines of 0.4 pu from a stiff source."""
    tables = {
        "Bus": [{"idx": 1}, {"idx": 2}],
        "Line": [{"idx": n, "bus1": 1, "bus2": 2, "x": 0.4} for n in (1, 2)],
        "Slack": [{"idx": 1, "bus": 1, "v0": 1.1}],
        "PQ": [{"idx": 1, "bus": 2, "p0": 1.0, "q0": 0.3}],
        "GENCLS": [{"idx": 1, "gen": 1, "M": 1e12, "xd1": 1e-7}],
    }
    spec, criteria = DynamicsSpec(load_model=load_model), CriteriaSpec(window_s=window_s)
    return build_model(grid_from_tables("feeder", tables), SystemSpec(), (fault,), 0.0, criteria, spec)[0]


def traced(model, spec=FINE):
    with make_engine(model, spec) as engine:
        intact = engine.power_flow(Cases.base(model)).intact
        return intact, engine.trace(Cases.base(model), intact)


@pytest.mark.parametrize("name", ["cpu", "torch"])
def test_each_share_follows_its_own_power_of_the_voltage(name):
    shares = {"p": {"current": 0.3, "power": 0.5}, "q": [0.1, 0.7, 0.2]}
    model = feeder(shares, Fault("", np.inf, 0.0, trip=(0,), bus=0), 0.02)
    intact, trace = traced(model, BackendSpec(name, "float64"))
    v, ratio = trace.vm[-1, 1], trace.vm[-1, 1] / intact.vm[0, 1]
    p, q = 0.2 * ratio**2 + 0.3 * ratio + 0.5, 0.3 * (0.1 * ratio**2 + 0.7 * ratio + 0.2)
    assert 0.7 < v < 0.95
    assert np.hypot(v + 0.4 * q / v, 0.4 * p / v) == pytest.approx(1.1, abs=1e-5)


@pytest.mark.parametrize("x_pu", [0.005, 0.03, 0.06, 0.12, 0.25])
@pytest.mark.parametrize("kind", ["current", "power"])
def test_a_load_gives_way_along_the_curve_of_psse(kind, x_pu):
    """As OpenIPSL fits it. The voltages run from 0.03 to 0.6 pu, and under 0.1 pu a load is an impedance."""
    intact, trace = traced(feeder(kind, Fault("", x_pu, 0.01, bus=1), 0.02))
    v = trace.vm[1, 1]
    on_curve = max(v, 0.1)
    if kind == "power":
        kept = 0.4881 - 0.4999 * np.cos(3.964 * on_curve) + 0.1389 * np.sin(3.964 * on_curve)
    else:
        kept = 1.502 * 1.769 * on_curve**0.769 * np.exp(-1.502 * on_curve**1.769) if v < 0.5 else 1
        kept *= on_curve / intact.vm[0, 1]
    y = (1 - 0.3j) * kept / on_curve**2 + 1 / (1j * x_pu)
    assert v == pytest.approx(abs(1.1 / (1 + 0.2j * y)), rel=1e-4)


@pytest.mark.skipif(not FAULTED.is_dir(), reason="needs shared/faulted")
@pytest.mark.parametrize("name", ["ESST4B", "GGOV1", "SCRX"])
def test_curves_after_a_solid_fault_are_those_of_openipsl(name):
    files = f"case={FAULTED}/case.raw dynamics={FAULTED / name}.dyr model=detailed shaft=psse"
    event = "fault.bus=4 fault.x_pu=1e-6 fault.start_s=2 fault.duration_s=0.15 criteria.window_s=10"
    ours = ttc_gpu.simulate(*f"{files} {event} load_model={{p:current,q:impedance}}".split()).table
    theirs = pd.read_csv(FAULTED / f"{name}.csv")
    within = {"delta": 0.2, "v": 1e-3, "speed": 2e-4, "efd": 0.05, "pm": 1e-3}
    for column in theirs.columns[1:]:
        gap = np.abs(np.interp(theirs["t_s"], ours["t_s"], ours[column]) - theirs[column]).max()
        assert gap < within[column.split("_")[0]], column


@pytest.mark.parametrize("name", ["cpu", "torch"])
def test_the_network_solves_where_constant_power_collapses_the_voltage(name):
    """Undamped, the iteration overshoots for ever as the machines part."""
    model = load_study("model=detailed", "load_model=power", "criteria.window_s=1.5").model
    with make_engine(model, BackendSpec(name)) as engine:
        case = Cases.base(model)
        assert engine.transient(case, engine.power_flow(case).intact).status[0] == Status.SLIPPED


def test_a_motor_slows_in_a_fault_and_delays_the_recovery():
    intact, trace = traced(feeder({"motor": 1}, Fault("", 0.02, 0.15, bus=1)))
    m, omega, v0 = MotorSpec(), 120 * np.pi, intact.vm[0, 1] * np.exp(1j * intact.va[0, 1])
    slips = np.linspace(1e-4, 0.02, 200_001)
    y = 1 / (m.rs + 1j * m.xs + 1 / (1 / (1j * m.xm) + 1 / (m.rr / slips + 1j * m.xr)))
    slip = np.interp(m.loading, y.real * abs(v0) ** 2, slips)
    y0, size = np.interp(slip, slips, y), 1 / m.loading
    rest = (1 - 0.3j) / abs(v0) ** 2 - size * y0

    # The machine by its rotor's flux, which the model's file does not use
    rotor = m.xm + m.xr
    z = m.rs + 1j * (m.xs + m.xm - m.xm**2 / rotor)

    def solved(flux, y_fault):
        e = 1j * flux * m.xm / rotor
        v = (1.1 / 0.2j + size * e / z) / (1 / 0.2j + size / z + rest + y_fault)
        return v, (v - e) / z, e

    def rates(_, state, y_fault):
        flux, s = state[0], state[1].real
        _, i, e = solved(flux, y_fault)
        turning = omega * (-m.rr * (flux - m.xm * i) / rotor - 1j * s * flux)
        return turning, (torque * (1 - s) ** 2 - (e * i.conjugate()).real) / (2 * m.h)

    e0 = v0 - z * y0 * v0
    torque = (e0 * (y0 * v0).conjugate()).real / (1 - slip) ** 2
    tight = {"rtol": 1e-9, "atol": 1e-11, "dense_output": True}
    during = solve_ivp(rates, (0, 0.15), [e0 * rotor / (1j * m.xm), slip], args=(1 / 0.02j,), **tight)
    after = solve_ivp(rates, (0.15, 1.001), during.y[:, -1], args=(0,), **tight)
    later = trace.t_s > 0.1501
    expected = abs(solved(after.sol(trace.t_s[later])[0], 0)[0])
    np.testing.assert_allclose(trace.vm[later, 1], expected, atol=1e-3)
    assert np.interp(0.3, trace.t_s, trace.vm[:, 1]) < 0.85 * abs(v0)


def test_a_network_with_no_solution_fails_its_own_row_and_says_why():
    # This load draws power whatever the voltage, so past the nose nothing solves.
    study = load_study("load_model=power", "criteria.window_s=1", "fault.duration_s=0.02", "fault.x_pu=0.05")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ttc_gpu.models.loads.static.kept_power", lambda v: 1.0)
        model = replace(study.model, faults=(*study.model.faults, replace(study.model.faults[0], x_pu=1e-4)))
        study = replace(study, model=equipped(model, DynamicsSpec(load_model="power"))[0])
    x, faults = np.tile(study.base_dispatch, (3, 1)), np.array([0, 1, 0])
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        runs, alone = evaluator.evaluate_pairs(x, faults), evaluator.evaluate_pairs(x[:1], faults[:1])
    assert runs.status.tolist() == [Status.COMPLETED, Status.NO_NETWORK, Status.COMPLETED]
    assert not runs.secure[1] and evaluator.checks.named[runs.binding[1]].check == "network solution"
    with Evaluator(
        replace(study, model=replace(study.model, faults=model.faults[1:])), BackendSpec("cpu")
    ) as evaluator:
        found = verdict_of(evaluator.study, evaluator.evaluate(x[:1], keep_margins=True))
    assert found["violations"] == [found["binding"]] and "No voltages" in swing_words(study, found)
    assert (alone.angle_spread_deg[0], alone.eta[0]) == (runs.angle_spread_deg[2], runs.eta[2])


def made(study, solution, cases):
    return (solution.p + cases.load_p)[0, study.grid.generators.bus]


def test_a_lost_plant_is_made_up_by_droop_within_each_range():
    study = load_study("system=kundur", "model=detailed", "fault.trip=[]", "fault.trip_generators=[2]")
    cases = study.cases(np.array([[380.0, 850.0, 700.0]]))
    with make_engine(study.model, FINE) as engine:
        flow = engine.power_flow(cases)
    before, after = made(study, flow.intact, cases), made(study, flow.outage, cases)
    assert flow.outage.converged[0] and after[1] == pytest.approx(0, abs=1e-7)
    assert after[2:] == pytest.approx([9, 9])  # their ceilings, as the slack is already past its own
    assert abs((flow.outage.q + cases.load_q)[0, study.grid.generators.bus[1]]) < 1e-7
    assert before[0] > 9


def test_a_lost_load_is_shared_by_rating_on_classical_machines():
    study = load_study("fault.trip=[]", "fault.trip_loads=[4]")
    cases = study.cases(study.base_dispatch[None])
    with make_engine(study.model, FINE) as engine:
        flow = engine.power_flow(cases)
    change = made(study, flow.outage, cases) - made(study, flow.intact, cases)
    np.testing.assert_allclose(change[study.grid.generators.bus != study.grid.slack], -0.5, atol=1e-7)
    assert flow.outage.p[0, study.grid.bus(4)] == pytest.approx(0, abs=1e-7)


def test_an_island_of_generators_is_their_loss():
    study = load_study("fault.bus=19", "fault.trip=[19-33]", "criteria.window_s=1")
    (fault,) = study.model.faults
    assert (fault.trip, fault.trip_generators) == ((), tuple(study.grid.units_at(33)))
    table = ttc_gpu.evaluate(study.base_dispatch, "fault.bus=19", "fault.trip=[19-33]").table
    assert table["angle_spread_deg"][0] < 180
    with pytest.raises(InputError, match="islands bus 19, 20, 33, 34"):
        load_study("fault.trip=[16-19]", "fault.islands=lose_generators")


def test_a_dead_line_draws_nothing():
    grid = load_study().grid
    line = grid.branch("2-30")[0]
    grid = replace(
        grid, branches=replace(grid.branches, b=np.where(np.arange(46) == line, 0.8, grid.branches.b))
    )
    opened = Fault("", 1.0, 0.0, trip=(line,), bus=0)
    network = Network.of(
        replace(load_study().model, grid=grid, faults=(Islands(grid, "lose").connected(opened), opened))
    )
    hanging, truly_open = np.zeros((2, 39, 39), dtype=complex)
    hanging[network.rows, network.columns], truly_open[network.rows, network.columns] = network.in_stage(
        np.arange(2), -1
    )
    live = np.arange(39) != grid.bus(30)
    seen = np.linalg.inv(np.linalg.inv(hanging)[live][:, live])
    np.testing.assert_allclose(seen, truly_open[live][:, live], atol=1e-7)


def test_rows_of_a_list_take_the_kernel_that_suits_them():
    study = load_study("fault=[{bus:16,trip:[15-16]},{trip_generators:[30]}]", "criteria.window_s=1")
    x = study.sample(4)
    with (
        Evaluator(study, BackendSpec("cpu")) as both,
        Evaluator(load_study("criteria.window_s=1"), BackendSpec("cpu")) as one,
    ):
        lost = np.isnan(both.trace(x[1], 1).delta[-1])
        mixed = both.evaluate_pairs(x, np.array([0, 1, 0, 1]))
        np.testing.assert_array_equal(
            take(mixed, [0, 2]).angle_spread_deg, one.evaluate(x[::2]).angle_spread_deg
        )
    assert (mixed.status == Status.COMPLETED).all()
    assert [study.grid.machine_name(m) for m in np.flatnonzero(lost)] == ["30"]


@pytest.mark.parametrize(
    ("setting", "loads"),
    [
        ("current", Loads(1, 0, 1, 0)),
        ({"impedance": 0.5, "power": 0.5}, Loads(0, 0.5, 0, 0.5)),
        ({"p": "current", "q": "impedance", "motor": 0.2}, Loads(1, 0, 0, 0, 0.2)),
        ({"motor": 0.5, "current": 0.25, "impedance": 0.25}, Loads(0.5, 0, 0.5, 0, 0.5)),
    ],
)
def test_the_forms_of_load_model(setting, loads):
    assert loads_of(setting) == loads


@pytest.mark.parametrize("word", ["zip", "{power:0.7,current:0.7}", "{impedance:0.2}", "{motor:2}"])
def test_a_bad_load_model_is_refused(word):
    with pytest.raises(InputError, match="load_model: "):
        load_study(f"load_model={word}")


def test_a_blocked_dc_line_loses_both_terminals():
    grid = load_study().grid
    kinds = ("DC line A", "DC line B", "DC line A", *grid.generators.kinds[3:])
    grid = replace(grid, generators=replace(grid.generators, kinds=kinds))
    (fault,), _ = build_contingencies(grid, FaultSpec(block_dc=["A"]), (), 5.0)
    assert (fault.trip_generators, fault.name) == ((0, 2), "no short circuit, block A")
    with pytest.raises(InputError, match=r"fault\.block_dc: no DC line C is in service; choose from A, B"):
        build_contingencies(grid, FaultSpec(block_dc=["C"]), (), 5.0)
