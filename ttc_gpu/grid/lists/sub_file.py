"""PSS/E's subsystem file, and the words by which all three files pick buses."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ttc_gpu.arrays import Flags, Ints
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.branch_names import stars, windings
from ttc_gpu.grid.lists.keywords import PICKS, SUBSYSTEM
from ttc_gpu.grid.lists.statements import NoEffect, Statement, block, statements
from ttc_gpu.text import naming, number
from ttc_gpu.validation import require

KINDS = {"BUS": "ids", "ARE": "areas", "ZON": "zones", "OWN": "owners"}


@dataclass(frozen=True, eq=False)
class Scale:
    """How a subsystem takes part in a transfer or a dispatch."""

    by: str  # GENERATION, in proportion to output; LOAD; or, by each unit's room, EXPORT or IMPORT
    excepted: Flags  # buses
    least_p_max: float = -np.inf  # only larger units move

    def movable(self, grid: Grid) -> Flags:
        """Of the generators."""
        return ~self.excepted[grid.generators.bus] & (grid.generators.p_max > self.least_p_max)


@dataclass
class Subsystems:
    grid: Grid
    buses: dict[str, Flags] = field(default_factory=dict)  # by name, in capitals
    shares: dict[str, dict[int, float]] = field(default_factory=dict)  # of buses in a transfer, where given
    notices: list[str] = field(default_factory=list)
    scales: dict[str, Scale] = field(default_factory=dict)

    def named(self, name: str) -> Flags:
        hint = nearest(name.upper(), self.buses) if self.buses else "; give system.sub a sub file"
        require(name.upper() in self.buses, f"no subsystem {name}{hint}")
        return self.buses[name.upper()]

    def pick(self, words: Statement) -> tuple[str, Flags]:
        """One of PICKS with its figures. Returns its kind too."""
        keyword, buses = words.needs(*PICKS), self.grid.buses
        if keyword == "BUS":
            picked = np.zeros(len(buses), dtype=bool)
            try:
                picked[words.bus(self.grid)] = True
            except NoEffect as cause:
                words.note(f"{cause}, so it counts for 0")
            return "ids", picked
        kind = KINDS.get(keyword[:3], "kv")
        low = words.figure("a number")
        high = words.figure("a second number") if keyword in PICKS[5:] else low
        require(low <= high, f"{keyword} {low:g} {high:g}: the bounds are reversed")
        values = buses.kv if kind == "kv" else np.array([*map(number, getattr(buses, kind))])
        picked = (low - 1e-6 <= values) & (values <= high + 1e-6)
        if not picked.any():
            bounds = " to ".join(f"{end:g}" for end in dict.fromkeys((low, high)))
            words.note(f"no bus in service is in {keyword.lower()} {bounds}, so it counts for 0")
        return kind, picked

    def scope(self, words: Statement) -> Flags:
        """ALL BUSES, SUBSYSTEM name or a pick, which KV or KVRANGE may narrow."""
        words.takes("IN", "FROM")
        if words.takes("ALL"):
            words.takes("BUSES")
            picked = np.ones(len(self.grid.buses), dtype=bool)
        else:
            picked = self.named(words.word("a name")) if words.takes(*SUBSYSTEM) else self.pick(words)[1]
        while words.takes("IN") or words.sees("KV", "KVRANGE"):
            picked = picked & self.pick(words)[1]
        return picked

    def _with_stars(self, picked: Flags, least: int = 2) -> Flags:
        """A three-winding transformer is inside if `least` of its buses are."""
        grid, picked = self.grid, picked.copy()
        for star in stars(grid):
            picked[star] = picked[grid.branches.from_bus[windings(grid, star)]].sum() >= least
        return picked

    def inside(self, words: Statement) -> Ints:
        """3WLOWVOLTAGE adds each three-winding transformer whose bus of the lowest kV is inside."""
        picked, branches = self._with_stars(self.scope(words)), self.grid.branches
        inside = picked[branches.from_bus] & picked[branches.to_bus]
        for star in stars(self.grid) if words.takes("3WLOWVOLTAGE") else ():
            legs = windings(self.grid, star)
            buses = branches.from_bus[legs]
            kv = self.grid.buses.kv[buses]
            inside[legs] |= picked[buses[kv == kv.min()]].any()
        return np.flatnonzero(inside)

    def ties(self, words: Statement) -> Ints:
        one, branches = self._with_stars(self.scope(words)), self.grid.branches
        # A transformer with one bus on each side is a tie, wherever its third is.
        other = self._with_stars(self.scope(words), least=1) & ~one if words.takes("TO") else ~one
        start, end = branches.from_bus, branches.to_bus
        return np.flatnonzero((one[start] & other[end]) | (other[start] & one[end]))


def read_sub(file: str | None, grid: Grid) -> Subsystems:
    found = Subsystems(grid)
    if file:
        with naming(file):
            lines = statements(Path(file), grid, found.notices)
            for opening in lines:
                with opening.refusing():
                    if opening.takes("END"):
                        opening.ends()
                        continue
                    opening.needs(*SUBSYSTEM)
                    name = opening.word("a name").upper()
                    require(name not in found.buses, f"subsystem {name} is defined twice")
                picked = _group(found, name, opening, lines, joined=False)
                if not picked.any():
                    opening.note(f"subsystem {name} holds no bus")
                with opening.refusing():
                    require(
                        not (name in found.shares and name in found.scales),
                        f"subsystem {name} has both PARTICIPATE and SCALE; keep one",
                    )
                found.buses[name] = picked
            require(found.buses, "it defines no subsystem")
    return found


def _group(
    found: Subsystems, name: str, opening: Statement, lines: Iterator[Statement], joined: bool
) -> Flags:
    """Picks add up. Only in a JOIN do their kinds narrow one another."""
    nothing = np.zeros(len(found.grid.buses), dtype=bool)
    kinds: dict[str, Flags] = {}
    joins, skipped = nothing, nothing
    words = opening
    while not (words and words.takes("END")):
        if not words:
            if (following := next(lines, None)) is None:
                raise InputError(f"line {opening.line}: its block has no END")
            words = following
        elif not joined and words.takes("JOIN"):
            if words and not words.sees(*PICKS, "SKIP", "EXCEPT", "END"):
                words.word("a name")
            joins = joins | _group(found, name, words, lines, joined=True)
        elif not joined and words.takes("PARTICIPATE"):
            _add_shares(found.grid, words, lines, found.shares.setdefault(name, {}))
            joins = joins | np.isin(np.arange(len(nothing)), list(found.shares[name]))
        elif not joined and words.takes("SCALE"):
            with words.refusing():
                require(name not in found.scales, f"subsystem {name} has a SCALE already")
            found.scales[name] = _scale(found, words, lines)
        else:
            with words.refusing():
                skips = words.takes("SKIP", "EXCEPT")
                kind, picked = found.pick(words)
            if skips:
                skipped = skipped | picked
            else:
                kinds[kind] = kinds.get(kind, nothing) | picked
    with words.refusing():
        words.ends()
    if joined:
        return np.all(list(kinds.values()) or [nothing], axis=0) & ~skipped
    if len(kinds) > 1:
        found.notices.append(
            f"Subsystem {name} mixes kinds outside a JOIN, so it is all of them together"
            + ", with every bus of its kV in the whole case" * ("kv" in kinds)
            + ". In a JOIN they would narrow one another"
        )
    return (np.any([joins, *kinds.values()], axis=0)) & ~skipped


def _scale(found: Subsystems, words: Statement, lines: Iterator[Statement]) -> Scale:
    """ALL GENERATION, LOAD, FOR EXPORT or FOR IMPORT, and what may follow."""
    least_mw, excepted = -np.inf, np.zeros(len(found.grid.buses), dtype=bool)
    with words.refusing():
        words.needs("ALL")
        by = words.needs("EXPORT", "IMPORT") if words.takes("FOR") else words.needs("GENERATION", "LOAD")
        if by != "LOAD" and words.takes("WITH"):
            words.needs("PMAX")
            words.needs("GREATER")
            least_mw = words.figure("MW")
            words.takes("MW")
        _include(words)
        excepts = words.takes("EXCEPT")
        words.ends()
    for each in block(lines, words) if excepts else ():
        with each.refusing():
            excepted |= found.scope(each)
            each.ends()
    return Scale(by, excepted, least_mw / found.grid.base_mva)


def _include(words: Statement) -> None:
    """Every load is scaled anyway, conforming or not."""
    if words.takes("INCLUDE") and words.needs("OFFLINE", "NONCONFORMING") == "OFFLINE":
        words.note("INCLUDE OFFLINE is NOT used: a unit that is out of service counts for 0")


def _add_shares(grid: Grid, opening: Statement, lines: Iterator[Statement], shares: dict[int, float]) -> None:
    with opening.refusing():
        _include(opening)
        opening.ends()
    for words in block(lines, opening):
        with words.noting("it counts for 0"):
            words.needs("BUS")
            bus, share = words.bus(grid), words.figure("a factor")
            words.takes("MW")
            words.ends()
            require(share >= 0, f"a factor must be 0 or more, not {share:g}")
            require(bus not in shares, f"bus {grid.buses.ids[bus]} has a factor already")
            shares[bus] = share
