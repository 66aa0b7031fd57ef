"""Outages that cut buses off. The largest part is studied, and the rest is lost with all that is on it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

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
    ends = np.delete([grid.branches.from_bus, grid.branches.to_bus], list(stage.trip), axis=1)
    part = connected_components(coo_array((np.ones(ends.shape[1]), ends), (size, size)), directed=False)[1]
    sizes = np.bincount(part) + 0.5 * (np.arange(part.max() + 1) == part[grid.slack])
    return np.flatnonzero(part != sizes.argmax())


def islanding_words(grid: Grid, contingency: Contingency, islands: str) -> str:
    """Why `connected` gave nothing."""
    worst = max(contingency.stages, key=lambda stage: len(island_of(grid, stage)))
    opened = ", ".join(grid.branch_name(branch) for branch in worst.trip)
    why = ", and leaves the rest no machine" if islands == "lose" else f", and fault.islands is {islands}"
    return f"opening {opened} islands bus {list_buses(grid, island_of(grid, worst).tolist())}{why}"


def connected(grid: Grid, contingency: Contingency, islands: str) -> Contingency | None:
    """With each island as a loss, if the setting `islands` allows that and a machine is left.

    A unit that is lost stays lost, while load comes back with a reclosure.
    """
    stages: list[Stage] = []
    for stage in contingency.stages:
        earlier = stages[-1].trip_generators if stages else ()
        usable: Stage | None = replace(
            stage, trip_generators=tuple(sorted({*earlier, *stage.trip_generators}))
        )
        if usable and stage.trip and len(dead := island_of(grid, stage)):
            usable = None if islands == "set_aside" else _as_loss(grid, usable, dead, islands == "lose")
        if usable is None:
            return None
        stages.append(usable)
    return replace(contingency, stages=tuple(stages))


def sources(grid: Grid) -> Ints:
    """The generators with a machine, or every unit where there are no dynamic data."""
    return grid.machines.generator if len(grid.machines) else np.flatnonzero(producing(grid))


def _as_loss(grid: Grid, stage: Stage, dead: Ints, may_lose_load: bool) -> Stage | None:
    grid = with_spares(grid, stage.close)
    branches, buses = grid.branches, grid.buses
    generators: list[int] = np.flatnonzero(np.isin(grid.generators.bus, dead)).tolist()
    lost, served = tuple(sorted({*generators, *stage.trip_generators})), np.setdiff1d(dead, stage.trip_loads)
    loads: list[int] = served[(buses.load_p[served] != 0) | (buses.load_q[served] != 0)].tolist()
    if (loads and not may_lose_load) or (lost and not np.setdiff1d(sources(grid), lost).size):
        return None

    # Close, one at a time, the branches that join each part of the island again.
    trip = list(stage.trip)
    ends, apart = np.stack([branches.from_bus, branches.to_bus], axis=1), cut_off_buses(grid, trip)
    while len(apart):
        for branch in list(trip):
            if np.isin(ends[branch], apart).sum() == 1:
                trip.remove(branch)
                apart = cut_off_buses(grid, trip)
    hanging = np.setdiff1d(np.flatnonzero(np.isin(ends, dead).any(axis=1)), trip)
    live = np.setdiff1d(ends[hanging], dead)
    order, y = np.r_[live, dead], np.zeros((len(live) + len(dead),) * 2, dtype=complex)
    place = {bus: n for n, bus in enumerate(order)}
    for branch, port in zip(hanging, two_ports(grid)[hanging], strict=True):
        y[np.ix_(*[[place[bus] for bus in ends[branch]]] * 2)] += port
    n = len(live)
    # Without its load, the charging and the capacitors of an island could drive its voltages anywhere.
    cancelled = -_to_ground(grid, hanging)[dead] * bool(loads)
    y[n:, n:] += np.diag(buses.shunt[dead] + cancelled)
    drawn = np.diag(y[:n, :n] - y[:n, n:] @ np.linalg.solve(y[n:, n:], y[n:, :n]))  # Kron's reduction
    added = zip(order, np.r_[-drawn, cancelled], strict=True)
    shunts = tuple((int(bus), complex(own)) for bus, own in added if abs(own) > 1e-9)
    shunts += tuple((bus, own) for bus, own in stage.shunts if bus not in dead)
    inside = tuple(short for short in stage.inside if branches.from_bus[short[0]] not in dead)
    return replace(
        stage,
        inside=inside,
        trip=tuple(trip),
        trip_generators=lost,
        trip_loads=tuple(sorted({*stage.trip_loads, *loads})),
        dead_buses=tuple(dead.tolist()),
        shunts=shunts,
        without_slack=may_lose_load and grid.slack in dead,
    )


def _to_ground(grid: Grid, closed: Ints) -> Complexes:
    """By bus: its shunt, and those at its end of the given branches."""
    branches, total = grid.branches, grid.buses.shunt.astype(complex)
    charging = 0.5j * branches.b
    np.add.at(total, branches.from_bus[closed], (branches.from_shunt + charging / branches.tap**2)[closed])
    np.add.at(total, branches.to_bus[closed], (branches.to_shunt + charging)[closed])
    return total
