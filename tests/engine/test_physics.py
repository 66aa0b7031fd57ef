from dataclasses import replace

import numpy as np
import pytest

from ttc_gpu import load_study
from ttc_gpu.arrays import take
from ttc_gpu.engine import BackendSpec, Cases, Excitation, Fault, Model, Status, make_engine
from ttc_gpu.grid.readers.andes_tables import grid_from_tables

BACKENDS = ["cpu", "torch"]


def run(model, spec, cases=None):
    cases = cases or Cases.base(model)
    with make_engine(model, spec) as engine:
        flow = engine.power_flow(cases)
        return flow, engine.transient(cases, flow.intact)


def machine_on_an_infinite_bus(p, h, xd1, x_line, frequency_hz):
    return grid_from_tables(
        "smib",
        {
            "Bus": [{"idx": 1}, {"idx": 2}],
            "Line": [{"idx": 1, "bus1": 1, "bus2": 2, "r": 0, "x": x_line}],
            "Slack": [{"idx": "grid", "bus": 2}],
            "PV": [{"idx": "unit", "bus": 1, "p0": p}],
            "GENCLS": [
                {"idx": 1, "gen": "unit", "M": 2 * h, "xd1": xd1, "fn": frequency_hz},
                {"idx": 2, "gen": "grid", "M": 1e9, "xd1": 1e-5, "fn": frequency_hz},
            ],
        },
    )


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize("frequency_hz", [50, 60])
def test_critical_clearing_time_is_that_of_the_equal_area_criterion(name, frequency_hz):
    p, h, xd1, x_line = 0.9, 4.0, 0.25, 0.3
    v_t = np.exp(1j * np.arcsin(p * x_line))
    delta0 = np.angle(v_t + xd1 * (v_t - 1) / x_line)
    critical_angle = np.arccos((np.pi - 2 * delta0) * np.sin(delta0) - np.cos(delta0))
    critical_s = np.sqrt(4 * h * (critical_angle - delta0) / (2 * np.pi * frequency_hz * p))

    grid = machine_on_an_infinite_bus(p, h, xd1, x_line, frequency_hz)
    model = Model(grid, (Fault("terminal", 1e-7, 0.1, bus=0),), Excitation(), start_s=0.1, end_s=3.0)
    cases = replace(Cases.base(model, 2), duration_s=critical_s + np.array([-1e-4, 1e-4]))
    _, swing = run(model, BackendSpec(name, "float64"), cases)
    assert swing.status.tolist() == [Status.COMPLETED, Status.SLIPPED]


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-4), ("float64", 1e-7)])
def test_without_a_fault_nothing_moves(name, dtype, tolerance):
    study = load_study("system=ieee39")
    model = replace(study.model, faults=(Fault("none", np.inf, 0.1, bus=0),))
    case = study.cases(study.sample(1, seed=3))
    with make_engine(model, BackendSpec(name, dtype)) as engine:
        intact = engine.power_flow(case).intact
        trace = engine.trace(case, intact)
    relative = trace.delta - trace.delta[:, :1]
    assert trace.t_s[-1] == pytest.approx(5.0)
    assert np.abs(relative - relative[0]).max() < tolerance
    assert np.abs(trace.vm - intact.vm).max() < tolerance


@pytest.mark.parametrize("name", BACKENDS)
def test_steps_land_on_the_events(name):
    study = load_study("system=ieee39", "fault.duration_s=0.073", "criteria.window_s=1.0")
    case = study.cases(study.sample(1))
    with make_engine(study.model, BackendSpec(name)) as engine:
        trace = engine.trace(case, engine.power_flow(case).intact)
    clearing = np.flatnonzero(np.isclose(trace.t_s, 0.173))
    before, after = trace.vm[clearing, study.grid.bus(16)]
    assert before < 0.2 < 0.7 < after
    assert trace.t_s[-1] == pytest.approx(1.0)
    assert np.diff(trace.t_s).max() <= 0.02


def test_exciter_limits_act_and_the_engines_agree_on_them():
    study = load_study("system=ieee39")
    cases = study.cases(study.sample(40))
    capped = replace(study.model, excitation=Excitation(gain=10, e_min=0.9, e_max=1.35))
    _, free = run(replace(capped, excitation=Excitation(10, 0, 9)), BackendSpec("cpu", "float64"), cases)
    simd, torch = (run(capped, BackendSpec(name, "float64", 0.002), cases)[1] for name in BACKENDS)
    ran = simd.status == Status.COMPLETED
    assert ran.any()
    assert (simd.status == Status.EXCITER_RANGE).any()
    np.testing.assert_array_equal(simd.status, torch.status)
    np.testing.assert_allclose(simd.v_end[ran], torch.v_end[ran], atol=1e-6)
    assert np.abs(simd.v_end[ran] - free.v_end[ran]).max() > 1e-3


def test_a_fault_inside_a_line_tends_to_the_fault_at_its_end():
    study = load_study("system=ieee39")
    at_bus, line = study.model.faults[0], study.grid.branch("15-16")[0]
    inside = [replace(at_bus, bus=None, branch=line, fraction=share) for share in (1 - 1e-6, 0.5)]
    cases = replace(take(study.cases(study.sample(1)), [0, 0, 0]), fault=np.arange(3))
    _, swing = run(replace(study.model, faults=(at_bus, *inside)), BackendSpec("cpu", "float64"), cases)
    end, near_end, middle = np.ptp(swing.peak_delta, axis=1)
    assert near_end == pytest.approx(end, abs=1e-4)
    assert abs(middle - end) > 1e-2
