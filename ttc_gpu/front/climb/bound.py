"""How far a front could be from the optimum: the most that the steady limits alone allow.

This is an AC optimal power flow with the study's outages, and like any it finds a local optimum.
"""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True, eq=False)
class Bound:
    front_mw: float
    bound_mw: float
    converged: bool  # else the steady limits may allow more
    x: Floats  # its banks need not be whole


def steady_bounds(study: Study, backend: BackendSpec, x: Floats, flows_mw: Floats) -> list[Bound]:
    """For the sum of the corridors, and then for each alone; climbed from the best of some dispatches."""
    size = len(study.corridors)
    sums = np.vstack([np.ones(size), np.eye(size)])[: 1 + size * (size > 1)]
    best = (flows_mw @ sums.T).argmax(axis=0)
    with Evaluator(replace(study, model=replace(study.model, steady=True)), backend) as evaluator:
        terrain, effort = Terrain(evaluator), to_precision(replace(FROM_AFAR, steps=STEPS), flows_mw[best[0]])
        ascents = together(
            [Ascent(terrain, Goal.of_sum(w), effort).run(x[n]) for w, n in zip(sums, best, strict=True)]
        )
    bounds = []
    for weights, row, ascent in zip(sums, best, ascents, strict=True):
        own_mw, top = float(flows_mw[row] @ weights), ascent.best
        top_mw = max(float(top.flows_mw @ weights), own_mw) if top else own_mw
        bounds.append(Bound(own_mw, top_mw, ascent.converged, top.x if top else x[row]))
    return bounds
