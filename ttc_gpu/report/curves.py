"""One run's curves as a table: from t = 0, with times that only rise."""

from math import isfinite

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.engine import Cases, Fault, Model, Solution, Trace
from ttc_gpu.engine.transient.device_start import DeviceStarter
from ttc_gpu.engine.transient.settled import Settling
from ttc_gpu.grid import Grid
from ttc_gpu.models.interpret import started

AFTER_S = 1e-6  # from the row before a switching to the row after it
INTERVALS_S = (0.005, 0.01, 0.02, 0.05)
MOST_CELLS = 1_000_000  # about 10 MB
MACHINE_COLUMNS = {"delta": "delta_deg", "speed": "speed_pu", "efd": "efd_pu", "pm": "pm_pu"}


def from_centre_deg(grid: Grid, delta: Floats) -> Floats:
    """Angles [T, M] from the centre of inertia of the machines that stay on line, or from an infinite bus."""
    stays = ~np.isnan(delta).any(axis=0)
    return np.degrees(delta - np.average(delta[:, stays], axis=1, weights=grid.machines.h[stays])[:, None])


def widest_order(angles: Floats) -> list[int]:
    """The machines on line when they were furthest apart, from the last to the first."""
    widest = angles[(np.nanmax(angles, axis=1) - np.nanmin(angles, axis=1)).argmax()]
    return [int(machine) for machine in widest.argsort() if not np.isnan(widest[machine])]


def switchings_s(model: Model, fault: Fault) -> list[float]:
    if not (isfinite(fault.x_pu) or fault.switches or fault.needs_devices):
        return []
    return sorted({round(model.start_s + t_s, 9) for t_s in fault.times_s()})


def curves_table(model: Model, case: Cases, intact: Solution, trace: Trace, ran: bool) -> pd.DataFrame:
    """Every step of the run. One that never `ran` has only the row at t = 0."""
    grid, fault = model.grid, model.faults[case.fault[0]]
    if fault.prior:
        case, intact = Settling(model)(case, intact)
    units = [
        f"{grid.buses.ids[grid.generators.bus[g]]}_{grid.generators.units[g]}"
        for g in grid.machines.generator
    ]
    signals = {"delta": np.degrees(trace.delta), **trace.signals}
    rest = _at_rest(model, case, intact) if trace.signals else {}
    rest["delta"] = signals["delta"][0] if len(trace.t_s) else np.full(len(units), np.nan)
    names = [
        f"{MACHINE_COLUMNS[name]}_{unit}" for name in MACHINE_COLUMNS if name in signals for unit in units
    ]
    kinds = [name for name in MACHINE_COLUMNS if name in signals]
    before = np.concatenate([*(rest[name] for name in kinds), intact.vm[0]])
    rows = np.vstack([before, before, np.hstack([*(signals[name] for name in kinds), trace.vm])])

    t_s = np.r_[0.0, model.start_s, trace.t_s].round(9)
    again = np.r_[False, np.diff(t_s) == 0]
    kept = ~(again & np.r_[again[1:], False])  # of the samples at one instant, the first and the last
    t_s = (t_s + AFTER_S * again).round(9)
    kept[kept] = np.r_[True, t_s[kept][1:] > np.maximum.accumulate(t_s[kept])[:-1]]
    kept[1:] &= ran
    for begins_s, stage in zip(fault.times_s(), fault.stages, strict=True):
        lost = np.tile(np.isin(grid.machines.generator, stage.trip_generators), len(kinds))
        rows[np.ix_(t_s > round(model.start_s + begins_s, 9), np.flatnonzero(lost))] = np.nan
    if fault.prior:
        lost = np.tile(np.isin(grid.machines.generator, fault.prior.trip_generators), len(kinds))
        rows[:, np.flatnonzero(lost)] = np.nan
    columns = ["t_s", *names, *(f"v_pu_{bus}" for bus in grid.buses.ids)]
    return pd.DataFrame(np.c_[t_s, rows][kept], columns=columns)


def _at_rest(model: Model, case: Cases, intact: Solution) -> dict[str, Floats]:
    """A trace begins with the fault on, when a static exciter has already jumped."""
    assert model.devices
    program = model.devices.program
    start = DeviceStarter(model, program, model.devices.longest_step_s)(case, intact)
    signal = started(program, start.p, start.q, start.v)["signal"][0]
    return {name: signal[program.slots(name, model.grid.machines.generator)] for name in MACHINE_COLUMNS}


def thinned(curves: pd.DataFrame, switchings: list[float]) -> pd.DataFrame:
    """At round times, as close as the file's size allows, and on both sides of each switching."""
    t_s = curves["t_s"].to_numpy()
    fitting = (each for each in INTERVALS_S if t_s[-1] / each * curves.shape[1] <= MOST_CELLS)
    regular = np.arange(0, t_s[-1], next(fitting, INTERVALS_S[-1]))
    times = np.unique(np.r_[regular, switchings, np.add(switchings, AFTER_S), t_s[-1]].round(9))
    times = times[times <= t_s[-1]]
    return pd.DataFrame(
        {"t_s": times}
        | {
            name: np.interp(times, t_s, curves[name]).round(8 if name.startswith("speed") else 6) + 0.0
            for name in curves.columns[1:]
        }
    )
