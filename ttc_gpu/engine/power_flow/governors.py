"""After a loss or a change of generation or load: who makes it up."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, put, take
from ttc_gpu.engine.contingency import Stage
from ttc_gpu.engine.power_flow.changes import Injections
from ttc_gpu.engine.types import Cases, Model, Solution
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.adjustments import Dispatch
from ttc_gpu.grid.lists.dispatch_block import producing

SLACK_ROUNDS, DEAD_SLACK_PU = 30, 1e-6
SLOPES = (0.3, 3.0)  # of what the slack gives against what the others take over; 1 but for losses
ROUNDING_PU = 1e-12
ROUNDS = 6  # in each, the units that met a limit leave the rest to the others


def slack_shares(grid: Grid) -> Floats:
    """[G]: how the slack's units divide what the power flow asks of it beyond their plan."""
    g = grid.generators
    size = (g.bus == grid.slack) * g.rating * g.regulates
    return size / size.sum()


def solved_outputs(grid: Grid, cases: Cases, intact: Solution) -> Floats:
    """[B, G]: as scheduled, but for the slack's."""
    planned = cases.gen_p[:, grid.generators.bus == grid.slack].sum(axis=1)
    beyond = intact.p[:, grid.slack] + cases.load_p[:, grid.slack] - planned
    return cases.gen_p + beyond[:, None] * slack_shares(grid)


def _responded(
    model: Model, cases: Cases, intact: Solution, more_losses: Floats | None
) -> tuple[Injections, Floats, Flags, Floats]:
    """The injections, the MW that are still missing, the generators on line, and the switched shunts."""
    grid, online, shunt_b = model.grid, np.ones(cases.gen_p.shape, dtype=bool), cases.shunt_b.copy()
    after = Injections.of(grid, cases, solved_outputs(grid, cases, intact), intact.vm)
    surplus = after.surplus + (0 if more_losses is None else more_losses)
    for fault in (n for n in np.unique(cases.fault).tolist() if model.faults[n].loses_power):
        rows, stage = np.flatnonzero(cases.fault == fault), model.faults[fault].stages[-1]
        online[rows[:, None], list(stage.trip_generators)] = False
        shunt_b[rows[:, None], list(stage.dead_buses)] = 0
        if stage.changes or stage.dispatch:
            put(after, rows, _dispatched(grid, stage, take(after, rows), surplus[rows]))
        else:
            after.lose(stage, rows)
    missing = _share(grid, after, _weights(model), surplus - after.surplus)
    # With no unit left at the slack bus to take the rest, those without a governor are redispatched.
    if (is_lost := ~after.free[:, grid.generators.bus == grid.slack].any(axis=1)).any():
        rest = _share(grid, after, grid.generators.rating * producing(grid), missing * is_lost)
        missing = np.where(is_lost, rest, missing)
    return after, missing, online, shunt_b


def shortage(model: Model, cases: Cases, intact: Solution, slack_high: float) -> Floats:
    """[B]: the generation that the outage needs beyond the ceilings of all the units that are left."""
    grid, (after, missing, _, _) = model.grid, _responded(model, cases, intact, None)
    at_slack = grid.generators.bus == grid.slack
    room = (grid.generators.p_max - after.p).clip(0) * (after.free & producing(grid))
    allowed_beyond = max(slack_high - grid.generators.p_max[at_slack].sum(), 0)
    return missing - room.sum(axis=1) - np.where(after.free[:, at_slack].any(axis=1), allowed_beyond, 0)


def governor_response(
    model: Model, cases: Cases, intact: Solution, more_losses: Floats | None = None
) -> tuple[Cases, Flags]:
    """The rows with the loss shared by droop within each unit's MW limits, and the generators on line [B, G].

    A contingency's own dispatch goes first. The slack takes the change in the network's losses, and whatever
    the others have no room for. Where it is cut off, they take both: `more_losses` [B] is that change.
    """
    grid, (after, missing, online, shunt_b) = model.grid, _responded(model, cases, intact, more_losses)
    without_slack = np.array([model.faults[n].stages[-1].without_slack for n in cases.fault.tolist()])
    if without_slack.any():
        beyond = online * _by_rating(grid)
        for preferred in (after.free * beyond, after.free * _weights(model)):
            beyond = np.where(preferred.any(axis=1, keepdims=True), preferred, beyond)
        after.p += (missing * without_slack / beyond.sum(axis=1))[:, None] * beyond
    load, zip_loads = after.load[:, 0], after.load[:, 1:] if grid.buses.vary_with_voltage else None
    return replace(
        cases, gen_p=after.p, load_p=load.real, load_q=load.imag, shunt_b=shunt_b, zip_loads=zip_loads
    ), online


