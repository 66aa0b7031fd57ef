"""`system.upgrades`: equipment and protection that the case does not have yet."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isclose, isfinite
from typing import Any

import numpy as np

from ttc_gpu.contingency.islands import sources
from ttc_gpu.contingency.keys import typed
from ttc_gpu.engine import Contingency
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.engine.contingency import Stage
from ttc_gpu.errors import nearest
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.study.exclusions import contingencies_named
from ttc_gpu.study.plants import with_generator, with_plants
from ttc_gpu.study.ratings import build_limits
from ttc_gpu.study.settings import SystemSpec
from ttc_gpu.study.study import Limits, Study
from ttc_gpu.study.switching import ADDED_STATCOM
from ttc_gpu.text import naming
from ttc_gpu.validation import require

KINDS = ("rating", "mvar", "capacitor", "statcom", "clearing", "trip")
KEYS = {"kind": str, "at": str, "size": float, "under": str}
SHORTEST_FAULT_S = 1e-3
ADDED = "Not in the case, but added to it"
CAVEATS = {
    "mvar": "More Mvar at a unit widens its range in the power flows; its exciter's limits stay as they are",
    "statcom": "A STATCOM holds its bus's voltage in the power flows. It has no dynamic model, so in the "
    "swing it keeps the admittance that it had before the fault. Its own loss is NOT studied",
    "capacitor": "An added capacitor or reactor stays in under every contingency but the loss of its bus",
    "clearing": "Faster clearing moves only the primary breakers, with whatever is timed at that instant. "
    "Other switchings, such as a backup's or a far end's, keep their times from the strike",
}


@dataclass(frozen=True)
class Upgrade:
    kind: str
    at: str = ""  # a branch, an interface, a flowgate, a bus or a unit
    size: float = 0.0  # MVA or MW of a rating, Mvar, or cycles
    under: str = ""  # the contingencies of a clearing or a trip; blank for all
    rating_unit: str = field(default="", compare=False)  # where it is known; a name alone does not tell

    @classmethod
    def of(cls, entry: Any) -> "Upgrade":
        example = "{kind: capacitor, at: 15, size: 100}"
        require(isinstance(entry, Mapping), f"expected a table such as {example}, not {entry}")
        keys = typed({key: value for key, value in entry.items() if value is not None}, KEYS)
        kind = keys["kind"] = keys.get("kind", "").strip().lower()
        require(kind in KINDS, f"kind: must be one of {', '.join(KINDS)}, not {kind!r}{nearest(kind, KINDS)}")
        require("size" in keys, "size: give one" + ", in cycles" * (kind in ("clearing", "trip")))
        own = cls(**keys)
        require(isfinite(own.size), f"size: must be a finite number, not {own.size}")
        if kind in ("mvar", "capacitor"):
            require(own.size, "size: must not be 0")
        elif kind == "trip":
            require(own.size >= 0, f"size: the cycles after the clearing must be 0 or more, not {own.size:g}")
        else:
            require(own.size > 0, f"size: must be above 0, not {own.size:g}")
        if kind == "clearing":
            require(not own.at, "at: a clearing takes none; name its contingencies in `under`")
        else:
            require(own.at, "at: say where")
        require(not own.under or kind in ("clearing", "trip"), "under: it is for a clearing or a trip")
        return own

    @property
    def entry(self) -> dict[str, Any]:
        """As `system.upgrades` lists it."""
        return {key: value for key in KEYS if (value := getattr(self, key)) != ""}

    def __str__(self) -> str:
        size, cycles = f"{abs(self.size):,g}", f"{self.size:g} cycle{'s' * (self.size != 1)}"
        words = {
            "rating": f"{size} {self.rating_unit}".rstrip() + f" more rating on {self.at}",
            "mvar": f"{size} Mvar more {'output' if self.size > 0 else 'absorption'} at generator {self.at}",
            "capacitor": f"{size} Mvar {'capacitor' if self.size > 0 else 'reactor'} at bus {self.at}",
            "statcom": f"{size} Mvar STATCOM at bus {self.at}",
            "clearing": f"clearing {cycles} sooner",
            "trip": f"trip of generator {self.at}, {cycles} after the clearing",
        }
        return words[self.kind] + f" (under {self.under})" * bool(self.under)


def _each(system: SystemSpec, *kinds: str) -> Iterator[tuple[str, Upgrade]]:
    """With its place, for a refusal."""
    for number, entry in enumerate(system.upgrades, 1):
        with naming(place := f"system.upgrades, entry {number}"):
            upgrade = Upgrade.of(entry)
        if upgrade.kind in kinds:
            yield place, upgrade


def upgrade_words(system: SystemSpec, limits: Limits) -> str:
    in_mw = {*limits.interface_mw, *(gate.name for gate in limits.mon.flowgates if any(gate.ratings_mw))}
    upgrades = (each for _, each in _each(system, *KINDS))
    return "; ".join(str(replace(each, rating_unit="MW" if each.at in in_mw else "MVA")) for each in upgrades)


def upgrade_notices(system: SystemSpec, study: Study) -> list[str]:
    model, upgrades = study.model, [each for _, each in _each(system, *KINDS)]
    notices = [f"{ADDED}: {study.upgrades}"] if upgrades else []
    kinds = {each.kind for each in upgrades}
    if not any(fault.shunts for fault in model.faults):  # no contingency switches a shunt
        kinds.discard("capacitor")
    if all(len(f.stages) == 2 and (primary_stage(f) or not f.stages[0].shorted) for f in model.faults):
        kinds.discard("clearing")
    if model.steady:
        unused = [str(each) for each in upgrades if each.kind == "clearing"]
        notices += [f"NOT used, as model=steady runs no swing: {each}" for each in unused]
        kinds &= {"capacitor", "statcom"}
    return notices + [caveat for kind, caveat in CAVEATS.items() if kind in kinds]


def with_equipment(grid: Grid, system: SystemSpec) -> tuple[Grid, SystemSpec]:
    """Capacitors, STATCOMs and units' Mvar. A STATCOM holds the voltage that its bus has without them."""
    given = grid, system
    for place, each in _each(system, "mvar", "capacitor", "statcom"):
        with naming(place):
            size = each.size / grid.base_mva
            if each.kind == "mvar":
                grid, system = _with_mvar(grid, system, each)
            elif each.kind == "capacitor":
                added = 1j * size * (np.arange(len(grid.buses)) == grid.bus(each.at))
                grid = replace(grid, buses=replace(grid.buses, shunt=grid.buses.shunt + added))
            else:
                grid = _with_statcom(grid, grid.bus(each.at), size, *given)
    return grid, system


