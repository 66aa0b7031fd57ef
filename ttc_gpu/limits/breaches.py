"""The adversary that equations are trained against, which seeks failures ever deeper inside them.

Climbs find the ways to fail and follow them where the boundary is smooth. Differential evolution takes over
where it is ragged, or has no gradient.
"""

import numpy as np

from ttc_gpu.arrays import Floats, join, put, take
from ttc_gpu.limits.climbs import climb, climbs_within, fresh_climbs
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.probing import Prober, ranks_within
from ttc_gpu.security.evaluation import Evaluation

EXPLORING, CORNERS = 0.4, 0.25  # the share of a round that starts afresh, and of that in the corners
EVOLVED = 4  # over the number of controls, and at most a half: evolution's share of the rest
SELECT_EVERY = 6  # generations
LUCK = 0.07  # in the choice of a climb's start, in standard deviations
MOST_PARENTS = 12_000
NEAR = 0.15  # outside the equations, in their standard deviations


def _spread(prober: Prober, failures: Evaluation, equations: Equations, count: int) -> Evaluation:
    """Deep failures of each equation in turn.

    Luck has a part, as the very deepest crowd into a few corners, and the next descent may open others.
    """
    room, rng = equations.headroom(failures.x, failures.flows_mw), prober.rng
    ranks = ranks_within(-room.min(axis=1) - LUCK * rng.gumbel(size=len(room)), room.argmin(axis=1))
    return take(failures, np.argsort(ranks + rng.random(len(ranks)), kind="stable")[:count])


def _breeders(failures: Evaluation, equations: Equations, count: int) -> Evaluation:
    """The deepest of each way to fail, in turn: by equation, check, leading machine and fault.

    Sorted by way.
    """
    room = equations.headroom(failures.x, failures.flows_mw)
    keys = np.c_[room.argmin(axis=1), failures.status, failures.machines[:, 0], failures.fault]
    way, excess = np.unique(keys, axis=0, return_inverse=True)[1].ravel(), -room.min(axis=1)
    rank = ranks_within(excess, way)
    # A way to fail that is well outside gets fewer.
    best = np.argsort((rank + 1) * np.exp(np.clip(excess / NEAR, 0, 20)), kind="stable")[: max(count // 4, 1)]
    chosen = np.resize(best, count)
    return take(failures, chosen[np.argsort(way[chosen], kind="stable")])


def _offspring(prober: Prober, x: Floats) -> Floats:
    rng, study, count = prober.rng, prober.study, len(x)
    a, b = (np.arange(count) + rng.integers(-40, 41, (2, count))).clip(0, count - 1)
    size = np.exp(rng.uniform(np.log(0.02), np.log(0.6), (count, 1)))
    changed = rng.random(x.shape) < 1.5 / x.shape[1]
    return prober.within(
        x
        + rng.random((count, 1)) ** 2 * (x[a] - x[b])
        + changed * size * study.span * rng.normal(size=x.shape)
    )


def breach(
    prober: Prober, equations: Equations, failures: Evaluation, evaluations: int, generations: int
) -> Evaluation:
    """New failures, inside the equations or as near as can be found. These are in standard deviations."""
    found = explore(prober, equations, failures, EXPLORING * evaluations)
    return join(
        [
            found,
            deepen(prober, equations, join([failures, found]), (1 - EXPLORING) * evaluations, generations),
        ]
    )


def explore(prober: Prober, equations: Equations, failures: Evaluation, evaluations: float) -> Evaluation:
    """Failures from random starts, among which new ways to fail may be."""
    x = prober.corners(max(int(CORNERS * evaluations), 1))
    x = prober.balanced(prober.projected(x, prober.guess_mw(x), equations, NEAR * prober.rng.random(len(x))))
    cornered = prober.run(x, prober.some_faults(len(x), failures.fault))
    tries = fresh_climbs(prober, equations, (1 - CORNERS) * evaluations, failures.fault)
    return join([take(cornered.runs, cornered.fails), take(tries, ~tries.secure)])


def deepen(
    prober: Prober, equations: Equations, failures: Evaluation, evaluations: float, generations: int
) -> Evaluation:
    """Failures that are bred from the known ones."""
    if not len(equations) or not len(failures):
        return take(failures, slice(0))
    evolved, steps = evaluations * min(EVOLVED / prober.space.variables, 0.5), max(generations // 4, 2)
    near = nearest(failures, equations, MOST_PARENTS)
    starts = _spread(prober, near, equations, climbs_within(prober, evaluations - evolved, steps))
    tries = climb(prober, equations, starts, steps)
    found = take(tries, ~tries.secure)
    return join(
        [
            found,
            _evolved(
                prober,
                equations,
                join([take(near, slice(MOST_PARENTS // 4)), found]),
                int(evolved),
                generations,
            ),
        ]
    )


def nearest(failures: Evaluation, equations: Equations, count: int) -> Evaluation:
    return take(failures, np.argsort(equations.excess(failures.x, failures.flows_mw), kind="stable")[:count])


def _evolved(
    prober: Prober, equations: Equations, failures: Evaluation, evaluations: int, generations: int
) -> Evaluation:
    rng, count, held, found = prober.rng, max(evaluations // generations, 1), failures, []
    for generation in range(generations):
        if generation % SELECT_EVERY == 0:
            held = _breeders(held, equations, count)
        excess, x = equations.excess(held.x, held.flows_mw), _offspring(prober, held.x)
        deeper = excess - np.exp(rng.uniform(np.log(0.002), np.log(0.1), count))
        x = prober.projected(x, held.flows_mw + (x - held.x) @ prober.slopes, equations, deeper)
        tried = prober.run(prober.balanced(x), held.fault)
        better = tried.fails & (equations.excess(tried.runs.x, tried.runs.flows_mw) < excess)
        put(held, better, take(tried.runs, better))
        found.append(take(tried.runs, better))
    return join(found)
