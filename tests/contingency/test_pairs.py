"""N-1-1: which pairs are listed, and that a swing starts from the grid as the first outage left it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, InputError
from ttc_gpu.arrays import take
from ttc_gpu.config import load_config
from ttc_gpu.contingency.build import build_contingencies
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.engine import Cases, Status, make_engine
from ttc_gpu.runs.event_study import event_study
from ttc_gpu.runs.resolve import with_case

DATA = Path(__file__).parents[1] / "data/areas"
GRID = read_case(DATA / "plants.raw", DATA / "plants.dyr")
CPU = BackendSpec("cpu", threads=1, dtype="float64")
FAULT = "fault.bus=5", "fault.trip=[3-5]", "fault.x_pu=0.02"
EVERY_KIND = "fault.first=['3-4:1',3-1,5-6,4-7]", "fault.first_generators=['1:2','2:1']"


def built(steady, **keys):
    return build_contingencies(GRID, FaultSpec(**keys), (), 5.0, steady=steady)


def model_of(*words, case=DATA / "plants.raw"):
    words = (f"case={case}", f"dynamics={DATA / 'plants.dyr'}", "criteria.window_s=0.6", *words)
    return event_study(with_case(load_config(["task=simulate", *words]))).model


def rows_of(model):
    own_s = np.array([fault.duration_s for fault in model.faults])
    return replace(Cases.base(model, len(own_s)), fault=np.arange(len(own_s)), duration_s=own_s)


def test_a_steady_pair_is_the_outage_of_both_and_stands_once():
    faults, notices = built(True, n1="all", n11=True)
    by_name = {fault.name: fault.stages for fault in faults}
    # Of the 66 pairs of 12 outages, four add a unit to its own transformer.
    assert len(by_name) == len({*by_name.values()}) == len(faults) == 12 + 66 - 4
    assert "trip 4-5 and trip 3-5" not in by_name and not any(fault.prior for fault in faults)
    assert by_name["trip 3-5 and trip 4-5"] == built(True, trip=["3-5", "4-5"])[0][0].stages
    assert by_name["trip 3-5 and lose 2:1"] == built(True, trip=["3-5"], trip_generators=["2:1"])[0][0].stages
    assert "62 pairs, from 12 first outages" in notices[0] and "NO redispatch" in notices[0]


def test_a_first_outage_goes_before_any_list_and_is_studied_alone_too():
    faults = built(False, each=["3-5", "4-7", {"bus": 7}], first=["4-7", "4-5"], at=[0])[0]
    assert (
        [fault.name for fault in faults[3:]]
        == [
            "no short circuit, trip 4-5",
            "after trip 4-7: bus 3, trip 3-5",  # and nothing on the dead transformer or its bus
            *(f"after trip 4-5: {fault.name}" for fault in faults[:3]),
        ]
    )


def test_what_cannot_be_run_is_named_or_refused(monkeypatch):
    notices = built(False, each=["3-5"], first=["4-5", "4-7"], islands="lose_generators")[1]
    assert "every pair that begins with trip 4-7: opening 4-7 islands bus 7" in notices[1]
    assert "after trip 4-5: bus 3, trip 3-5: opening 3-5, 4-5 islands bus 5, 6" in notices[2]
    notices = built(False, bus="3", trip=["3-5", "3-4:1"], reclose_s=0.5, first=["3-5"])[1]
    assert notices[-1].endswith("it closes a branch of the first outage")
    with pytest.raises(InputError, match="name the first outages"):
        built(True, each=["3-5"], n11=True)
    with pytest.raises(InputError, match=r"fault\.first: no branch 3-7"):
        built(True, n1="all", first=["3-7"])
    monkeypatch.setattr("ttc_gpu.contingency.pairs.MOST_CONTINGENCIES", 70)
    with pytest.raises(InputError, match=r"make 66 pairs, .* fault\.first .* fault\.min_kv"):
        built(True, n1="all", n11=True)


def test_the_swing_is_that_of_a_case_with_the_first_branch_out_of_service(tmp_path):
    line = "3,4,'1',0.01,0.1,0.05,150,150,150,0,0,0,0,"
    (tmp_path / "out.raw").write_text((DATA / "plants.raw").read_text().replace(line + "1", line + "0"))
    traces = []
    for model, row in (
        (model_of(*FAULT, "fault.first=['3-4:1']"), 2),
        (model_of(*FAULT, case=tmp_path / "out.raw"), 0),
    ):
        with make_engine(model, CPU) as engine:
            case = take(rows_of(model), [row])
            flow = engine.power_flow(case)
            swing = engine.transient(case, flow.intact)
            traces.append((flow.outage.vm, swing.v_end, swing.v_min, swing.spread))
    for paired, stored in zip(*traces, strict=True):
        np.testing.assert_allclose(paired, stored, atol=2e-5)


@pytest.mark.parametrize("loads", ["impedance", "{current:0.5,motor:0.2}"])
def test_every_kind_of_first_outage_starts_at_rest(loads):
    model = model_of("fault.bus=5", "fault.x_pu=1e9", f"load_model={loads}", *EVERY_KIND)
    with make_engine(model, CPU) as engine:
        flow = engine.power_flow(cases := rows_of(model))
        swing = engine.transient(cases, flow.intact)
    pairs = [n for n, fault in enumerate(model.faults) if fault.prior]
    assert len(pairs) == 6 and (swing.status[pairs] == Status.COMPLETED).all()
    for n in pairs:
        live = np.setdiff1d(range(7), model.faults[n].dead_buses)
        assert np.abs(flow.outage.vm - flow.intact.vm)[n, live].max() > 1e-4
        for vm in (swing.v_min, swing.v_end):
            np.testing.assert_allclose(vm[n, live], flow.outage.vm[n, live], atol=2e-6)


def test_a_first_outage_with_no_power_flow_is_not_run():
    model = model_of(*FAULT, "fault.first=[4-5]", "fault.trip=[]")
    cases = rows_of(model)
    cases.load_p[:, 4] = 5.5
    with make_engine(model, CPU) as engine:
        flow = engine.power_flow(cases)
        assert flow.intact.converged.all() and not flow.outage.converged[1]
        assert engine.transient(cases, flow.intact).status[2] == Status.NOT_RUN


def test_andes_starts_there_too():
    model = model_of(*FAULT, "fault.first=[4-7]", "fault.first_generators=['1:2']", "criteria.window_s=0.4")
    cases, swings = take(rows_of(model), [3, 4]), []
    for backend in (CPU, replace(CPU, name="andes", step_s=0.005)):
        with make_engine(model, backend) as engine:
            swings.append(engine.transient(cases, engine.power_flow(cases).intact))
    ours, theirs = swings
    assert all(model.faults[n].prior for n in cases.fault) and (theirs.status == Status.COMPLETED).all()
    np.testing.assert_allclose(ours.spread, theirs.spread, atol=1e-3)
    np.testing.assert_allclose(ours.v_end, theirs.v_end, atol=1e-3)


def test_the_reference_engine_does_not_count_a_machine_that_is_out_first():
    model = model_of(*FAULT, "fault.first=[5-6]", "criteria.window_s=0.3")
    case, spreads = take(rows_of(model), [2]), []
    for backend in (CPU, replace(CPU, name="torch", device="cpu")):
        with make_engine(model, backend) as engine:
            spreads.append(engine.transient(case, engine.power_flow(case).intact).spread)
    np.testing.assert_allclose(*spreads, atol=1e-9)


def test_the_step_is_fitted_to_the_intact_grid_even_if_a_pair_comes_first():
    words = *FAULT, "fault.first=[5-6]", "model=detailed"
    whole, pair = (
        model_of(*words, *more) for more in ([], ["system.exclude.contingencies=['bus 5','no *']"])
    )
    assert pair.faults[0].prior and pair.devices.longest_step_s == whole.devices.longest_step_s


def test_a_first_outage_that_is_not_listed_is_paired_in_either_order():
    def pairs(first):
        faults = ttc_gpu.load_study("model=steady", "fault=[4-5]", f"fault.first=[{first}]").model.faults
        return sorted(fault.trip for fault in faults if len(fault.trip) == 2)

    assert len(pairs("4-5,3-4")) == 1 and pairs("4-5,3-4") == pairs("3-4,4-5")


def test_a_unit_behind_a_step_up_is_named_with_it():
    study = ttc_gpu.load_study("model=steady", "fault=n1", "system.exclude.contingencies=['lose 30']")
    assert any("NOT studied: trip 2-30 (and the same outage as lose 30)" in each for each in study.notices)
