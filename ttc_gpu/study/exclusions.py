"""`system.exclude`: the contingencies, branches and buses that a user takes out of a study."""

import re
from collections.abc import Sequence
from contextlib import suppress

from ttc_gpu.contingency.islands import island_of
from ttc_gpu.engine import Contingency, Stage
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.branch_names import whole_element
from ttc_gpu.study.existing import Excluded
from ttc_gpu.study.settings import ExcludeSpec
from ttc_gpu.text import naming
from ttc_gpu.validation import require


def excluding(
    grid: Grid, spec: ExcludeSpec, faults: Sequence[Contingency]
) -> tuple[tuple[Contingency, ...], Excluded, list[str]]:
    """The contingencies that remain, the elements that are not checked, and notices of both."""
    with naming("system.exclude.contingencies"):
        dropped = {name for entry in spec.contingencies for name in contingencies_named(grid, entry, faults)}
        require(len(dropped) < len(faults), "no contingency would be left")
    with naming("system.exclude.branches"):
        branches = sorted({grid.branch(name)[0] for name in spec.branches})
    with naming("system.exclude.buses"):
        buses = sorted({grid.bus(name) for name in spec.buses})
    lists = {
        "NOT studied: ": [
            fault.name + f" (and the same outage as {', '.join(fault.aliases)})" * bool(fault.aliases)
            for fault in faults
            if fault.name in dropped
        ],
        "NOT checked: the rating of branch ": [*map(grid.branch_name, branches)],
        "NOT checked: the voltage and Mvar at bus ": [grid.buses.ids[bus] for bus in buses],
    }
    notices = [f"Excluded, and so {what}{'; '.join(names)}" for what, names in lists.items() if names]
    kept = tuple(fault for fault in faults if fault.name not in dropped)
    return kept, Excluded(tuple(buses), tuple(branches)), notices


def contingencies_named(grid: Grid, entry: str, faults: Sequence[Contingency]) -> list[str]:
    """A list's label stands for each place at which it is faulted, and a branch for its outage alone."""
    pattern = re.compile(
        ".*".join(map(re.escape, entry.strip().split("*"))) + r"([,:] .*| \(fault at .*)?", re.IGNORECASE
    )
    names = [fault.name for fault in faults if any(map(pattern.fullmatch, (fault.name, *fault.aliases)))]
    with suppress(InputError):
        branch = grid.branch(entry)[0]
        for opened in {(branch,), whole_element(grid, branch)}:
            # A radial branch's outage is the loss of what lies beyond it, on which it stays closed.
            beyond = tuple(island_of(grid, Stage(0.0, trip=opened)).tolist())
            names += [
                fault.name
                for fault in faults
                if fault.dead_buses == beyond
                and ({*fault.trip} < {*opened} if beyond else fault.trip == opened)
                and _is_plain(grid, fault)
            ]
    if not names:
        raise InputError(f"no contingency {entry}{nearest(entry, [fault.name for fault in faults])}")
    return names


def _is_plain(grid: Grid, fault: Contingency) -> bool:
    """It loses and changes nothing beyond what its branch takes along."""
    lost_at = {*fault.trip_loads, *grid.generators.bus[list(fault.trip_generators)].tolist()}
    return not (fault.close or fault.changes or fault.prior) and lost_at <= {*fault.dead_buses}
