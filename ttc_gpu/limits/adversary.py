"""Looks for the lowest flows at which a dispatch that is acceptable before the fault fails after it."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ttc_gpu import search
from ttc_gpu.arrays import Floats, Ints, join, take
from ttc_gpu.front.loop import centre_of, space_of
from ttc_gpu.limits.probing import linear_flows
from ttc_gpu.search.polish import PolishSearch
from ttc_gpu.search.polytope import Polytope
from ttc_gpu.security.evaluation import Evaluation, Prefault
from ttc_gpu.security.evaluator import Evaluator

CORNERED, MOST_WAYS = 5, 8
OUTAGE = -1
# One population settles on few of a grid's ways to fail. Each search takes any way, or the one named.
SEARCHES = (None, None, None, OUTAGE)
SETTINGS = search.FrrmabSettings(batch=200)
PILOT, SOLVED_AT_ONCE = 4000, 20_000
FIGURES_AT_ONCE = 2_000_000  # draws times controls
# The most that is spent on each dispatch that a test asks for. ieee39 takes 10 draws and 2 power flows.
DRAWS_EACH, POWER_FLOWS_EACH = 500, 20
SMALLEST_BUDGET = 10_000  # in dispatches: a test of fewer may spend as much


def unacceptable(evaluator: Evaluator, prefault: Prefault | Evaluation) -> Floats:
    """The violation before the fault. A corridor that flows backwards is outside the nomogram's question."""
    backwards = np.maximum(-np.nan_to_num(prefault.flows_mw), 0).sum(axis=1) / evaluator.study.grid.base_mva
    assert prefault.margins is not None
    return evaluator.checks.violation_before(prefault.margins) + backwards


def way_of(runs: Evaluation) -> Ints:
    """The machine that leads the swing, or OUTAGE where the outage's power flow has the lesser margin."""
    return np.where(runs.fault_margin < runs.transient_margin, OUTAGE, runs.machines[:, 0])


def lowest(failures: Evaluation) -> Evaluation:
    return take(failures, search.non_dominated(failures.flows_mw))


def failures_among(evaluator: Evaluator, x: Floats) -> Evaluation:
    scored = evaluator.evaluate(x, keep_margins=True)
    return take(replace(scored, margins=None), (unacceptable(evaluator, scored) == 0) & ~scored.secure)


def attack(evaluator: Evaluator, evaluations: int, samples: int, seed: int) -> Evaluation:
    """The lowest failures of random dispatches, of independent searches, and of polishing them."""
    study, rng = evaluator.study, np.random.default_rng([seed, 5])
    space = space_of(study, centre_of(study))
    # Rare ways to fail lie in the corners of the ranges, so half of these controls are at a bound.
    cornered = space.decode(rng.uniform(-0.5, 1.5, (CORNERED * samples, space.variables)).clip(0, 1))
    found = [
        failures_among(evaluator, evaluator.balanced(x)) for x in (study.sample(samples, seed), cornered)
    ]
    for number, way in enumerate(SEARCHES):
        searcher = search.FrrmabSearch(space, SETTINGS, len(SEARCHES) * seed + number)
        found += _hunt(evaluator, searcher, evaluations, way)

    # A way to fail that is behind another now may end ahead, so each is followed by itself.
    known = join(found)
    groups = {int(way): lowest(take(known, way_of(known) == way)) for way in np.unique(way_of(known))}
    for way in sorted(groups, key=lambda way: groups[way].flows_mw.sum(axis=1).min())[:MOST_WAYS]:
        found += _hunt(
            evaluator, PolishSearch(space, groups[way].x, groups[way].flows_mw, seed), evaluations, way
        )
    best = lowest(join(found))
    if len(best):
        found = [best, *_hunt(evaluator, PolishSearch(space, best.x, best.flows_mw, seed), evaluations)]
    return lowest(join(found))


def _hunt(
    evaluator: Evaluator, searcher: "search.Search", evaluations: int, way: int | None = None
) -> list[Evaluation]:
    """To the search, failing is feasible, and the margin left after the fault is the violation."""
    found, left = [], evaluations
    with threadpool_limits(1, user_api="blas"):
        while left:
            prefault = evaluator.before_fault(searcher.propose(left), balancing=True)
            before, left = unacceptable(evaluator, prefault), left - len(prefault)
            violation = np.where(before > 0, 1 + before, 0.0)
            worth = searcher.prospects(prefault.flows_mw, violation, np.zeros(len(prefault), dtype=bool)) > 0
            violation[(before == 0) & ~worth] = np.inf
            if (rows := (before == 0) & worth).any():
                after = evaluator.after_fault(take(prefault, rows))
                violation[rows] = np.where(after.secure, after.fault_margin.clip(1e-9, 1), 0)
                violation[rows] += 0 if way is None else way_of(after) != way
                found.append(take(after, ~after.secure))
            searcher.absorb(prefault.flows_mw, violation)
    return found


def sample_inside(evaluator: Evaluator, region: Polytope, count: int, seed: int) -> Floats:
    """Independent uniform draws, balanced, that are acceptable and in the region.

    Fewer than `count` if they are so rare that the budget of draws or of power flows runs out.
    """
    study, rng = evaluator.study, np.random.default_rng([seed, 4])
    drawn = study.sample(PILOT, seed)
    pilot = evaluator.before_fault(drawn, balancing=True)
    sound = np.isfinite(pilot.flows_mw).all(axis=1)
    # The fit rules out most draws without a power flow.
    solved, flows_mw = drawn[sound], pilot.flows_mw[sound]
    fit = linear_flows(solved, flows_mw)
    slack = 2 * np.abs(solved @ fit[:-1] + fit[-1] - flows_mw).max(axis=0, initial=0)

    def inside(x: Floats) -> Floats:
        prefault = evaluator.before_fault(x, balancing=True)
        return prefault.x[(unacceptable(evaluator, prefault) == 0) & (region.excess(prefault.flows_mw) <= 0)]

    draws_left, solves_left = (each * max(count, SMALLEST_BUDGET) for each in (DRAWS_EACH, POWER_FLOWS_EACH))
    kept, total, space = [pilot.x[:0]], 0, space_of(study)
    while total < count and draws_left and solves_left:
        rows = min(FIGURES_AT_ONCE // len(study.controls), draws_left)
        x, draws_left = space.decode(rng.random((rows, len(study.controls)))), draws_left - rows
        guess = x @ fit[:-1] + fit[-1]
        x = x[(guess >= -slack).all(axis=1) & (region.excess(np.maximum(guess - slack, 0)) <= 0)]
        while len(x) and total < count and solves_left:
            part, x = np.split(x, [min(SOLVED_AT_ONCE, solves_left)])
            kept.append(inside(part))
            total, solves_left = total + len(kept[-1]), solves_left - len(part)
    return np.vstack(kept)[:count]
