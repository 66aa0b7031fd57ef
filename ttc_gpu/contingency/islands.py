"""Outages that cut buses off. The largest part is studied, and the rest is lost with all that is on it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ttc_gpu.arrays import Complexes, Ints
from ttc_gpu.engine import Contingency, Stage
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import cut_off_buses, two_ports
from ttc_gpu.grid.lists.dispatch_block import producing
from ttc_gpu.grid.spares import with_spares
from ttc_gpu.grid.validate import list_buses


def island_of(grid: Grid, stage: Stage) -> Ints:
    """All but the part with the most buses. The slack's part wins a tie, and is lost otherwise."""
    grid, size = with_spares(grid, stage.close), len(grid.buses)
    lost = cut_off_buses(grid, stage.trip)
    if 2 * len(lost) <= size:
        return lost
    part = grid.topology.parts(stage.trip)
    sizes = np.bincount(part) + 0.5 * (np.arange(part.max() + 1) == part[grid.slack])
    return np.flatnonzero(part != sizes.argmax())


class Islands:
    """Turns what outages cut off into losses, as far as the setting `fault.islands` allows."""

    def __init__(self, grid: Grid, setting: str, steady: bool = False) -> None:
        self._grid, self._setting = grid, setting
        # A swing needs a machine, and a power flow a unit that holds a voltage.
        holding = np.flatnonzero(grid.generators.regulates & producing(grid))
        self._needed = {*(holding if steady else grid.machines.generator).tolist()}
        self.needed = "generator that holds a voltage" if steady else "machine"
        self._stage = lru_cache(maxsize=8)(self._without_island)  # a line's two ends come one after the other

    def leave_none(self, lost: Sequence[int]) -> bool:
        """Whether the loss of these generators leaves none of those that are needed."""
        return bool(lost) and self._needed <= {*lost}

    def cause(self, contingency: Contingency) -> str:
        """Why `connected` gave nothing."""
        grid = self._grid
        worst = max(contingency.stages, key=lambda stage: len(island_of(grid, stage)))
        if not len(dead := island_of(grid, worst)):
            units = ", ".join(map(grid.generator_name, contingency.trip_generators))
            return f"losing generator {units} leaves no {self.needed}"
        opened = ", ".join(grid.branch_name(branch) for branch in worst.trip)
        why = (
            f"leaves the rest no {self.needed}"
            if self._setting == "lose"
            else f"fault.islands is {self._setting}"
        )
        return f"opening {opened} islands bus {list_buses(grid, dead.tolist())}, and {why}"

    def connected(self, contingency: Contingency) -> Contingency | None:
        """With each island as a loss, or None if it must be set aside.

        A unit that is lost stays lost, while load comes back with a reclosure.
        """
        stages: list[Stage] = []
        for stage in contingency.stages:
            if stages and (earlier := stages[-1].trip_generators):
                stage = replace(stage, trip_generators=tuple(sorted({*earlier, *stage.trip_generators})))
            usable = self._stage(stage) if stage.trip else stage
            if usable is None or self.leave_none(usable.trip_generators):
                return None
            stages.append(usable)
        return (
            contingency if tuple(stages) == contingency.stages else replace(contingency, stages=tuple(stages))
        )

    def _without_island(self, stage: Stage) -> Stage | None:
        if not len(dead := island_of(self._grid, stage)):
            return stage
        if self._setting == "set_aside":
            return None
        return _as_loss(self._grid, stage, dead.tolist(), self._setting == "lose")


def _as_loss(grid: Grid, stage: Stage, dead: list[int], may_lose_load: bool) -> Stage | None:
    grid = with_spares(grid, stage.close)
    branches, buses = grid.branches, grid.buses
    lost = tuple(
        sorted({*stage.trip_generators, *(unit for bus in dead for unit in grid.generators_at[bus])})
    )
    loads = [bus for bus in dead if (buses.load_p[bus] or buses.load_q[bus]) and bus not in stage.trip_loads]
    if loads and not may_lose_load:
        return None

    trip = _joined_again(grid, stage.trip)
    hanging = np.array(sorted({branch for bus in dead for branch in grid.branches_at[bus]} - {*trip}))
    ends = [*zip(branches.from_bus[hanging].tolist(), branches.to_bus[hanging].tolist(), strict=True)]
    live = sorted({bus for pair in ends for bus in pair} - {*dead})
    order, n = live + dead, len(live)
    place, y = {bus: at for at, bus in enumerate(order)}, np.zeros((len(order),) * 2, dtype=complex)
    places = np.array([[place[a], place[b]] for a, b in ends])
    np.add.at(y, (places[:, :, None], places[:, None, :]), two_ports(grid, hanging))
    # Without its load, the charging and the capacitors of an island could drive its voltages anywhere.
    cancelled = -_to_ground(grid, order, hanging, places)[n:] if loads else np.zeros(len(dead), dtype=complex)
    y[n:, n:] += np.diag(buses.shunt[dead] + cancelled)
    drawn = np.diag(y[:n, :n] - y[:n, n:] @ np.linalg.solve(y[n:, n:], y[n:, :n]))  # Kron's reduction
    added = zip(order, [*-drawn, *cancelled], strict=True)
    shunts = tuple((int(bus), complex(own)) for bus, own in added if abs(own) > 1e-9)
    shunts += tuple((bus, own) for bus, own in stage.shunts if bus not in dead)
    inside = tuple(short for short in stage.inside if branches.from_bus[short[0]] not in dead)
    return replace(
        stage,
        inside=inside,
        trip=tuple(trip),
        trip_generators=lost,
        trip_loads=tuple(sorted({*stage.trip_loads, *loads})),
        dead_buses=tuple(dead),
        shunts=shunts,
        without_slack=may_lose_load and grid.slack in dead,
    )


def _joined_again(grid: Grid, opened: Sequence[int]) -> list[int]:
    """What stays open once the branches that join each part of the island again are closed, one at a time."""
    trip, branches = list(opened), grid.branches
    apart = {*cut_off_buses(grid, trip).tolist()}
    while apart:
        for branch in list(trip):
            if (branches.from_bus[branch] in apart) != (branches.to_bus[branch] in apart):
                trip.remove(branch)
                apart = {*cut_off_buses(grid, trip).tolist()}
    return trip


def _to_ground(grid: Grid, buses: list[int], closed: Ints, places: Ints) -> Complexes:
    """For each of the buses: its shunt, and those at its end of the branches, whose ends are at `places`."""
    branches, total = grid.branches, grid.buses.shunt[buses].astype(complex)
    charging = 0.5j * branches.b[closed]
    np.add.at(total, places[:, 0], branches.from_shunt[closed] + charging / branches.tap[closed] ** 2)
    np.add.at(total, places[:, 1], branches.to_shunt[closed] + charging)
    return total
