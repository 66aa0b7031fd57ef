"""Our engine against ANDES, on loads that are not impedances and on the loss of plants and loads."""

from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from ttc_gpu import Evaluator, InputError, load_study
from ttc_gpu.contingency.islands import Islands
from ttc_gpu.criteria.registry import CriteriaSpec
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.dynamics.settings import DynamicsSpec, MotorSpec
from ttc_gpu.engine import BackendSpec, Cases, Fault, Status, make_engine
from ttc_gpu.engine.andes import AndesEngine
from ttc_gpu.engine.andes.detailed import Devices
from ttc_gpu.engine.andes.gaps import gaps_of
from ttc_gpu.engine.andes.time_domain import EVENT_STEP_S
from ttc_gpu.engine.types import Loads
from ttc_gpu.front.andes_check import detailed_models, verify_in_andes
from ttc_gpu.front.settings import CertifySpec
from ttc_gpu.grid.model import DyrRecord
from ttc_gpu.grid.readers.andes_tables import grid_from_tables
from ttc_gpu.report.findings import andes_words, models_of_runs, models_run, title
from ttc_gpu.study.build import build_model
from ttc_gpu.study.settings import SystemSpec

KUNDUR = Path(str(files("andes"))) / "cases" / "kundur"
FINE = BackendSpec("cpu", "float64", 0.002)
LINES = ((1, 4, 0.1, 0), (2, 5, 0.1, 0), (3, 5, 0.2, 0.3), (4, 5, 0.2, 0), (4, 5, 0.2, 0), (4, 6, 0.1, 0))
SHORT = Fault("", 0.01, 0.08, trip=(3,), bus=4)
MIXED = {"p": {"current": 0.3, "power": 0.5}, "q": [0.1, 0.7, 0.2]}


@cache
def small():
    """A machine behind a line with much charging, and at bus 6 a load beside a plant with no machine."""
    tables = {
        "Bus": [{"idx": n} for n in range(1, 7)],
        "Line": [
            {"idx": n, "bus1": start, "bus2": end, "r": x / 10, "x": x, "b": b}
            for n, (start, end, x, b) in enumerate(LINES)
        ],
        "Slack": [{"idx": 1, "bus": 1, "v0": 1.04, "Sn": 200}],
        "PV": [
            {"idx": bus, "bus": bus, "p0": p, "v0": 1.03, "Sn": 150}
            for bus, p in ((2, 0.7), (3, 0.3), (6, 0.2))
        ],
        "PQ": [{"idx": n, "bus": n, "p0": p, "q0": p / 4} for n, p in ((4, 0.6), (5, 0.8), (6, 0.4))],
        "GENCLS": [{"idx": n, "gen": n, "M": 4 + 3 * n, "xd1": 0.2, "Sn": 150} for n in (1, 2, 3)],
    }
    grid = grid_from_tables("small", tables)
    plant = grid.generators.bus == 5
    generators = replace(grid.generators, regulates=~plant, q=np.where(plant, 0.05, grid.generators.q))
    return replace(grid, generators=generators)


def built(faults, grid=None, window_s=0.3, **dynamics):
    criteria, spec = CriteriaSpec(window_s=window_s), DynamicsSpec(**dynamics)
    return build_model(grid or small(), SystemSpec(), tuple(faults), 0.0, criteria, spec)[0]


def andes(model, quick=True, step_s=0.005):
    return AndesEngine(model, BackendSpec("andes", "float64", step_s, threads=1), quick=quick)


def assert_same_swing(model, quick=True, step_s=0.005):
    row, clear_s = Cases.base(model), model.faults[0].duration_s
    with make_engine(model, replace(FINE, step_s=0.4 * step_s)) as engine:
        own = engine.trace(row, engine.power_flow(row).intact)
    theirs = andes(model, quick, step_s).trace(row, None)
    assert theirs.t_s[-1:] == pytest.approx([model.end_s])
    kept = (theirs.t_s > 0.01) & (abs(theirs.t_s - clear_s) > 0.01)
    t_s = theirs.t_s[kept] - EVENT_STEP_S / 2  # by which ANDES delays each event

    def apart(pick):
        ours = np.column_stack([np.interp(t_s, own.t_s, column) for column in pick(own).T])
        return np.abs(ours - pick(theirs)[kept]).max()

    assert apart(lambda run: (np.nanmax(run.delta, 1) - np.nanmin(run.delta, 1))[:, None]) < np.radians(0.05)
    assert apart(lambda run: run.vm) < 1e-3
    return theirs


@pytest.mark.parametrize(
    ("load_model", "x_pu", "quick"), [("power", 1e-4, True), ("current", 0.03, True), (MIXED, 0.08, False)]
)
def test_static_loads_through_their_bend(load_model, x_pu, quick):
    trace = assert_same_swing(built([replace(SHORT, x_pu=x_pu)], load_model=load_model), quick)
    assert trace.vm[:, 3:].min() < 0.5


@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_motors(exponent):
    motor = MotorSpec(torque_exponent=exponent, h=0.3, rs=0.01 * exponent)
    assert_same_swing(built([SHORT], load_model={"motor": 0.4, "current": 0.6}, motor=motor))


def test_a_stalled_motor_does_not_turn_backwards():
    motor = MotorSpec(torque_exponent=0, h=0.01)
    model = built([replace(SHORT, duration_s=0.04)], window_s=0.06, load_model={"motor": 0.3}, motor=motor)
    trace = assert_same_swing(model, step_s=0.0002)  # its EMF turns at 60 Hz
    assert trace.vm[-1, 4] < 0.9


