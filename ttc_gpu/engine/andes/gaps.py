"""What our own engine runs and ANDES cannot. With any of it, ANDES runs nothing."""

import numpy as np

from ttc_gpu.engine.andes.detailed import Devices
from ttc_gpu.engine.andes.load_laws import motor_buses, static_buses
from ttc_gpu.engine.power_flow.changes import load_factors
from ttc_gpu.engine.types import Cases, Model
from ttc_gpu.grid.validate import list_buses


def gaps_of(model: Model, detailed: Devices | None) -> tuple[str, ...]:
    """Those of the records, and then, from the program that we run, the devices that have no record."""
    gaps, grid = list(detailed.gaps if detailed else ()), model.grid
    if model.devices is None:
        return tuple(gaps)
    program, count, source = model.devices.program, len(grid.generators), grid.detailed
    driven = np.setdiff1d(np.flatnonzero(program.sourced[:count]), grid.machines.generator).tolist()
    if detailed and detailed.gaps and source:
        recorded = {record.generator for record in source.records}
        keys = dict(enumerate(source.generator_keys))
        driven = [generator for generator in driven if keys.get(generator) not in recorded]
    if driven:
        buses = list_buses(grid, np.unique(grid.generators.bus[driven]).tolist())
        gaps.append(f"The ANDES check does not take the inverters at bus {buses}: {len(driven)} left out")
    known = static_buses(model).astype(int) + motor_buses(model) * bool(model.loads.motor_figures)
    if len(others := np.flatnonzero(np.bincount(program.site_bus[count:], minlength=len(known)) != known)):
        gaps.append(
            f"The ANDES check does not take the load models at bus {list_buses(grid, others.tolist())}"
        )
    outages, case = [fault.stages[-1] for fault in model.faults if fault.changes], Cases.base(model)
    scaled = np.zeros(len(grid.buses), dtype=bool)
    for stage in outages if model.loads.motor else ():
        scaled |= (load_factors(grid, stage, case) != 1) & ~np.isin(np.arange(len(scaled)), stage.trip_loads)
    if len(motors := np.flatnonzero(scaled & motor_buses(model))):
        buses = list_buses(grid, motors.tolist())
        gaps.append(f"The ANDES check does not take a contingency that changes the motor load at bus {buses}")
    return tuple(gaps)
