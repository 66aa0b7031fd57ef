"""The adversary that follows gradients, which copes with many controls and with narrow acceptable regions.

Each step is a linear programme: as far along the normal as the equations, the checks before the fault and a
trust region allow. A climb that has met a failure then backs towards the middle for as long as it fails.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ttc_gpu.arrays import Floats, Ints, join, put, take
from ttc_gpu.limits.balancing_room import lossless_slopes, room
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.probing import Prober, has_many_controls
from ttc_gpu.limits.tangents import Tangents, tangents
from ttc_gpu.security.evaluation import Evaluation, Prefault

BACK = np.r_[0, np.geomspace(0.003, 0.4, 6)]  # shares of the way to the middle, all tried at once
FRESH_STEPS, FEWEST_DRAWS = 12, 20
REACH = 0.4  # how far outside the equations a secure climb may look for a failure
FIRST_TRUST, LEAST_TRUST = (0.1, 0.5), 0.01  # of each control's range
NARROW = 0.3  # of that at first, where few dispatches are acceptable
CORRECTIONS = 3  # of a step, for the curvature of the checks before the fault
OVERSHOOT = 0.3  # of a correction, as it bends too
SHORTER = (0.85, 0.65, 0.45, 0.25, 0.1)  # shares of a step that still ends unacceptable
MOVE_COST = 0.02  # of the steepest slope: a control that matters less stays, unless a check needs it
SPARE = 0.002  # kept of each margin before the fault
OVERSTEP_COST = 1e3  # a programme may miss its rows at this price, so that each has an answer
PROGRAMMES_AT_ONCE, MOST_WORK = 32, 12_000  # the last over the controls squared, as many make each slower
BY_ANGLE = 0.75  # of the headings, among many controls


def climbs_within(prober: Prober, evaluations: float, steps: int) -> int:
    """How many climbs of so many steps a budget allows."""
    return max(int(evaluations / steps / (prober.space.variables + 1 + len(BACK))), 1)


def fresh_climbs(prober: Prober, equations: Equations, evaluations: float, faults: Ints) -> Evaluation:
    """The acceptable tries of climbs that start at random. `faults` are known to cause failures."""
    count = climbs_within(prober, evaluations, FRESH_STEPS)
    x = np.vstack([draw(max(2 * count, FEWEST_DRAWS)) for draw in (prober.corners, prober.draw)])
    x = prober.balanced(prober.projected(x, prober.guess_mw(x), equations, 0))
    tried = prober.run(x, prober.some_faults(len(x), faults))
    starts = take(tried.runs, prober.rng.permutation(np.flatnonzero(tried.acceptable))[:count])
    if not len(starts):
        return starts
    return join([starts, climb(prober, equations, starts, FRESH_STEPS)])


def climb(prober: Prober, equations: Equations, starts: Evaluation, steps: int) -> Evaluation:
    """The acceptable dispatches that were tried. `equations` are in standard deviations.

    A secure climb spends up to half of its steps on a random heading, as climbs from like dispatches would
    all find the same way to fail.
    """
    rng, count, middle = prober.rng, len(starts), prober.inmost(equations)
    held, trust, seen = take(starts, np.arange(count)), prober.log_uniform(*FIRST_TRUST, count), []
    ways, wanders = headings(prober, count), rng.integers(steps // 2 + 1, size=count)
    reach = rng.uniform(0, REACH, count)
    trust *= NARROW if prober.walks else 1
    for step in range(steps):
        local, excess = tangents(prober, held), equations.excess(held.x, held.flows_mw)
        blind = (held.secure & (step < wanders)) | ~local.normals.any(axis=1)
        local.normals[blind] = ways[blind]
        aim = aim_of(prober, equations, held, local, np.where(held.secure, reach, excess), trust)
        ahead, share = acceptable_part(prober, held.x, aim)

        back = BACK[:, None] * rng.uniform(0.6, 1.4, (count, len(BACK), 1))
        x = prober.within((ahead[:, None] + back * (middle - ahead[:, None])).reshape(-1, len(middle)))
        tried = prober.run(x, np.repeat(held.fault, len(BACK)))
        seen.append(take(tried.runs, tried.acceptable))
        depth = equations.excess(x, tried.runs.flows_mw).reshape(count, -1)
        deeper = tried.fails.reshape(count, -1) & (held.secure[:, None] | (depth < excess[:, None]))
        onwards = tried.acceptable.reshape(count, -1) & held.secure[:, None]
        rung = np.where(
            deeper.any(axis=1), len(BACK) - 1 - deeper[:, ::-1].argmax(axis=1), onwards.argmax(axis=1)
        )
        moves = (deeper | onwards).any(axis=1)
        put(held, moves, take(tried.runs, (np.arange(count) * len(BACK) + rung)[moves]))
        trust = (trust * np.where(moves, 1.5 * share, 0).clip(0.4)).clip(LEAST_TRUST, 1)
    return join(seen)


def headings(prober: Prober, count: int) -> Floats:
    """Random directions, led by a few controls, and most often by those that move the most MW.

    Among many controls these seldom stress anything, so most then draw two generators' angles apart.
    """
    rng, sizes = prober.rng, np.abs(prober.study.mw_per_unit) * prober.study.span
    sizes = np.where(sizes > 0, sizes, sizes.mean() or 1)
    ways = rng.normal(size=(count, len(sizes))) ** 3 * sizes
    if not has_many_controls(prober.study):
        return ways
    leads, lags = prober.angle_slopes[rng.integers(len(prober.angle_slopes), size=(2, count))]
    by_angle = (rng.random(count) < BY_ANGLE) & (leads != lags).any(axis=1)
    return np.where(by_angle[:, None], leads - lags, ways)


def aim_of(
    prober: Prober, equations: Equations, held: Evaluation, local: Tangents, level: Floats, trust: Floats
) -> Floats:
    """The programmes' answers, with no equation passed by more than `level`."""
    study, evaluator, count = prober.study, prober.evaluator, prober.space.variables
    of_sums = equations.a[:, :count] * study.span + equations.a[:, count:] @ local.of_flows
    of_room = np.tile(lossless_slopes(study) * study.span, (len(held), 1, 1))
    # A margin is to the nearer end of a band, which is mostly 1 wide, so a rise may reach the other end.
    rows = np.concatenate([of_sums, -of_room, -local.of_margins, local.of_margins], axis=1)

    def left_at(there: Prefault, own: Ints) -> Floats:
        margins = np.hstack(
            [room(study, there), np.take_along_axis(there.margins, local.columns[own], axis=1)]
        )
        return np.hstack([equations.headroom(there.x, there.flows_mw) + level[own, None], margins - SPARE])

    x, own = held.x.copy(), np.arange(len(held))
    rises = np.maximum(local.margins, 1 - local.margins) - SPARE
    ceilings = np.hstack([left_at(evaluator.before_fault(x), own), rises])
    radius = np.where(study.integers, np.maximum(trust[:, None], 1 / study.span), trust[:, None])
    low = np.maximum((study.lower - held.x) / study.span, -radius)
    high = np.minimum((study.upper - held.x) / study.span, radius)
    for correction in range(CORRECTIONS + 1):
        move = _furthest(local.normals[own], rows[own], ceilings[own], low[own], high[own])
        x[own] = prober.within(held.x[own] + move * study.span)
        if correction == CORRECTIONS:
            break
        there, move = evaluator.before_fault(x[own]), (x[own] - held.x[own]) / study.span
        left = left_at(there, own)
        solved = there.intact.converged
        known = left.shape[1]  # the rows that this power flow speaks for
        is_check = np.arange(known) >= len(equations)
        overshoot = np.minimum(left, 0) * OVERSHOOT * is_check
        corrected = left + overshoot + np.einsum("bkn,bn->bk", rows[own, :known], move)
        ceilings[own[solved], :known] = corrected[solved]
        # Banks keep their whole numbers, and a step with no power flow is halved.
        for end in (low, high):
            end[own] = np.where(solved[:, None], np.where(study.integers, move, end[own]), end[own] / 2)
        missed = (left < -SPARE * np.where(is_check, 1, 5)).any(axis=1)
        if not len(own := own[~solved | missed]):
            break
    return x