def can_take_a_statcom(grid: Grid) -> np.ndarray:
    """Per bus: nothing holds its voltage yet."""
    regulated = grid.generators.regulated_bus[grid.generators.regulates]
    return ~grid.holds_voltage & ~np.isin(np.arange(len(grid.buses)), regulated)


def _with_statcom(grid: Grid, bus: int, size: float, as_given: Grid, system: SystemSpec) -> Grid:
    require(can_take_a_statcom(grid)[bus], f"at: the voltage of bus {grid.buses.ids[bus]} is held already")
    base = solve_base_case(with_plants(as_given, system), build_limits(as_given, system.limits).switching)
    ranges = {"q_min": -size, "q_max": size, "rating": size, "q_share": 1.0}
    return with_generator(grid, bus, "SC+", ADDED_STATCOM, regulates=True, v_set=base.vm[0, bus], **ranges)


def _with_mvar(grid: Grid, system: SystemSpec, upgrade: Upgrade) -> tuple[Grid, SystemSpec]:
    g = grid.generators
    units = [unit for unit in grid.units_at(upgrade.at) if g.regulates[unit]]
    require(units, f"at: generator {upgrade.at} regulates no voltage")
    added, end = np.zeros(len(g)), "q_max" if upgrade.size > 0 else "q_min"
    added[units] = upgrade.size / grid.base_mva / len(units)
    widened: dict[str, Any] = {end: getattr(g, end) + added}
    q_mvar = dict(system.limits.q_mvar)
    for name, (low, high) in q_mvar.items():
        if grid.bus(name) == g.bus[units[0]]:
            q_mvar[name] = [low + min(upgrade.size, 0), high + max(upgrade.size, 0)]
    limits = replace(system.limits, q_mvar=q_mvar)
    return replace(grid, generators=replace(g, **widened)), replace(system, limits=limits)


def with_ratings(grid: Grid, limits: Limits, system: SystemSpec) -> Limits:
    """Both of an element's ratings rise: before the fault, and after the outage."""
    for place, each in _each(system, "rating"):
        mon = limits.mon
        if each.at in limits.interface_mw:
            before, after = limits.interface_mw[each.at]
            raised = limits.interface_mw | {each.at: (before + each.size, after + each.size)}
            limits = replace(limits, interface_mw=raised)
        elif any(gate.name == each.at and any(gate.ratings_mw) for gate in mon.flowgates):
            gates = [
                replace(gate, ratings_mw=tuple(mw and mw + each.size for mw in gate.ratings_mw))
                if gate.name == each.at
                else gate
                for gate in mon.flowgates
            ]
            limits = replace(limits, mon=replace(mon, flowgates=gates))
        else:
            with naming(place):
                rated = [*limits.interface_mw, *(gate.name for gate in mon.flowgates if any(gate.ratings_mw))]
                require(
                    "-" in each.at,
                    f"at: {each.at!r} is neither a branch (from-to) nor an interface or a flowgate with a "
                    f"rating; those are: {listed([*map(repr, rated)]) or 'none'}",
                )
                limits = _with_current(limits, grid.branch(each.at)[0], each.size / grid.base_mva)
    return limits


