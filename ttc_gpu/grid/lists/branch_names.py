"""From the buses and the circuit that a list gives to the case's branches, in service or not."""

from typing import NamedTuple

from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import STAR


class Located(NamedTuple):
    name: str  # from the bus that was named first
    branch: int | None  # as grid/spares.py numbers it; None if it cannot be closed
    backwards: bool
    in_service: bool


def is_star(grid: Grid, bus: int) -> bool:
    return grid.buses.ids[bus].startswith(f"{STAR}_")


def stars(grid: Grid) -> list[int]:
    """The inner buses of three-winding transformers."""
    return [bus for bus in range(len(grid.buses)) if is_star(grid, bus)]


def windings(grid: Grid, star: int) -> list[int]:
    return list(grid.branches_at[star])


def whole_element(grid: Grid, branch: int) -> tuple[int, ...]:
    """The branch, or all the windings of the three-winding transformer that it is part of."""
    end = int(grid.branches.to_bus[branch])
    return tuple(windings(grid, end)) if is_star(grid, end) else (branch,)


def located(grid: Grid, buses: list[str], circuit: str) -> list[Located]:
    """A branch, a line's sections or a transformer's three windings. That at the first bus comes first."""
    if len(buses) == 3:
        return _windings(grid, buses, circuit)
    start, end = buses
    if found := _between(grid, start, end).get(circuit.upper()):
        return [found]
    for ends, step in (((start, end), 1), ((end, start), -1)):
        if along := grid.equipment.sections.get((*ends, circuit.upper()), ())[::step]:
            return [_section(grid, *along[n : n + 2]) for n in range(len(along) - 1)]
    grid.branch(f"{start}-{end}:{circuit}")  # which refuses it, and names the nearest
    raise InputError(f"no branch {start}-{end}:{circuit} in {grid.name}")


def _between(grid: Grid, start: str, end: str) -> dict[str, Located]:
    """By circuit, in capitals."""
    equipment, found = grid.equipment, dict[str, Located]()
    for *_, circuit in equipment.idle_between.get(frozenset((start, end)), ()):
        found[circuit.upper()] = Located(f"{start}-{end}:{circuit}", None, False, False)
    if start in equipment.idle_buses or end in equipment.idle_buses:
        return found
    ends, spares = (grid.bus(start), grid.bus(end)), equipment.spares
    for backwards, (a, b) in ((False, ends), (True, ends[::-1])):
        for n in grid.between(a, b).tolist():
            found[grid.branches.circuits[n].upper()] = Located(
                grid.branch_name(n, backwards), n, backwards, True
            )
        if spares is not None:
            for n in ((spares.from_bus == a) & (spares.to_bus == b)).nonzero()[0].tolist():
                key = spares.circuits[n].upper()
                found[key] = found[key]._replace(branch=len(grid.branches) + n, backwards=backwards)
    return found


def _section(grid: Grid, start: str, end: str) -> Located:
    found = list(_between(grid, start, end).values())
    if len(found) != 1:
        raise InputError(f"the case has {len(found)} branches from {start} to {end}, a section of this line")
    return found[0]


def _windings(grid: Grid, buses: list[str], circuit: str) -> list[Located]:
    for star in (*grid.buses.ids, *grid.equipment.idle_buses):
        own = star.split("_", 4)[1:] if star.startswith(f"{STAR}_") else []
        if sorted(own[:3]) == sorted(buses) and own[3].upper() == circuit.upper():
            in_order = sorted(own[:3], key=lambda bus: bus != buses[0])
            return [leg for bus in in_order for leg in _between(grid, bus, star).values()]
    raise InputError(f"no three-winding transformer {'-'.join(buses)}:{circuit} in {grid.name}")
