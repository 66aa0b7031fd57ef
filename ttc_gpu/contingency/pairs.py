"""N-1-1: each contingency of the list once more, with another element out of service before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ttc_gpu.contingency.builder import Builder
from ttc_gpu.contingency.elements import Element, element_of
from ttc_gpu.contingency.islands import as_unit_trip
from ttc_gpu.contingency.lists import MOST_CONTINGENCIES, Entry
from ttc_gpu.contingency.names import outage_name
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.contingency.steady import changes_nothing, outage_of
from ttc_gpu.contingency.timeline import Switching, both_ends
from ttc_gpu.engine import Contingency, Stage
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.text import naming
from ttc_gpu.validation import require

Single = tuple[Entry, Contingency]  # as it is studied alone


@dataclass(frozen=True)
class _First:
    name: str
    element: Element
    alone: Contingency  # with no short circuit

    @property
    def outage(self) -> Stage:
        return self.alone.stages[-1]


def has_pairs(spec: FaultSpec) -> bool:
    return bool(spec.n11 or spec.first or spec.first_generators)


class Pairs:
    def __init__(self, builder: Builder, spec: FaultSpec) -> None:
        self._builder, self._spec, self._grid = builder, spec, builder.grid
        self.set_aside: list[str] = []

    def of(self, entries: Sequence[Entry], singles: Sequence[Single]) -> list[Contingency]:
        """The pairs, after those first outages in which no single contingency ends."""
        steady, firsts = self._builder.steady, self._firsts(self._elements(entries))
        outages = [outage_of(single).stages[-1] for _, single in singles]
        known = {*outages}
        twice = sum(first.outage in known for first in firsts) if steady else 0
        self._require_room(len(firsts), len(singles), len(firsts) * len(singles) - twice * (twice + 1) // 2)
        added = [first.alone for first in firsts if first.outage not in known]
        pairs: dict[object, Contingency] = {}
        done, listed, known = set[Stage](), known, known | {first.outage for first in firsts}
        for first in firsts:
            done.add(first.outage)
            # Each earlier first outage has been paired with this one only if this is in the list too.
            paired = done if first.outage in listed else {first.outage}
            seconds = {
                id(single[0]): single
                for single, outage in zip(singles, outages, strict=True)
                if not (steady and outage in paired)
            }
            for pair in (each for single in seconds.values() for each in self._after(first, *single)):
                if not (steady and pair.stages[-1] in known):
                    pairs.setdefault(pair.stages if steady else (pair.name, pair.stages), pair)
        self._builder.notices.append(self._notice(len(firsts), len(pairs)))
        return [*added, *pairs.values()]

    def _elements(self, entries: Sequence[Entry]) -> list[Element]:
        grid, spec = self._grid, self._spec
        with naming("fault.first"):
            given = [element_of(grid, spec, grid.branch(name)[0]) for name in spec.first]
        with naming("fault.first_generators"):
            given += [Element(units=(n,)) for name in spec.first_generators for n in grid.units_at(name)]
        elements = given or [entry.element for entry in entries if entry.element]
        require(elements, "fault.n11: name the first outages in fault.first, or use fault=n11")
        return list(dict.fromkeys(elements))

    def _firsts(self, elements: Sequence[Element]) -> list[_First]:
        builder, firsts = self._builder, dict[tuple[Stage, ...], _First]()
        for element in elements:
            keys = replace(FaultSpec(start_s=self._spec.start_s), **element.keys(self._grid))  # type: ignore[arg-type]
            name = outage_name(keys)
            (built,) = builder.contingencies(Entry("fault.first", "", keys, element=element))
            if not (alone := builder.usable(built)):
                self.set_aside.append(f"every pair that begins with {name}: {builder.islands.cause(built)}")
            elif not (builder.steady or _balances(self._grid, alone.stages[-1])):
                self.set_aside.append(
                    f"every pair that begins with {name}: the swing would start with no unit at the slack "
                    "bus to take the change in losses"
                )
            else:
                firsts.setdefault(as_unit_trip(alone), _First(name, element, alone))
        return [*firsts.values()]

    def _require_room(self, firsts: int, seconds: int, pairs: int) -> None:
        if pairs + seconds > MOST_CONTINGENCIES:
            raise InputError(
                f"fault.n11: {firsts:,} first outages and {seconds:,} contingencies make {pairs:,} pairs, "
                f"more than the limit of {MOST_CONTINGENCIES:,}. Name a few first outages in fault.first or "
                "fault.first_generators, or cut the list by fault.min_kv, fault.areas or fault.subsystems"
            )

    def _after(self, first: _First, entry: Entry, single: Contingency) -> Iterator[Contingency]:
        """Nothing, where the second event is on equipment that the first outage has taken out."""
        builder, element = self._builder, first.element
        if not builder.steady and self._strikes_dead_equipment(first, entry, single):
            return
        for built in builder.contingencies(
            entry, Switching(both_ends(element.branches), generators=element.units)
        ):
            second = built.name or "no outage"
            name = f"{first.name} and {second}" if builder.steady else f"after {first.name}: {second}"
            if not (pair := builder.usable(built)):
                self.set_aside.append(f"{name}: {builder.islands.cause(built)}")
            elif replace(pair.stages[-1], at_s=0.0) == first.outage and not changes_nothing(single):
                continue
            elif not all({*element.branches} <= {*stage.trip} for stage in built.stages):
                self.set_aside.append(f"{name}: it closes a branch of the first outage")
            elif builder.steady:
                yield replace(pair, name=name)
            elif not all({*first.outage.dead_buses} <= {*stage.dead_buses} for stage in pair.stages):
                self.set_aside.append(
                    f"{name}: the part that would be studied was lost with the first outage"
                )
            else:
                yield replace(pair, name=name, prior=first.outage)

    def _strikes_dead_equipment(self, first: _First, entry: Entry, single: Contingency) -> bool:
        grid, dead = self._grid, first.outage.dead_buses
        out = {*first.element.branches, *(branch for bus in dead for branch in grid.branches_at[bus])}
        on_line = entry.spec.line is not None and grid.branch(entry.spec.line)[0] in out
        return on_line or any(short.bus in dead or short.branch in out for short in single.short_circuits)

    def _notice(self, firsts: int, pairs: int) -> str:
        how = (
            "A pair is the outage of both elements, in either order"
            if self._builder.steady
            else "The second event strikes the grid as it has settled after the first outage"
        )
        return (
            f"N-1-1: {pairs:,} pair{'' if pairs == 1 else 's'}, from {firsts:,} first "
            f"outage{'' if firsts == 1 else 's'}. {how}. Only governors and voltage regulators act between "
            "the two: there is NO redispatch or switching"
        )


def _balances(grid: Grid, outage: Stage) -> bool:
    """Whether real units give all the power of the flow after this outage, as a swing's start needs."""
    left = {*grid.generators_at[grid.slack]} - {*outage.trip_generators}
    return outage.without_slack or any(grid.generators.regulates[unit] for unit in left)
