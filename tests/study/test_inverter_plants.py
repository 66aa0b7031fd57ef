"""Wind and solar plants as inverters, inverters in place of machines, and their MW as controls."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ttc_gpu.config.paths import DATA
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.criteria.registry import CriteriaSpec
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.dynamics.records import dyr_records
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.dynamics.substitutes import with_stand_ins
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.engine.transient.step_size import at_rest
from ttc_gpu.errors import InputError
from ttc_gpu.grid.model import DyrRecord
from ttc_gpu.models.library import built_in
from ttc_gpu.report.findings import models_run
from ttc_gpu.study.build import build_study
from ttc_gpu.study.settings import ControlSpec, InverterSpec, LimitsSpec, PickSpec, PlantSpec, SystemSpec

SHARED = Path(__file__).parents[2].parent / "shared"
GRID = read_case(next(p for p in DATA.glob("ieee39.*") if p.suffix != ".dyr"), DATA / "ieee39.dyr")
WIND = {"w": PlantSpec("wind", "17", 300, 0.4)}


def study(model="classical", grid=GRID, fault=None, **system):
    spec = SystemSpec(corridors={"c": [grid.branch_name(0)]}, **system)
    fault = fault or FaultSpec(bus=grid.buses.ids[0])
    return build_study(grid, spec, fault, CriteriaSpec(), DynamicsSpec(model=model))


def mw(**keys):
    return {"c": ControlSpec("generator_mw", **keys)}


def test_plants_start_at_rest_at_any_output():
    kinds = [("wind", "following"), ("solar", "following"), ("wind", "forming"), ("solar", "none")]
    plants = {
        f"p{n}{output}": PlantSpec(kind, "17", 50, output, inverter)
        for n, (kind, inverter) in enumerate(kinds)
        for output in (0, 0.3, 1)
    }
    built = study("detailed", plants=plants)
    counts = models_run(built.model)["dynamic_models"]
    assert [counts[name] for name in ("REGCA1", "REECA1", "REECB1", "REPCA1", "REGFMA1")] == [6, 3, 3, 6, 3]
    assert len(built.grid.machines) == len(GRID.machines) + 3
    assert sum("TYPICAL" in notice for notice in built.notices) == 3
    assert not [notice for notice in built.notices if "widened" in notice and "17:" in notice]
    memory = at_rest(built.model, built.model.devices.program, solve_base_case(built.grid, None))[1]
    assert np.abs(memory["balance"]).max() < 1e-8


@pytest.mark.parametrize("keys", [{"units": ["w"]}, {"bus": "17:w", "max": 300}, {"bus": "17"}])
def test_a_plant_is_curtailed_from_what_the_weather_gives(keys):
    built = study(plants=WIND, controls=mw(**keys))
    assert (built.lower[0], built.upper[0], built.base_dispatch[0]) == pytest.approx((0, 120, 120))
    assert built.cases(np.array([[50.0]])).gen_p[0, -1] * GRID.base_mva == pytest.approx(50)
    calm = study(plants={"w": replace(WIND["w"], output=0)}, controls=mw(**keys, min=20))
    assert (calm.lower[0], calm.upper[0]) == (0, 0)


def test_only_generators_are_picked():
    at = GRID.units_at("30")[0]
    kinds = tuple("DC line 1" if n == at else kind for n, kind in enumerate(GRID.generators.kinds))
    grid = replace(GRID, generators=replace(GRID.generators, kinds=kinds))
    assert {*study().control_names} - {*study(grid=grid, plants=WIND).control_names} == {"p30"}
    assert at not in study(grid=grid, controls=mw(areas=list({*GRID.buses.areas}))).controls[0].targets
    with pytest.raises(InputError, match="DC line 1"):
        study(grid=grid, controls=mw(bus="30"))


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the shared grids")
def test_an_inverter_and_the_machines_on_its_bus_are_separate_controls():
    grid = read_case(*(SHARED / f"grids/wecc240/case.{kind}" for kind in ("raw", "dyr")))
    built = study(grid=grid, controls=mw(bus="1032:S"), generators=PickSpec(buses=["1032"]))
    assert built.upper.tolist() == [638, 873 + 1050]


@pytest.mark.parametrize("kind", ["following", "forming"])
def test_a_share_leaves_the_power_flow_and_the_ranges(kind):
    fault = FaultSpec(trip_generators=["30:1"])
    as_given = {"fault": fault, "limits": LimitsSpec(unit_mw="case")}  # this case's MBASE are far too small
    whole, split = (
        study("detailed", inverters=InverterSpec(share=s, kind=kind), **as_given) for s in (0, 0.3)
    )
    before, after = (solve_base_case(each.grid, None) for each in (whole, split))
    assert np.allclose(before.vm, after.vm) and np.allclose(before.va, after.va)
    assert (whole.lower == split.lower).all() and (whole.upper == split.upper).all()
    x = whole.sample(1)
    at_buses = [np.bincount(each.grid.generators.bus, each.cases(x).gen_p[0]) for each in (whole, split)]
    assert np.allclose(*at_buses)
    inverters = slice(len(GRID.generators), None)
    off_slack = GRID.generators.bus != GRID.slack
    assert np.allclose(split.cases(x).gen_p[0, inverters], 0.3 * whole.cases(x).gen_p[0, off_slack])
    own = split.grid.machines.generator < len(GRID.generators)
    assert np.allclose(
        split.grid.machines.h[own], GRID.machines.h * np.where(GRID.machine_bus == GRID.slack, 1, 0.7)
    )
    assert (~own).sum() == off_slack.sum() * (kind == "forming")
    assert [split.grid.generator_name(g) for g in split.model.faults[0].trip_generators] == [
        "30:1",
        "30:1-INV",
    ]


def test_a_classical_share_is_named_a_negative_load():
    built = study(inverters=InverterSpec(share=0.2, buses=["30"]))
    assert [n for n in built.notices if "20% of each of 1 machines is REPLACED by a negative load" in n]
    for wrong in (InverterSpec(share=1), InverterSpec(share=0.1, buses=[GRID.buses.ids[GRID.slack]])):
        with pytest.raises(InputError, match=r"system\.inverters"):
            study(inverters=wrong)


@pytest.mark.parametrize(
    ("given", "run"),
    [
        ("REGCB1 REECD1 REPCA1", "REGCA1 REECA1 REPCA1"),
        ("REGCA1 REECB1 REPCC1", "REGCA1 REECB1"),
        ("REGFMB1", "REGFMA1"),
        ("REGCB1", ""),
        ("WT4G1 REECA1 REPCA1", ""),
    ],
)
def test_inverters_stand_in_only_where_they_fit(given, run):
    key = GRID.detailed.generator_keys[0]
    records = [r for r in dyr_records(GRID) if r.generator != key]
    records += [DyrRecord(name, key, 1j, ()) for name in given.split()]
    kept, notices = with_stand_ins(GRID, records, built_in(), "auto")
    assert [r.model for r in kept if r.generator == key] == run.split()
    assert all(f"1 {name} (" in " ".join(notices) for name in {*given.split()} - {*run.split()})
