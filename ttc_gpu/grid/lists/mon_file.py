"""PSS/E's monitored element file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.branch_names import Located
from ttc_gpu.grid.lists.con_block import Entry, read_block
from ttc_gpu.grid.lists.con_file import contingency_name
from ttc_gpu.grid.lists.keywords import BRANCH
from ttc_gpu.grid.lists.statements import Statement, block, in_service, statements
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.grid.model import STAR
from ttc_gpu.text import naming
from ttc_gpu.validation import band, require

_LIKE_A_RATING = re.compile(r"(RAT(E|ING)S?[ABC\d]?|LIM(IT)?S?)([=:].*)?|.*=.*|[\d.]*(MW|MVA)", re.IGNORECASE)
MOST_V_PU = 5.0
COUNTS_FOR_0 = "it counts for 0"
OWNERS = ("CA", "SC", "TP")  # a flowgate's control areas, security coordinator and providers: only labels


@dataclass(frozen=True)
class Flowgate:
    """With a rating, the MW of its branches together. Without, the current of each, at its own rating."""

    name: str
    branches: tuple[Located, ...]
    ratings_mw: tuple[float, ...]  # A, B and C, as far as given
    outage: Entry  # under which alone it holds; if that is empty, it holds before the fault
    place: str


@dataclass
class Monitored:
    v: Floats  # [N, 2], before the fault and after the outage; NaN where the file says nothing
    change_pu: Floats  # [N, 2]: the largest drop and rise
    branches: set[int] = field(default_factory=set)
    interfaces: dict[str, list[str]] = field(default_factory=dict)
    ratings_mw: dict[str, list[float]] = field(default_factory=dict)  # of interfaces, as a Flowgate's
    flowgates: list[Flowgate] = field(default_factory=list)
    # Of the flowgates' branches, by the study's ratings: before the fault and after the outage
    gate_currents: dict[int, tuple[float, float]] = field(default_factory=dict)
    spare_ties: dict[str, list[Located]] = field(default_factory=dict)  # count once a contingency closes them

    @property
    def lists_branches(self) -> bool:
        return bool(self.branches) or any(not gate.ratings_mw for gate in self.flowgates)


def read_mon(file: str | None, subsystems: Subsystems) -> Monitored:
    grid = subsystems.grid
    found = Monitored(np.full((len(grid.buses), 2), np.nan), np.full((len(grid.buses), 2), np.inf))
    if file:
        with naming(file):
            lines, monitors = statements(Path(file), grid, subsystems.notices), False
            for words in lines:
                if words.takes("END"):
                    with words.refusing():
                        words.ends()
                    continue
                monitors = True
                words.takes("MONITOR")
                if words.takes("FLOWGATE"):
                    _flowgate(subsystems, words, lines, found, file)
                elif words.takes("INTERFACE"):
                    _interface(grid, words, lines, found)
                elif words.left() == 1 and words.takes(*BRANCH):
                    found.branches |= _indices(grid, _listed(grid, words, lines, every_section=True))
                else:
                    with words.noting(COUNTS_FOR_0):
                        _statement(subsystems, words, found)
                        words.ends()
            require(monitors, "it monitors nothing")
    return found


def _indices(grid: Grid, branches: list[Located]) -> set[int]:
    return {grid.branch(each.name)[0] for each in branches if each.in_service}


def _statement(subsystems: Subsystems, words: Statement, found: Monitored) -> None:
    grid = subsystems.grid
    everywhere, kind = words.takes("ALL"), words.needs(*BRANCH, "TIES", "INTERFACE", "FLOWGATE", "VOLTAGES")
    if kind in ("INTERFACE", "FLOWGATE"):
        words.refuse("ALL is for branches")
    if kind == "VOLTAGES":
        return _voltages(subsystems, words, found)
    if kind == "TIES":
        picked = {*subsystems.ties(words).tolist()}
    elif everywhere:
        picked = {*range(len(grid.branches))}
    elif words.takes("IN") or (words.takes("FROM") and not words.sees("BUS") and not words.sees_figure()):
        picked = {*subsystems.inside(words).tolist()}
    else:
        picked = _indices(grid, in_service(words.branches(grid)))
    if not picked:
        words.note(f"it picks no branch, so {COUNTS_FOR_0}")
    found.branches |= picked
    return None


def _ratings(words: Statement) -> list[float]:
    if not words.takes("RATINGS"):
        return []
    ratings = [words.figure("a rating")]
    while words.sees_figure():
        ratings.append(words.figure("a rating"))
    words.takes("MW")
    require(min(ratings) >= 0, "a rating must be 0 or more")
    return ratings


def _interface(grid: Grid, opening: Statement, lines: Iterator[Statement], found: Monitored) -> None:
    with opening.refusing():
        name = opening.word("a name")
        require(name and name not in found.interfaces, f"interface {name!r} is unnamed, or defined twice")
        ratings = _ratings(opening)
        opening.ends()
    ties = _listed(grid, opening, lines)
    if live := [tie.name for tie in ties if tie.in_service]:
        found.interfaces[name] = live
    else:
        opening.note(f"interface {name} has no branch in service, so it is no corridor")
    if spares := [tie for tie in ties if not tie.in_service and tie.branch is not None]:
        found.spare_ties[name] = spares
    if ratings and (live or spares):
        found.ratings_mw[name] = ratings


def _flowgate(
    subsystems: Subsystems, opening: Statement, lines: Iterator[Statement], found: Monitored, file: str
) -> None:
    """A number, a description and a rating; its branches; and perhaps a CONTINGENCY block."""
    with opening.refusing():
        parts = [opening.word("a name")]
        while opening and not (opening.sees("RATINGS") and opening.sees_figure(ahead=1)):
            parts.append(opening.word("a description"))
        for part in parts[1:]:
            require(not _LIKE_A_RATING.fullmatch(part), f"{part} reads like a rating; write RATING 300 MW")
        name, ratings = " ".join(parts).strip(), _ratings(opening)
        opening.ends()
        require(all(name != gate.name for gate in found.flowgates), f"flowgate {name} is defined twice")
    rated, branches, outage = any(ratings), list[Located](), None
    for words in block(lines, opening):
        if words.takes("CONTINGENCY"):
            with words.refusing():
                require(outage is None, f"flowgate {name} has a contingency already")
                if words:
                    contingency_name(words)
            if not (outage := read_block(subsystems, words, lines)):
                words.note(f"this outage changes nothing, so flowgate {name} holds before the fault")
        elif not words.takes(*OWNERS):
            _add_listed(subsystems.grid, words, branches, every_section=not rated)
    if usable := tuple(each for each in branches if each.branch is not None):
        place = f"{file}: line {opening.line}"
        found.flowgates.append(Flowgate(name, usable, tuple(ratings) if rated else (), outage or {}, place))
    else:
        opening.note(f"flowgate {name} has no branch in service, so {COUNTS_FOR_0}")


def _voltages(subsystems: Subsystems, words: Statement, found: Monitored) -> None:
    """Where statements overlap, the tighter limit holds."""
    buses, kind = subsystems.grid.buses, words.needs("RANGE", "DEVIATION", "LIMITS")
    picked = subsystems.scope(words) & (buses.v_min > 0)  # no transformer's inner bus
    if kind == "DEVIATION":
        ends = [words.figure("a drop in pu"), words.figure("a rise in pu") if words else np.inf]
        require(min(ends) > 0, "a deviation must be above 0")
        require(all(end < 1 or end == np.inf for end in ends), "a deviation is in pu, and must be under 1")
        found.change_pu[picked] = np.minimum(found.change_pu[picked], ends)
        return
    low, high = buses.v_min[picked], buses.v_max[picked]
    if kind == "RANGE":
        low, high = np.array(
            band([words.figure("a voltage in pu"), words.figure("a voltage in pu") if words else np.inf])
        )
        # A decimal comma makes 0,95 the range from 0 to 95.
        require(
            high <= MOST_V_PU or high == np.inf, f"a voltage is in pu, with a decimal point, not {high:g}"
        )
    found.v[picked, 0], found.v[picked, 1] = (
        np.fmax(found.v[picked, 0], low),
        np.fmin(found.v[picked, 1], high),
    )


def _listed(
    grid: Grid, opening: Statement, lines: Iterator[Statement], every_section: bool = False
) -> list[Located]:
    branches: list[Located] = []
    for words in block(lines, opening):
        _add_listed(grid, words, branches, every_section)
    if not branches:
        opening.note(f"its block lists no branch, so {COUNTS_FOR_0}")
    return branches


def _add_listed(grid: Grid, words: Statement, branches: list[Located], every_section: bool) -> None:
    """Of a three-winding transformer, the winding at the first bus named; so too for a line's MW."""
    with words.noting(COUNTS_FOR_0):
        words.takes("MONITOR")
        words.takes(*BRANCH)
        found = words.branches(grid)
        words.ends()
        found = found if every_section and STAR not in found[0].name else found[:1]
        require(found[0] not in branches, "this branch is listed twice")
        branches += found
        in_service(found)
