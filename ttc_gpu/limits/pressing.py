"""Adversaries that stay within the equations, and each press on one thing for many steps.

A climb that turns to whichever check is nearest misses those that fail only in a far corner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats, Ints, join, put, take
from ttc_gpu.limits.climbs import acceptable_part, aim_of, climbs_within, headings
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.probing import Prober, has_many_controls, linear_flows, ranks_within
from ttc_gpu.limits.tangents import tangents
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.sensitivities import sensitivities
from ttc_gpu.study.study import Study

STEADY_TRUST = np.geomspace(0.35, 0.12, 8)  # of each control's range, at each step
SWING_TRUST = np.geomspace(0.2, 0.06, 8)
SET_OUT = 4  # climbs along a heading, for each that goes on by the swing's slopes
CLOUD, CLOUD_SIZE = 0.012, 2.4  # its deviation, as a share of each range; its dispatches, for each control
PAST_THE_LIMIT, WIDEST_DEG = 1.1, 300.0  # a wider swing is a slip, whose angle says nothing of the slope


@dataclass(frozen=True, eq=False)
class Pressed:
    tries: Evaluation  # the acceptable ones
    ends: Evaluation  # where the climbs stopped


def presses_the_swing(study: Study) -> bool:
    """Among few controls, evolution finds the widest swings as well, for less."""
    return has_many_controls(study) and not study.model.steady


def _starts(prober: Prober, equations: Equations, faults: Ints) -> Evaluation:
    """Acceptable dispatches, admitted as far as there are any."""
    x, flows_mw = np.hsplit(prober.acceptable, [prober.space.variables])
    excess = equations.excess(x, flows_mw)
    rows = np.flatnonzero(excess <= max(excess.min(), 0))
    return prober.run(x[prober.rng.choice(rows, len(faults))], faults).runs


def _pressed(
    prober: Prober,
    equations: Equations,
    starts: Evaluation,
    level: float,
    trusts: Floats,
    way: Ints | Callable[[Evaluation], Floats],
) -> Pressed:
    """`way` has the column of each climb's check, or gives their directions. One that fails stays there."""
    held, tries = take(starts, np.arange(len(starts))), [take(starts, slice(0))]
    for trust in trusts:
        rows = np.arange(len(held))
        local = tangents(prober, held, 0 * rows if callable(way) else way)
        local = replace(local, normals=way(held)) if callable(way) else local
        if not len(rows := rows[held.secure & local.normals.any(axis=1)]):
            break
        own, ones = take(held, rows), np.ones(len(rows))
        aim = aim_of(prober, equations, own, take(local, rows), level * ones, trust * ones)
        tried = prober.run(acceptable_part(prober, own.x, aim)[0], own.fault)
        tries.append(take(tried.runs, tried.acceptable))
        put(held, rows[tried.acceptable], tries[-1])
    return Pressed(join(tries), held)


def on_each_check(prober: Prober, equations: Equations, evaluations: float, level: float) -> Evaluation:
    """The tries of a climb for each check of the outage's power flow, the nearest first.

    `level` is the excess to keep to, in standard deviations.
    """
    count = climbs_within(prober, evaluations, len(STEADY_TRUST))
    faults = np.resize(prober.rng.permutation(prober.faults), min(max(prober.faults, 2), 2 * count))
    starts, distances = _starts(prober, equations, faults), []
    for row in range(len(starts)):
        found = sensitivities(prober.evaluator, starts.x[[row]], faults[[row]], swings=False)
        reach, margins = np.abs(found.of_margins[0]) @ prober.study.span, found.margins[0]
        is_graded = (reach > 0) & ~prober.evaluator.checks.before_fault[: len(margins)]
        distances.append(np.where(is_graded, margins, np.inf) / np.where(is_graded, reach, 1))
    rows, columns = np.nonzero((distance := np.array(distances)) < 1)
    near = distance[rows, columns]
    chosen = np.lexsort((near, ranks_within(near, columns)))[:count]
    if not len(chosen):
        return take(starts, slice(0))
    return _pressed(prober, equations, take(starts, rows[chosen]), level, STEADY_TRUST, columns[chosen]).tries


def swing_slopes(prober: Prober, runs: Evaluation) -> Floats:
    """Of the widest angle, per range of each control, by regression on a cloud about each dispatch.

    Late swings beat against each other, so a point's own gradient leads only to the next ripple.
    """
    study, count = prober.study, int(CLOUD_SIZE * prober.space.variables)
    deviations = np.where(study.integers, 0.5, CLOUD * study.span)
    x = prober.within(
        runs.x[:, None] + deviations * prober.rng.normal(size=(len(runs), count, len(deviations)))
    )
    cloud = prober.run(x.reshape(-1, x.shape[2]), np.repeat(runs.fault, count)).runs
    widest = min(PAST_THE_LIMIT * study.criteria.angle_deg, WIDEST_DEG)
    spreads = np.minimum(cloud.angle_spread_deg, widest).reshape(len(runs), count)
    slopes = np.zeros(runs.x.shape)
    for row, is_run in enumerate(np.isfinite(spreads)):
        if is_run.sum() > x.shape[2] + 1:
            slopes[row] = linear_flows((x[row] - runs.x[row])[is_run] / study.span, spreads[row, is_run])[:-1]
    return slopes


def on_the_swing(
    prober: Prober, equations: Equations, evaluations: float, level: float, faults: Ints
) -> Pressed:
    """Climbs set out on power flows alone, and those with the widest swings go on by its slopes.

    `faults` are known to cause failures.
    """
    count = climbs_within(prober, evaluations / CLOUD_SIZE, len(SWING_TRUST))
    starts = _starts(prober, equations, prober.some_faults(SET_OUT * count, faults))
    ways = headings(prober, len(starts))
    first = _pressed(prober, equations, starts, level, STEADY_TRUST, lambda _: ways)
    ends = take(first.ends, first.ends.secure)
    if not len(ends):
        return first
    # The widest of each pair of machines first, as like ones would all end in one corner.
    pairs = np.unique(ends.machines, axis=0, return_inverse=True)[1].ravel()
    narrowness = -ends.angle_spread_deg
    chosen = np.lexsort((narrowness, ranks_within(narrowness, pairs)))[:count]
    last = _pressed(
        prober, equations, take(ends, chosen), level, SWING_TRUST, lambda held: swing_slopes(prober, held)
    )
    return Pressed(join([first.tries, last.tries]), last.ends)