def off_a_dead_slack(
    grid: Grid, is_dead: Flags, solve: Callable[[Any, Floats | None], Solution], load: Floats
) -> Solution:
    """Where the slack has no unit left, the others take over what it gives until that is nothing.

    `solve(rows, more_losses)` gives the power flows of some rows after their outage.
    `load` [B] is that of the slack bus.
    """
    solution, rows, more_losses = solve(slice(None), None), is_dead, np.zeros(len(is_dead))
    last, step = np.zeros((2, len(is_dead)))
    for _ in range(SLACK_ROUNDS):
        given = solution.p[:, grid.slack] + load
        if not (rows := rows & solution.converged & (np.abs(given) > DEAD_SLACK_PU)).any():
            return solution
        slope = np.divide(
            last - given, step, out=np.ones(len(step)), where=rows & (step != 0)
        )  # the secant's
        last, step = given, np.where(rows, given / slope.clip(*SLOPES), 0)
        more_losses += step
        put(solution, rows, solve(rows, more_losses[rows]))
    solution.converged[rows] = False
    return solution


def _dispatched(grid: Grid, stage: Stage, after: Injections, surplus: Floats) -> Injections:
    """With the stage's changes and losses, and what its dispatch does to bring back `surplus`."""
    owed = after.change(grid, stage)
    after.lose(stage)
    for dispatch, missing in owed:
        _dispatch(grid, after, stage, dispatch, missing)
    for dispatch in stage.dispatch:
        missing = surplus - after.surplus
        _dispatch(grid, after, stage, dispatch, missing * (missing * dispatch.direction >= 0))
    return after


def _share(grid: Grid, after: Injections, weights: Floats, missing: Floats) -> Floats:
    """Among the units that are free, within their ranges. Returns what found no room."""
    generators, p, weight = grid.generators, after.p, weights * after.free
    low, high = np.minimum(generators.p_min, p), np.maximum(generators.p_max, p)
    for _ in range(ROUNDS):
        able = weight * np.where(missing[:, None] > 0, p < high, p > low)
        moved = np.clip(p + able * (missing / np.maximum(able.sum(axis=1), 1e-300))[:, None], low, high)
        missing, p = missing - (moved - p).sum(axis=1), moved
        missing[np.abs(missing) < ROUNDING_PU] = 0
        if not missing.any():
            break
    after.p = p
    return missing


def _dispatch(grid: Grid, after: Injections, stage: Stage, dispatch: Dispatch, missing: Floats) -> None:
    """A bus's units take its share by rating. Its load gives way at its power factor, as far as to 0."""
    bus = grid.generators.bus
    of_units, of_loads = np.zeros((2, len(grid.buses)))
    for shares, pairs in ((of_units, dispatch.generation), (of_loads, dispatch.load)):
        for at, share in pairs:
            shares[at] = share
    of_loads[[*stage.trip_loads, *stage.dead_buses]] = 0
    rating = grid.generators.rating * producing(grid) * after.free[0]
    weights = of_units[bus] * rating / np.maximum(np.bincount(bus, rating)[bus], 1e-300)
    each = missing / max(weights.sum() + of_loads.sum(), 1e-12)
    drawn = after.drawn.real
    after.load *= (1 - each[:, None] * of_loads / np.where(drawn > 0, drawn, np.inf)).clip(0)[:, None]
    _share(grid, after, weights, each * weights.sum())


def _weights(model: Model) -> Floats:
    return _by_rating(model.grid) if model.pickup is None else model.pickup


def _by_rating(grid: Grid) -> Floats:
    """Of the machines, or of every unit where there are no dynamic data."""
    is_machine = np.isin(np.arange(len(grid.generators)), grid.machines.generator)
    return grid.generators.rating * (is_machine if is_machine.any() else producing(grid))