def losses():
    return {
        "load": replace(SHORT, trip_loads=(5,)),
        "plant": Fault("", np.inf, 0.0, bus=0, trip_generators=tuple(small().units_at(6))),
        "machine": replace(SHORT, trip_generators=tuple(small().units_at(2))),
        "island": Islands(small(), "lose").connected(replace(SHORT, trip=(2,))),
        "slack": Islands(small(), "lose").connected(replace(SHORT, trip=(0,))),
    }


@pytest.mark.parametrize(
    ("name", "load_model"),
    [("load", "impedance"), ("load", MIXED | {"motor": 0.3}), ("plant", MIXED), ("island", "impedance")],
)
def test_swings_after_a_loss(name, load_model):
    assert losses()["island"].shunts
    assert_same_swing(built([losses()[name]], load_model=load_model))


def test_detailed_machines_with_every_kind_of_load():
    grid = read_case(KUNDUR / "kundur.raw", KUNDUR / "kundur_full.dyr")
    fault = Fault("", 0.02, 0.08, bus=8, trip_loads=(6,))
    assert_same_swing(built([fault], grid, model="detailed", load_model={"current": 0.5, "motor": 0.1}))


@pytest.mark.parametrize("varying", [False, True])
def test_power_flows_after_a_loss(varying):
    grid = small()
    if varying:
        grid = replace(grid, buses=replace(grid.buses, load_current=grid.buses.load_p * (0.5 + 0.1j)))
    model = built([*losses().values(), SHORT], grid)  # the last must find nothing left of the others
    cases = Cases.base(model, len(model.faults))
    cases.fault[:] = range(len(cases))
    with make_engine(model, FINE) as engine:
        own, theirs = engine.power_flow(cases), andes(model).power_flow(cases)
    for got, want in ((theirs.intact, own.intact), (theirs.outage, own.outage)):
        assert got.converged.all() and want.converged.all()
        for name in ("vm", "va", "p", "q"):
            np.testing.assert_allclose(getattr(got, name), getattr(want, name), atol=1e-6)


def test_lean_systems_step_as_whole_ones(monkeypatch):
    monkeypatch.setattr("ttc_gpu.engine.andes.time_domain.Predictor", lambda _: None)
    model = built([SHORT], window_s=0.1)
    lean, whole = (andes(model, quick).trace(Cases.base(model), None) for quick in (True, False))
    assert len(lean.t_s) > 20
    np.testing.assert_array_equal(lean.vm, whole.vm)


def one_point(study):
    with Evaluator(study, FINE) as evaluator:
        return evaluator.evaluate(study.base_dispatch[None])


def test_the_check_confirms_a_lost_load():
    study = load_study("load_model=current", "fault.trip_loads=[4]", "criteria.window_s=0.4")
    point = one_point(study)
    assert point.status[0] == Status.COMPLETED
    check = verify_in_andes(study, point, None, CertifySpec(), threads=1)
    assert check.verdict[0] == ("secure" if point.secure[0] else "insecure")
    assert check.angle_spread_deg == pytest.approx(point.angle_spread_deg, abs=0.05)


def test_a_classical_run_with_a_gap_keeps_its_verdict_and_backend_andes_refuses():
    study = load_study("load_model=current", "criteria.window_s=0.3")
    point = one_point(study)
    study = replace(study, model=replace(study.model, loads=Loads()))  # devices that ANDES is not told of
    (gap,) = gaps_of(study.model, None)
    check = verify_in_andes(study, point, None, CertifySpec())
    assert (check.verdict[0], check.doubt[0]) == ("unchecked", "")
    assert "the models as given" in andes_words({"gaps": [gap], "model": "classical"})
    with pytest.raises(InputError, match=r"backend=andes: .* the load models at bus 1, 3"):
        andes(study.model)


def test_a_plant_that_we_drive_without_a_record_is_a_gap():
    model = built([SHORT], load_model="current")
    program = model.devices.program
    program = replace(program, sourced=np.ones_like(program.sourced))
    assert gaps_of(replace(model, devices=replace(model.devices, program=program)), None) == (
        "The ANDES check does not take the inverters at bus 6: 1 left out",
    )


def test_inverter_records_are_named_and_leave_a_classical_run_unchecked():
    names = ("REGCA1", "REECA1", "REECB1", "REECC1", "REPCA1", "REGFM_A1")
    study = load_study("system=kundur", "criteria.window_s=0.3")
    source = study.grid.detailed
    added = (DyrRecord(name, source.generator_keys[1], 0j, ("1",)) for name in names)
    grid = replace(study.grid, detailed=replace(source, records=(*source.records, *added)))
    study = replace(study, model=replace(study.model, grid=grid))
    check = verify_in_andes(study, one_point(study), None, CertifySpec(), detailed=detailed_models(study))
    assert check.verdict[0] == "unchecked" and all(name in check.doubt[0] for name in names)
    with pytest.raises(InputError, match="REGCA1"):
        AndesEngine(study.model, BackendSpec("andes"), Devices.of(grid))


def test_the_title_and_the_summary_say_how_loads_behave():
    study = load_study("load_model={power:0.25}", "fault.bus=null", "fault.trip=[]", "fault.trip_loads=[4]")
    assert "shed 4" in title(study) and title(study).endswith("Loads: 75% impedance, 25% power")
    summary = models_run(study.model)
    assert summary["load_model"]["q"] == {"impedance": 0.75, "current": 0, "power": 0.25}
    assert models_of_runs([summary, {}])["load_model"] is None
    assert models_of_runs([{}])["load_model"]["words"] == "100% impedance"
