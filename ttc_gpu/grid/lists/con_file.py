"""PSS/E's contingency file, as the tables that `fault.each` takes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from math import comb
from pathlib import Path

import numpy as np

from ttc_gpu.arrays import Ints
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.adjustments import Adjustments, Dispatch
from ttc_gpu.grid.lists.branch_names import stars, whole_element
from ttc_gpu.grid.lists.con_block import ADJUSTMENTS, Entry, read_block
from ttc_gpu.grid.lists.dispatch_block import read_dispatch
from ttc_gpu.grid.lists.keywords import BRANCH, DC_LINE, ELEMENTS, MACHINE, ORDERS, VERBS
from ttc_gpu.grid.lists.statements import NoEffect, Statement, block, statements
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.grid.model import GENERATOR, STAR
from ttc_gpu.validation import require

DEFAULTS = {
    "FIRSTLEVEL": 0,
    "UP": 1,
    "DOWN": -1,
    "": 0,
}  # in the order in which they act, with their direction


def read_con(path: Path, subsystems: Subsystems, most: int, notices: list[str]) -> list[tuple[str, Entry]]:
    """Each with its line, but for those that change nothing.

    A SKIP block takes branches out of the SINGLE and DOUBLE statements after it. DEFAULT DISPATCH holds for
    the whole file.
    """
    grid, found, skipped = subsystems.grid, list[tuple[str, Entry]](), set[int]()
    lines, defaults, lists_any = statements(path, grid, notices), dict[str, Dispatch | None](), False
    for words in lines:
        lists_any |= bool(words.sees("CONTINGENCY", *ORDERS))
        if words.takes("CONTINGENCY"):
            with words.refusing():
                name = contingency_name(words)
            if entry := read_block(subsystems, words, lines):
                found.append((f"line {words.line}", {"name": name, **entry}))
            else:
                words.note(f"contingency {name} changes nothing, so it is not run")
        elif words.takes("SKIP"):
            skipped |= _skipped(grid, words, lines)
        elif words.takes("DEFAULT"):
            with words.refusing():
                words.needs("DISPATCH")
                level = words.takes(*filter(None, DEFAULTS))
                words.ends()
                require(level not in defaults, "the file has this DEFAULT DISPATCH already")
            defaults[level] = read_dispatch(subsystems, words, lines, DEFAULTS[level])
        elif words.takes("CATEGORY"):  # only a label
            for each in block(lines, words):
                with each.refusing():
                    each.needs("VALUE")
        else:
            dispatch = read_dispatch(subsystems, words, lines) if words.takes_last("DISPATCH") else None
            with words.noting("it gives no contingency"):
                entries = [] if words.takes("END") else _automatic(subsystems, words, skipped, most)
                words.ends()
                found += [(f"line {words.line}", _dispatched(entry, [dispatch])) for entry in entries]
    require(lists_any, "it lists no contingency")
    if skipped:
        notices.append(
            f"{path.name} skips, in the lists that follow it, branch "
            f"{listed([*map(grid.branch_name, sorted(skipped))])}"
        )
    return [(place, _dispatched(entry, [*map(defaults.get, DEFAULTS)])) for place, entry in found]


def _dispatched(entry: Entry, blocks: list[Dispatch | None]) -> Entry:
    if not any(blocks):
        return entry
    own = entry.get(ADJUSTMENTS, Adjustments())
    return entry | {ADJUSTMENTS: replace(own, dispatch=(*own.dispatch, *filter(None, blocks)))}


def _skipped(grid: Grid, opening: Statement, lines: Iterator[Statement]) -> set[int]:
    with opening.refusing():
        opening.takes(*BRANCH)
        opening.ends()
    skipped = set[int]()
    for words in block(lines, opening):
        with words.refusing():
            words.takes(*BRANCH)
            skipped |= {grid.branch(each.name)[0] for each in words.branches(grid) if each.in_service}
            words.ends()
    return skipped


def contingency_name(opening: Statement) -> str:
    """The rest of the line. It may describe the outage, as in `P1 trip line 7-8`, but not state it."""
    parts = [opening.word("a name")]
    while opening:
        acts = opening.sees(*VERBS) and opening.sees(*ELEMENTS, ahead=1)
        placed = any(opening.sees("FROM", "AT", "TO", "BUS", *DC_LINE, ahead=n) for n in (1, 2, 3))
        if acts and (placed or (opening.sees_figure(ahead=2) and opening.sees_figure(ahead=3))):
            opening.refuse("put an action on a line of its own, or the whole name in quotes")
        parts.append(opening.word("a name"))
    return " ".join(parts) or opening.refuse("expected a name")


def _elements(grid: Grid, branches: Ints, skipped: set[int]) -> list[tuple[int, ...]]:
    """A three-winding transformer is one."""
    whole = (whole_element(grid, branch) for branch in branches.tolist())
    return [each for each in dict.fromkeys(whole) if not skipped & set(each)]


def _automatic(subsystems: Subsystems, words: Statement, skipped: set[int], most: int) -> list[Entry]:
    grid, order = subsystems.grid, words.needs("CONTINGENCY", *ORDERS, "END")
    kind, key = words.needs(*BRANCH, "TIES", *MACHINE, "BUSES"), "trip"
    words.takes("OUTAGE")
    ends: list[set[int]] = []
    if kind in MACHINE:
        own = subsystems.scope(words)[grid.generators.bus] & (np.array(grid.generators.kinds) == GENERATOR)
        key, names = "trip_generators", [[grid.generator_name(each)] for each in np.flatnonzero(own).tolist()]
    elif kind == "BUSES":
        picked = np.array(grid.buses.ids)[subsystems.scope(words)].tolist()
        key, names = "trip_buses", [[bus] for bus in picked if not bus.startswith(f"{STAR}_")]
    else:
        elements = _elements(
            grid, subsystems.ties(words) if kind == "TIES" else subsystems.inside(words), skipped
        )
        names = [[*map(grid.branch_name, each)] for each in elements]
        inner, buses = set(stars(grid)), np.c_[grid.branches.from_bus, grid.branches.to_bus]
        ends = [set(buses[list(each)].ravel().tolist()) - inner for each in elements]
    require(key == "trip" or order in ("SINGLE", "DOUBLE"), f"{order} is for branches")
    if order == "PARALLEL":
        groups = dict.fromkeys(tuple(n for n, other in enumerate(ends) if other == own) for own in ends)
        names = [[name for n in group for name in names[n]] for group in groups if len(group) > 1]
    elif order != "SINGLE":
        require(order != "DOUBLE" or comb(len(names), 2) <= most, f"more than the limit of {most:,} faults")
        pairs = combinations(range(len(names)), 2)
        names = [names[a] + names[b] for a, b in pairs if order == "DOUBLE" or ends[a] & ends[b]]
    if not names:
        words.ends()
        raise NoEffect("it picks too few such elements")
    return [{key: each} for each in names]
