"""How far a front could be from the optimum: the most that the steady limits alone allow.

This is an AC optimal power flow with the study's outages, and like any it finds a local optimum.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.engine import BackendSpec
from ttc_gpu.front.climb.ascent import Ascent
from ttc_gpu.front.climb.programme import Goal
from ttc_gpu.front.climb.readings import Terrain, together
from ttc_gpu.front.climb.summit import FROM_AFAR, to_precision
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

STEPS = 200
SMALL = 10_000  # controls times buses times contingencies
SAME_SUMMIT = 10  # two climbs that end within so many of their least gains


@dataclass(frozen=True, eq=False)
class Bound:
    front_mw: float
    bound_mw: float
    converged: bool  # else the steady limits may allow more


def steady_bounds(study: Study, backend: BackendSpec, x: Floats, flows_mw: Floats) -> list[Bound]:
    """For the sum of the corridors, and then for each alone; climbed from the best of some dispatches.

    A small study also climbs from the best for the others, and from the case's own, for another summit.
    """
    size = len(study.corridors)
    sums = np.vstack([np.ones(size), np.eye(size)])[: 1 + size * (size > 1)]
    best = (flows_mw @ sums.T).argmax(axis=0)
    every = np.vstack([x[np.unique(best)], study.base_dispatch])
    is_small = len(study.controls) * len(study.grid.buses) * len(study.model.faults) <= SMALL
    starts = [every if is_small else x[[row]] for row in best]
    with Evaluator(replace(study, model=replace(study.model, steady=True)), backend) as evaluator:
        terrain, effort = Terrain(evaluator), to_precision(replace(FROM_AFAR, steps=STEPS), flows_mw[best[0]])
        goals = [Goal.of_sum(weights) for weights in sums]
        tasks = [
            Ascent(terrain, g, effort).run(one) for g, own in zip(goals, starts, strict=True) for one in own
        ]
        ascents = iter(together(tasks))
    bounds = []
    for goal, row, own in zip(goals, best, starts, strict=True):
        own_mw, climbed = float(goal.value(flows_mw[row])), islice(ascents, len(own))
        tops = [(float(goal.value(each.best.flows_mw)), each.converged) for each in climbed if each.best]
        top_mw = max([own_mw, *(mw for mw, _ in tops)])
        converged = any(has and mw >= top_mw - SAME_SUMMIT * effort.least_gain_mw for mw, has in tops)
        bounds.append(Bound(own_mw, top_mw, converged))
    return bounds
