"""The elements of an N-1 list, and the cuts by kV, area and subsystem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from ttc_gpu.arrays import Flags
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.branch_names import is_star, whole_element
from ttc_gpu.grid.lists.dispatch_block import producing
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.grid.readers.dyr import INFINITE_H_S
from ttc_gpu.text import naming
from ttc_gpu.validation import require

CUTS = ("min_kv", "max_kv", "areas", "subsystems")
PLANT_KV = 40.0  # up to here, a generator's bus may lie behind a step-up transformer: collectors are at 34.5


@dataclass(frozen=True)
class Element:
    """A branch, the windings of a three-winding transformer, or a unit."""

    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()

    def keys(self, grid: Grid) -> dict[str, list[str]]:
        """Of `fault`, for its outage."""
        if self.units:
            return {"trip_generators": [*map(grid.generator_name, self.units)]}
        return {"trip": [*map(grid.branch_name, self.branches)]}


def element_of(grid: Grid, spec: FaultSpec, branch: int) -> Element:
    return Element((branch,) if spec.n1_windings else whole_element(grid, branch))


def elements_of(
    grid: Grid, spec: FaultSpec, ties: Sequence[int], subsystems: Subsystems, notices: list[str]
) -> list[Element]:
    """Those that `fault.n1` lists and the cuts leave."""
    if spec.n1 == "none":
        return []
    branches = ties if spec.n1 == "corridors" else range(len(grid.branches))
    elements = list(dict.fromkeys(element_of(grid, spec, branch) for branch in branches))
    if spec.n1 == "all" and spec.n1_generators:
        elements += [Element(units=(unit,)) for unit in _units(grid, spec, notices)]
    places, whole, cuts = _Places(grid), len(elements), list[str]()
    for words, keeps in _cuts(places, spec, subsystems, notices):
        is_kept = [*map(keeps, elements)]
        cut = [each for each, kept in zip(elements, is_kept, strict=True) if not kept]
        elements = [each for each, kept in zip(elements, is_kept, strict=True) if kept]
        others = ", with the cuts before it," if cuts else ""
        hint = f"; the case has {places.levels} kV" if "_kv" in words else ""
        require(elements, f"{words}{others} leaves nothing of the N-1 list{hint}")
        cuts.append(f"{_counted(cut)} by {words}")
    if cuts:
        notices.append(
            f"Cut from the N-1 list, and NOT studied: {'; '.join(cuts)}. "
            f"That leaves {len(elements):,} of {whole:,} elements"
        )
    return elements


def _units(grid: Grid, spec: FaultSpec, notices: list[str]) -> list[int]:
    """No single event takes out an infinite bus, or a generator that stands for a neighbouring system."""
    with naming("fault.equivalents"):
        equivalents = {unit for name in spec.equivalents for unit in grid.units_at(name)}
    generator = grid.machines.generator
    equivalents |= {
        *generator[grid.machines.h >= INFINITE_H_S * grid.generators.rating[generator] / 2].tolist()
    }
    if equivalents:
        notices.append(
            "NOT lost in the N-1 list, unless a branch's trip cuts it off, as an infinite bus or one of "
            "fault.equivalents: "
            f"generator {listed([*map(grid.generator_name, sorted(equivalents))])}"
        )
    return [unit for unit in np.flatnonzero(producing(grid)).tolist() if unit not in equivalents]


def _counted(elements: Sequence[Element]) -> str:
    units = sum(bool(each.units) for each in elements)
    counts = (len(elements) - units, "branch", "branches"), (units, "generator", "generators")
    return " and ".join(f"{n:,} {one if n == 1 else many}" for n, one, many in counts if n) or "nothing"


class _Places:
    """Where each element is: at any of its terminals. A unit is also where its step-up joins the grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @property
    def levels(self) -> str:
        return listed([f"{kv:g}" for kv in np.unique(self.grid.buses.kv)[::-1] if kv > 0], most=12)

    def buses(self, element: Element) -> list[int]:
        grid = self.grid
        if element.units:
            bus = int(grid.generators.bus[element.units[0]])
            return [bus, *self._high_sides.get(bus, ())]
        ends = (
            int(end[n]) for n in element.branches for end in (grid.branches.from_bus, grid.branches.to_bus)
        )
        return [bus for bus in ends if not is_star(grid, bus)]

    def kv(self, element: Element) -> list[float]:
        """A generator's bus counts at the high side's kV. 0 is unknown."""
        kv, buses = self.grid.buses.kv, self.buses(element)[: 1 if element.units else None]
        return [max(kv[each] for each in (bus, *self._high_sides.get(bus, ()))) for bus in buses]

    @cached_property
    def _high_sides(self) -> dict[int, list[int]]:
        """By generator's bus: the buses of the highest kV that it reaches through a plant's voltages."""
        grid, kv = self.grid, self.grid.buses.kv
        is_low = ((kv > 0) & (kv <= PLANT_KV)) | [is_star(grid, bus) for bus in range(len(kv))]
        ends = np.stack([grid.branches.from_bus, grid.branches.to_bus])
        plant = grid.topology.parts(np.flatnonzero(~is_low[ends].all(axis=0)).tolist())
        reached: dict[int, set[int]] = {}
        for near, far in np.c_[ends, ends[::-1]].T.tolist():
            if is_low[near]:
                reached.setdefault(plant[near], {near}).add(far)
        highest = {}
        for number, buses in reached.items():
            top_kv = kv[list(buses)].max()
            highest[number] = [bus for bus in sorted(buses) if kv[bus] == top_kv]
        return {
            bus: high
            for bus in grid.generators.bus.tolist()
            if (high := highest.get(plant[bus])) and kv[high[0]] > kv[bus]
        }


def _cuts(
    places: _Places, spec: FaultSpec, subsystems: Subsystems, notices: list[str]
) -> Iterator[tuple[str, Callable[[Element], bool]]]:
    """Each in the user's words, with its test of whether an element stays."""
    grid = places.grid

    def touches(picked: Flags) -> Callable[[Element], bool]:
        return lambda element: any(picked[bus] for bus in places.buses(element))

    if bounds := {key: kv for key in ("min_kv", "max_kv") if (kv := getattr(spec, key)) is not None}:
        for key, kv in bounds.items():
            require(kv >= 0, f"fault.{key}: must be 0 or more, not {kv:g}")
            require(
                places.levels, f"fault.{key}: {grid.name} gives no bus a base kV; cut by area or subsystem"
            )
        low, high = bounds.get("min_kv", 0), bounds.get("max_kv", inf)
        require(low <= high, f"fault.min_kv: {low:g} is above fault.max_kv, {high:g}")
        unknown = [bus for bus in np.flatnonzero(~(grid.buses.kv > 0)).tolist() if not is_star(grid, bus)]
        if unknown:
            names = listed([grid.buses.ids[bus] for bus in unknown])
            notices.append(f"With no base kV, so what is connected there is not cut by kV: bus {names}")
        yield (
            " and ".join(f"fault.{key}={kv:g}" for key, kv in bounds.items()),
            lambda element: any(not kv > 0 or low - 1e-6 <= kv <= high + 1e-6 for kv in places.kv(element)),
        )
    if spec.areas:
        with naming("fault.areas"):
            picked = grid.pick(spec.areas, [])
        yield f"fault.areas=[{','.join(map(str, spec.areas))}]", touches(picked)
    if spec.subsystems:
        with naming("fault.subsystems"):
            picked = np.logical_or.reduce([*map(subsystems.named, spec.subsystems)])
        yield f"fault.subsystems=[{','.join(spec.subsystems)}]", touches(picked)