def _with_current(limits: Limits, branch: int, size: float) -> Limits:
    gated, added = dict(limits.mon.gate_currents), size * (limits.monitored == branch)
    require(added.any() or branch in gated, "at: the study checks no rating of this branch")
    if branch in gated:
        gated[branch] = gated[branch][0] + size, gated[branch][1] + size
    mon = replace(limits.mon, gate_currents=gated)
    return replace(limits, current=limits.current + added, emergency=limits.emergency + added, mon=mon)


def with_protection(
    grid: Grid, faults: Sequence[Contingency], system: SystemSpec, left_s: float | None
) -> tuple[Contingency, ...]:
    """Faster clearing and unit trips. `left_s` is from the strike to the window's end; None for no swing."""
    for place, each in (*_each(system, "clearing"), *_each(system, "trip")):
        with naming(place):
            with naming("under"):
                names = {*contingencies_named(grid, each.under or "*", faults)}
            if each.kind == "trip":
                units = grid.units_at(each.at)
                require(
                    grid.generators.bus[units[0]] != grid.slack, "at: the slack's units cannot be tripped"
                )
                delay_s = None if left_s is None else each.size / grid.frequency_hz
                faults = [_tripping(grid, f, units, delay_s) if f.name in names else f for f in faults]
                last_s = max(fault.stages[-1].at_s for fault in faults if fault.name in names)
                require(left_s is None or last_s < left_s, "size: the trip would come after the window")
            elif left_s is not None:
                names &= {fault.name for fault in faults if fault.stages[0].shorted}
                require(names, "it has no short circuit to clear")
                names &= {fault.name for fault in faults if primary_stage(fault)}
                require(names, "only a backup or a far end clears it, and faster clearing moves neither")
                faults = [_sooner(f, each.size / grid.frequency_hz) if f.name in names else f for f in faults]
    return tuple(faults)


def primary_stage(fault: Contingency) -> int | None:
    """The one that its own breakers begin. None if it has no short circuit, or they are all stuck or late."""
    stages, later = fault.stages, range(1, len(fault.stages))
    if not stages[0].shorted:
        return None
    if fault.primary_s is None:  # its short circuits are written as events
        return next((n for n in later if _clears(stages[n - 1], stages[n])), later[-1])
    return next((n for n in later if isclose(stages[n].at_s, fault.primary_s, abs_tol=1e-9)), None)


def can_be_sooner(fault: Contingency, by_s: float) -> bool:
    first = primary_stage(fault)
    return bool(first and fault.stages[first].at_s - by_s >= fault.stages[first - 1].at_s + SHORTEST_FAULT_S)


def _sooner(fault: Contingency, by_s: float) -> Contingency:
    """A backup's timer, or a second fault, does not move."""
    stages, first = list(fault.stages), primary_stage(fault)
    assert first
    at_s, before = stages[first].at_s, f", before its event at {stages[first - 1].at_s:g} s" * (first > 1)
    require(
        can_be_sooner(fault, by_s),
        f"size: {fault.name} is cleared in {at_s:g} s, which cannot come {by_s:.3g} s sooner{before}",
    )
    stages[first] = replace(stages[first], at_s=at_s - by_s)
    return replace(fault, stages=tuple(stages), primary_s=fault.primary_s and at_s - by_s)


def _clears(before: Stage, after: Stage) -> bool:
    stays = {*before.shunts} <= {*after.shunts} and {*before.inside} <= {*after.inside}
    return not (after.shorted and stays and after.trip == before.trip)


def _tripping(grid: Grid, fault: Contingency, units: list[int], delay_s: float | None) -> Contingency:
    """The units are lost so long after the first clearing; with no swing, in the outage."""
    stages, first = list(fault.stages), len(fault.stages) - 1
    if delay_s is not None:
        at_s = next((stage for stage in stages[1:] if not stage.shorted), stages[-1]).at_s + delay_s
        first = max(n for n, stage in enumerate(stages) if stage.at_s <= at_s + 1e-9)
        if at_s > stages[first].at_s + 1e-9 and not {*units} <= {*stages[first].trip_generators}:
            first += 1
            stages.insert(first, replace(stages[first - 1], at_s=at_s))
    stages[first:] = (
        replace(stage, trip_generators=tuple(sorted({*stage.trip_generators, *units})))
        for stage in stages[first:]
    )
    left = {*sources(grid).tolist()} - {*stages[-1].trip_generators}
    require(left, f"at: under {fault.name} it would leave no machine")
    return replace(fault, stages=tuple(stages))