def acceptable_part(prober: Prober, x: Floats, aim: Floats) -> tuple[Floats, Floats]:
    """The longest of some shares of each step that ends acceptable, or else the shortest; and that share."""
    ends, shares, own = aim.copy(), np.ones(len(x)), np.arange(len(x))
    for share in SHORTER:
        margins = prober.evaluator.before_fault(ends[own]).margins
        if not len(own := own[prober.evaluator.checks.violation_before(margins) > 0]):
            break
        ends[own], shares[own] = prober.within(x[own] + share * (aim[own] - x[own])), share
    return ends, shares


def _furthest(normals: Floats, rows: Floats, ceilings: Floats, low: Floats, high: Floats) -> Floats:
    """For each of a batch, the move d of most normal . d with rows d <= ceilings and low <= d <= high."""
    gains, moves = normals / np.abs(normals).max(axis=1, keepdims=True), []
    can_bind = np.maximum(rows * low[:, None], rows * high[:, None]).sum(axis=2) > ceilings
    # Several make one block-diagonal programme, as a call of HiGHS costs more than a small one's solution.
    at_once = min(max(MOST_WORK // rows.shape[2] ** 2, 1), PROGRAMMES_AT_ONCE)
    for own in np.array_split(np.arange(len(rows)), -(-len(rows) // at_once)):
        # The variables of each are the controls' rises, their falls, and the overstep.
        own_rows = (rows[n, can_bind[n]] for n in own)
        blocks, ones = [np.c_[each, -each, -np.ones(len(each))] for each in own_rows], np.ones((len(own), 1))
        least, most = (
            np.hstack([rise.clip(0), (-fall).clip(0), overstep * ones]).ravel()
            for rise, fall, overstep in ((low[own], high[own], 0), (high[own], low[own], np.inf))
        )
        found = milp(
            np.hstack([MOVE_COST - gains[own], MOVE_COST + gains[own], OVERSTEP_COST * ones]).ravel(),
            constraints=LinearConstraint(sparse.block_diag(blocks), ub=ceilings[own][can_bind[own]]),
            bounds=Bounds(least, most),
            options={"presolve": False},
        )
        rise, fall = np.hsplit((found.x if found.success else least).reshape(len(own), -1)[:, :-1], 2)
        moves.append(rise - fall)
    return np.vstack(moves)
