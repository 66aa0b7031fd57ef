"""Voltage set points as controls. Each is of one regulated bus, and moves every plant that regulates it."""

from collections.abc import Sequence

import numpy as np

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.engine.network.admittance import scheduled_voltages
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.model import GENERATOR
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.study.study import Control
from ttc_gpu.validation import band, require

KIND = "voltage_pu"
PLAUSIBLE_PU = (0.5, 1.5)  # beyond these, a figure is in kV or in percent
NOT_MOVED = "The voltage set points stay as the case has them: only a search or a given dispatch moves them"


def named_set_point(grid: Grid, name: str, buses: Sequence[int], ends: Sequence[float]) -> Control:
    found = sorted({_regulated_bus(grid, bus) for bus in buses})
    require(
        len(found) == 1,
        f"it takes the set point of one bus, not those of {list_buses(grid, found)}; "
        "system.generators.v_pu gives many a control each",
    )
    return _control(name, found[0], *_checked(ends))


def _regulated_bus(grid: Grid, bus: int) -> int:
    """A bus that is regulated means itself. Any other means the bus that its plant regulates."""
    g = grid.generators
    if bus in g.regulated_bus[g.regulates]:
        return bus
    require(grid.holds_voltage[bus], f"nothing regulates the voltage at bus {grid.buses.ids[bus]}")
    return int(g.regulated_bus[g.regulates & (g.bus == bus)][0])


def picked_set_points(
    grid: Grid, picked: Flags, ends: Sequence[float], others: Sequence[Control]
) -> list[Control]:
    """Of the generators at the buses picked, unless another control has it. No SVC's or STATCOM's."""
    g, (low, high) = grid.generators, _checked(ends)
    targets = g.regulated_bus[picked[g.bus] & g.regulates & (np.array(g.kinds) == GENERATOR)]
    require(len(targets), "no generator picked regulates a voltage")
    free = np.setdiff1d(targets, [bus for bus, _ in _by_bus(others)]).tolist()
    return [_control(f"v{grid.buses.ids[bus]}", bus, low, high) for bus in free]


def _checked(ends: Sequence[float]) -> tuple[float, float]:
    (low, high), (least, most) = band(ends), PLAUSIBLE_PU
    require(
        least <= low and high <= most,
        f"a set point is in per unit, from {least:g} to {most:g}; not {low:g} to {high:g}",
    )
    return low, high


def _control(name: str, bus: int, low: float, high: float) -> Control:
    return Control(name, KIND, low, high, np.array([bus]), np.ones(1), np.zeros(1))


def _by_bus(controls: Sequence[Control]) -> list[tuple[int, Control]]:
    return [(int(control.targets[0]), control) for control in controls if control.kind == KIND]


def require_one_a_bus(grid: Grid, controls: Sequence[Control]) -> None:
    first: dict[int, Control] = {}
    for bus, control in _by_bus(controls):
        require(
            first.setdefault(bus, control) is control,
            f"system.controls: {first[bus].name} and {control.name} both set the voltage at bus "
            f"{grid.buses.ids[bus]}; keep one, which moves every plant that regulates it",
        )


def set_point_ranges(grid: Grid, controls: Sequence[Control]) -> Floats:
    """[N, 2]: the least and the most that each bus's set point can be, the case's own included."""
    ranges = np.tile(scheduled_voltages(grid)[:, None], 2)
    for bus, control in _by_bus(controls):
        ranges[bus] = min(ranges[bus, 0], control.lower), max(ranges[bus, 1], control.upper)
    return ranges


def set_point_notices(grid: Grid, controls: Sequence[Control]) -> list[str]:
    g, own, remote, outside = grid.generators, scheduled_voltages(grid), [], []
    for bus, control in _by_bus(controls):
        if (plants := np.unique(g.bus[g.regulates & (g.regulated_bus == bus)]).tolist()) != [bus]:
            names = " and ".join(grid.buses.ids[plant] for plant in plants)
            remote.append(f"{control.name} (bus {grid.buses.ids[bus]}, from {names})")
        if not control.lower <= own[bus] <= control.upper:
            outside.append(f"{control.name} ({own[bus]:g} pu)")
    words = {
        "A set point is of the bus regulated, and moves every plant that regulates it": remote,
        "The case's own set point is outside its control's range, so the nearest end stands for it": outside,
    }
    return [f"{text}: {listed(names)}" for text, names in words.items() if names]
