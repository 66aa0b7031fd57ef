"""One elimination order and one fill pattern, which every lane, fault and matrix of a grid shares.

Slots of a matrix: bus k's diagonal is slot k. Link e joins a pivot to a bus eliminated after it; its entry
below the pivot is slot N + 2e, and its entry beside the pivot is slot N + 2e + 1.
"""

import heapq
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, Ints
from ttc_gpu.engine.network.admittance import Network

MOST_UNROLLED_SLOTS = 1000  # beyond this the code outgrows the instruction caches, and compiles slowly


class Elimination(NamedTuple):
    """The index tables of a triangular solve."""

    order: Any  # the pivots' buses
    link_start: Any  # by position in `order`: the pivot's links to later buses
    link_bus: Any
    earlier_start: Any  # by position in `order`: the links that reach it from earlier pivots
    earlier_link: Any
    earlier_bus: Any


@dataclass(frozen=True)
class Sizes:
    """What a kernel is compiled for."""

    buses: int
    slots: int
    unrolled: Elimination | None = None  # on a grid small enough for its solves to be straight-line code


@dataclass(frozen=True, eq=False)
class Pattern:
    elimination: Elimination
    update_start: Ints  # by link
    update_slot: Ints  # for link (k, i) and each link (k, j) of the same pivot, the slot of (i, j)
    row_start: Ints  # by bus: the off-diagonal entries of its row, fill included
    row_bus: Ints
    row_slot: Ints
    network_slot: Ints  # where each entry of the Network goes

    @property
    def sizes(self) -> Sizes:
        buses = len(self.elimination.order)
        slots = buses + 2 * len(self.elimination.link_bus)
        return Sizes(buses, slots, self.elimination if slots <= MOST_UNROLLED_SLOTS else None)

    @cached_property
    def tables(self) -> dict[str, Ints]:
        named = {each.name: getattr(self, each.name) for each in fields(self)} | self.elimination._asdict()
        return {
            name: np.array(table, dtype=np.int64) for name, table in named.items() if name != "elimination"
        }

    def slot(self, row: int, column: int) -> int:
        entries = slice(self.row_start[row], self.row_start[row + 1])
        return row if row == column else int(self.row_slot[entries][self.row_bus[entries] == column][0])

    def in_slots(self, values: Complexes) -> Floats:
        """Network values [..., Z] as real and imaginary pairs in slot order."""
        spread = np.zeros((*values.shape[:-1], self.sizes.slots), dtype=complex)
        spread[..., self.network_slot] = values
        return spread.view(float)

    @classmethod
    def of(cls, network: Network, buses: int) -> "Pattern":
        return cls._of(tuple(zip(network.rows.tolist(), network.columns.tolist(), strict=True)), buses)

    @classmethod
    @lru_cache(maxsize=2)  # a study has several engines
    def _of(cls, entries: tuple[tuple[int, int], ...], buses: int) -> "Pattern":
        later = _minimum_degree(entries, buses)
        links = [(pivot, bus) for pivot, others in later.items() for bus in others]
        slot = {(bus, bus): bus for bus in range(buses)}
        for link, (pivot, bus) in enumerate(links):
            slot[bus, pivot], slot[pivot, bus] = buses + 2 * link, buses + 2 * link + 1
        off_diagonal = sorted(entry for entry in slot if entry[0] != entry[1])
        reaching: dict[int, list[int]] = {bus: [] for bus in later}
        for link, (_, bus) in enumerate(links):
            reaching[bus].append(link)
        earlier = tuple(chain.from_iterable(reaching.values()))
        elimination = Elimination(
            order=tuple(later),
            link_start=tuple(accumulate(map(len, later.values()), initial=0)),
            link_bus=tuple(bus for _, bus in links),
            earlier_start=tuple(accumulate(map(len, reaching.values()), initial=0)),
            earlier_link=earlier,
            earlier_bus=tuple(links[link][0] for link in earlier),
        )
        tables = (
            np.cumsum([0, *(len(later[pivot]) for pivot, _ in links)]),
            [slot[bus, other] for pivot, bus in links for other in later[pivot]],
            np.searchsorted([row for row, _ in off_diagonal], np.arange(buses + 1)),
            [column for _, column in off_diagonal],
            [slot[entry] for entry in off_diagonal],
            [slot[entry] for entry in entries],
        )
        return cls(elimination, *(np.array(table, dtype=np.int64) for table in tables))


def _minimum_degree(entries: tuple[tuple[int, int], ...], buses: int) -> dict[int, list[int]]:
    """Tinney's scheme 2: the pivots in order, each with its neighbours at the time that it goes."""
    neighbours: list[set[int]] = [set() for _ in range(buses)]
    for row, column in entries:
        if row != column:
            neighbours[row].add(column)
    # Pivots of one depth are independent and the processor overlaps them, so shallow ones go first.
    depth = [0] * buses
    queue = sorted((len(others), 0, bus) for bus, others in enumerate(neighbours))
    later: dict[int, list[int]] = {}
    while queue:
        degree, level, pivot = heapq.heappop(queue)
        if pivot in later or (degree, level) != (len(neighbours[pivot]), depth[pivot]):
            continue
        later[pivot] = sorted(neighbours[pivot])
        for bus in later[pivot]:
            neighbours[bus] = (neighbours[bus] | neighbours[pivot]) - {bus, pivot}
            depth[bus] = max(depth[bus], level + 1)
            heapq.heappush(queue, (len(neighbours[bus]), depth[bus], bus))
    return {pivot: later[pivot] for pivot in sorted(later, key=depth.__getitem__)}
