"""What a contingency can open, close or lose. Each action is a key that lists equipment by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ttc_gpu.contingency.timeline import Switching, both_ends
from ttc_gpu.grid import Grid
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.validation import require

DC_LINE = "DC line"


@dataclass(frozen=True)
class Action:
    verb: str  # in a contingency's name
    switching: Callable[[Grid, Sequence[str]], Switching]


def branches_of(grid: Grid, names: Sequence[str]) -> list[int]:
    return list(dict.fromkeys(grid.branch(name)[0] for name in names))


def parallel_to(grid: Grid, branches: Sequence[int]) -> list[int]:
    """The other circuits between the same buses."""
    ends = ((grid.branches.from_bus[branch], grid.branches.to_bus[branch]) for branch in branches)
    circuits = (sorted({*grid.branches_at[a]} & {*grid.branches_at[b]}) for a, b in ends)
    return list(
        dict.fromkeys(
            other for own, group in zip(branches, circuits, strict=True) for other in group if other != own
        )
    )


def _trip(grid: Grid, names: Sequence[str]) -> Switching:
    return Switching(opens=both_ends(branches_of(grid, names)))


def _open_end(grid: Grid, names: Sequence[str]) -> Switching:
    return Switching(opens=[(branch, int(backwards)) for branch, backwards in map(grid.branch, names)])


def _close(grid: Grid, names: Sequence[str]) -> Switching:
    return Switching(closes=branches_of(grid, names))


def _trip_generators(grid: Grid, names: Sequence[str]) -> Switching:
    return Switching(generators=[unit for name in names for unit in grid.units_at(name)])


def _trip_loads(grid: Grid, names: Sequence[str]) -> Switching:
    buses = [*map(grid.bus, names)]
    idle = [bus for bus in buses if not (grid.buses.load_p[bus] or grid.buses.load_q[bus])]
    require(not idle, f"there is no load at bus {list_buses(grid, idle)}")
    return Switching(loads=buses)


def _block_dc(grid: Grid, names: Sequence[str]) -> Switching:
    kinds = grid.generators.kinds
    lines = sorted({kind.removeprefix(DC_LINE).strip() for kind in kinds if kind.startswith(DC_LINE)})
    choices = f"; choose from {', '.join(lines)}" if lines else ""
    for name in names:
        require(name in lines, f"no DC line {name} is in service{choices}")
    blocked = {f"{DC_LINE} {name}" for name in names}
    return Switching(generators=[unit for unit, kind in enumerate(kinds) if kind in blocked])


def _trip_buses(grid: Grid, names: Sequence[str]) -> Switching:
    return Switching(buses=[*map(grid.bus, names)])


# Fields of FaultSpec, which act at the clearing, and keys of a timed event
LOSSES = {
    "trip_generators": Action("lose", _trip_generators),
    "trip_loads": Action("shed", _trip_loads),
    "block_dc": Action("block", _block_dc),
    "trip_buses": Action("lose bus", _trip_buses),
}
OUTAGES = {"trip": Action("trip", _trip), **LOSSES}
ACTIONS = {
    **OUTAGES,
    "open_end": Action("open the first end of", _open_end),
    "close": Action("close", _close),
}
