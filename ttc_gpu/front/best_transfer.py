"""One point of a front: the most that the corridors carry together, climbed to and certified."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.front.certify import pull_inside, rounded
from ttc_gpu.front.climb.ascent import Ascent, Effort
from ttc_gpu.front.climb.programme import Goal, Price
from ttc_gpu.front.climb.readings import Terrain, together
from ttc_gpu.front.climb.summit import FROM_AFAR, FROM_NEARBY, Climber, to_precision
from ttc_gpu.front.panel import Panel
from ttc_gpu.security.evaluator import Evaluator

TOWARDS_THE_CASE = np.array([0, 0.01, 0.03, 0.1, 0.3, 0.6, 1])  # where a pull looks for safer dispatches
BEYOND_STEPS, BEYOND = 3, 2.0 ** np.arange(-7, 1)  # of a climb past the limit, and shares of its way


@dataclass(frozen=True, eq=False)
class Best:
    x: Floats
    total_mw: float
    prices: tuple[Price, ...]
    is_smooth: bool


def best_transfer(climber: Climber, panel: Panel, starts: Floats) -> Best | None:
    """Never less than a start that passes as it is. Where checks jump, it climbs from the case's own too."""
    study, goal = panel.study, Goal.of_sum(np.ones(len(panel.study.corridors)))
    effort = replace(to_precision(FROM_AFAR, panel.fast.before_fault(starts).flows_mw[0]), is_priced=True)
    reached = together([climber.summit(goal, x, effort) for x in starts])
    if not (is_smooth := all(each and each.is_smooth for each in reached)):
        reached += together([climber.summit(goal, study.base_dispatch, effort)])
    summits = [each for each in reached if each]

    x = starts[panel.passes(starts)]
    if summits:
        top = max(summits, key=lambda each: each.flows_mw.sum()).x
        safer = rounded(study, top + TOWARDS_THE_CASE[:, None] * (study.base_dispatch - top))
        pulled, passed = pull_inside(panel, top[None], panel.fast.evaluate(np.vstack([safer, starts])))
        x = np.vstack([x, pulled[passed]])
    if not len(x):
        return None
    totals_mw = panel.fine.before_fault(x).flows_mw.sum(axis=1)
    best = x[totals_mw.argmax()]
    nearest = min(summits, key=lambda each: np.abs((each.x - best) / study.span).sum(), default=None)
    prices = nearest.prices if nearest else ()
    if not is_smooth and all(each.column < panel.fast.checks.steady_count for each in prices):
        prices += _failure_beyond(climber.terrain.evaluator, goal, effort, best)
    return Best(best, float(totals_mw.max()), prices, is_smooth)


def _failure_beyond(evaluator: Evaluator, goal: Goal, effort: Effort, x: Floats) -> tuple[Price, ...]:
    """A check that jumps may have a wide margin at x. It shows on the way that the steady limits allow."""
    study, checks = evaluator.study, evaluator.checks
    if study.model.steady:
        return ()
    with Evaluator(replace(study, model=replace(study.model, steady=True)), evaluator.engine.spec) as steady:
        short = Effort(BEYOND_STEPS, FROM_NEARBY.radius, effort.least_gain_mw)
        (ascent,) = together([Ascent(Terrain(steady), goal, short, held=study.integers).run(x)])
    if ascent.best is None:
        return ()
    runs = evaluator.evaluate(x + BEYOND[:, None] * (ascent.best.x - x))
    columns = checks.column_of[runs.binding]
    failed = np.flatnonzero(~runs.secure & (columns >= checks.steady_count))
    return tuple(Price(int(runs.fault[row]), int(columns[row]), np.nan) for row in failed[:1])
