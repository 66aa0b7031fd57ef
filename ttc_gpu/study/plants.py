"""Wind and solar plants."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ttc_gpu.dynamics.inverters import FOLLOWING, FOLLOWING_WIND, FORMING, Stacks
from ttc_gpu.grid import Generators, Grid
from ttc_gpu.study.settings import PlantSpec, SystemSpec
from ttc_gpu.text import naming
from ttc_gpu.validation import positive, require

POWER_FACTOR = 0.9  # a plant's MW over its MVA, which leaves current for Mvar and for a low voltage


def with_plants(grid: Grid, system: SystemSpec) -> Grid:
    """A plant is a generator with no machine and no Mvar. Plants come last, so no generator's index moves."""
    positive("system.load", system.load)
    parts = ("load_p", "load_q", "load_current", "load_admittance")
    buses = replace(grid.buses, **{name: getattr(grid.buses, name) * system.load for name in parts})
    grid = replace(grid, buses=buses)
    for name, plant in system.plants.items():
        with naming(f"system.plants.{name}"):
            _check(plant)
            bus, size = grid.bus(plant.bus), plant.mw / grid.base_mva
            require(bus != grid.slack, "a plant cannot be at the slack bus")
        p, kind = size * plant.output, f"{plant.kind} plant"
        grid = with_generator(grid, bus, name, kind, p=p, p_min=p, p_max=p, rating=size / POWER_FACTOR)
    return grid


def with_generator(grid: Grid, bus: int, unit: str, kind: str, **figures: Any) -> Grid:
    """One more, with no machine. The figures that are not given are 0."""
    own = {"bus": bus, "regulated_bus": bus, "units": unit, "kinds": kind}
    own |= {"regulates": False, "v_set": 1.0, "step_up_tap": 1.0} | figures
    columns: dict[str, Any] = {}
    for key in (field.name for field in fields(Generators)):
        column = [*getattr(grid.generators, key), own.get(key, 0.0)]
        columns[key] = tuple(column) if isinstance(column[0], str) else np.array(column)
    return replace(grid, generators=Generators(**columns))


def plant_sites(grid: Grid, system: SystemSpec) -> dict[str, int]:
    """Each plant's generator, in the grid that `with_plants` gave."""
    return {name: site for site, name in enumerate(system.plants, len(grid.generators) - len(system.plants))}


def plant_stacks(grid: Grid, system: SystemSpec) -> Stacks:
    return {
        site: FORMING
        if plant.inverter == "forming"
        else FOLLOWING_WIND
        if plant.kind == "wind"
        else FOLLOWING
        for site, plant in zip(plant_sites(grid, system).values(), system.plants.values(), strict=True)
        if plant.inverter != "none"
    }


def _check(plant: PlantSpec) -> None:
    require(plant.kind in ("wind", "solar"), f"kind must be wind or solar, not {plant.kind!r}")
    require(
        plant.inverter in ("following", "forming", "none"),
        f"inverter must be following, forming or none, not {plant.inverter!r}",
    )
    positive("mw", plant.mw)
    require(0 <= plant.output <= 1, f"output is a share of mw, from 0 to 1, not {plant.output}")
