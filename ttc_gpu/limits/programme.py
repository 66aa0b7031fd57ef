"""Limit equations in a linear programme: the most transfer that they admit, and the least redispatch.

Flows and the checks before the fault are not linear. They are linearised, and again at each answer, until
the power flow there agrees that it is admitted. Where they bend too much for that, the steps are kept short.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.front.loop import centre_of
from ttc_gpu.limits.balancing_room import ROOM_NAMES, room
from ttc_gpu.limits.equations import Equations
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

MOST_ROUNDS, FREE_ROUNDS = 25, 3  # after the free ones, an equation that is still passed is tightened
NUDGE = 1e-3  # of a control's range
NEAR_MARGIN, SPARE_MARGIN, SPARE = 0.1, 1e-3, 1e-5  # the last of an equation's range
SHORT_ROUNDS, FIRST_TRUST, LEAST_TRUST = 80, 0.05, 2e-4  # the last two of a control's range
BENT = 0.05  # a short step that misses a check's margin by this much was too long
SETTLED_MW = 0.5  # the short steps end once two admitted answers are this alike
DECIMALS = 6
DEPTHS = (0, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08)  # inside the equations, as shares of each one's range


@dataclass(frozen=True, eq=False)
class Programme:
    """flows = slopes x + intercept; equations [x, flows] <= bounds; cuts x <= cut_bounds"""

    lower: Floats
    upper: Floats
    slopes: Floats
    intercept: Floats
    bounds: Floats
    cuts: Floats
    cut_bounds: Floats
    cut_names: list[str]
    x: Floats  # its optimum
    flows_mw: Floats  # there, by the power flow
    is_local: bool = False  # `lower` and `upper` are a trust region, within the controls' ranges


def _linearised(evaluator: Evaluator, x: Floats) -> tuple[Floats, Floats]:
    """The flows, then the margins before the fault; and their slopes."""
    study = evaluator.study
    step = np.where(study.integers, 1, NUDGE * study.span) * np.where(
        x > (study.lower + study.upper) / 2, -1, 1
    )
    near = evaluator.before_fault(np.vstack([x, x + np.diag(step)]))
    values = np.hstack([near.flows_mw, near.margins[:, evaluator.checks.before_fault], room(study, near)])
    with np.errstate(invalid="ignore"):  # a check with no figure has no slope
        return values[0], np.nan_to_num((values[1:] - values[0]).T / step, posinf=0, neginf=0)


def mw_a_unit(study: Study) -> Floats:
    """Of each control; a bank counts by its Mvar, and a set point by its per unit on the MVA base."""
    grid = study.grid
    sizes = {"load_scale": lambda c: grid.buses.load_p[c.targets], "capacitor_banks": lambda c: c.per_unit}
    sizes["voltage_pu"] = sizes["capacitor_banks"]
    return np.array(
        [np.abs(sizes[c.kind](c)).sum() * grid.base_mva if c.kind in sizes else 1.0 for c in study.controls]
    )


def solve(
    evaluator: Evaluator, equations: Equations, start: Floats, held: Flags, nearest: bool
) -> Programme | None:
    """The dispatch nearest `start`, or else that of most total flow. `held` controls keep their value."""
    found = (
        _leaping(evaluator, equations, start, held, nearest) if centre_of(evaluator.study) is None else None
    )
    return found or _stepping(evaluator, equations, start, held, nearest)


def _leaping(
    evaluator: Evaluator, equations: Equations, start: Floats, held: Flags, nearest: bool
) -> Programme | None:
    """Each programme is over the whole of the ranges."""
    study, count, corridors = evaluator.study, len(start), len(evaluator.study.corridors)
    names = [*evaluator.checks.names_before_fault, *ROOM_NAMES]
    x = start.clip(study.lower, study.upper)
    lower, upper = np.where(held, x, study.lower), np.where(held, x, study.upper)
    on_x, on_flows, spare = equations.a[:, :count], equations.a[:, count:], np.zeros(len(equations))
    kept: list[tuple[Floats, float, str]] = []
    values, slopes = _linearised(evaluator, x)
    for round_ in range(MOST_ROUNDS):
        if not np.isfinite(values[:corridors]).all():  # no power flow there, so go half way back
            x = np.where(study.integers | held, x, (x + study.base_dispatch) / 2)
            values, slopes = _linearised(evaluator, x)
            continue
        of_flows, margins, of_margins = slopes[:corridors], values[corridors:], slopes[corridors:]
        intercept = values[:corridors] - of_flows @ x
        near = np.flatnonzero((margins < NEAR_MARGIN) & of_margins.any(axis=1))
        new = {n: (-of_margins[n], margins[n] - SPARE_MARGIN - of_margins[n] @ x, names[n]) for n in near}
        cuts = [*kept, *new.values()]
        kept += [cut for n, cut in new.items() if margins[n] < 0 and round_]
        rows, cut_rows = on_x + on_flows @ of_flows, np.array([cut[0] for cut in cuts]).reshape(-1, count)
        bounds = equations.b - spare - SPARE * np.abs(rows) @ (study.upper - study.lower)
        cut_bounds = np.array([cut[1] for cut in cuts])
        matrix, ceilings = np.vstack([rows, cut_rows]), np.r_[bounds - on_flows @ intercept, cut_bounds]
        found = _optimum(
            study, matrix, ceilings, Bounds(lower, upper), start if nearest else None, of_flows.sum(axis=0)
        )
        if found is None:
            return None
        x = np.where(study.integers, np.rint(found), found.round(DECIMALS)).clip(lower, upper)
        values, slopes = _linearised(evaluator, x)
        over = -equations.headroom(x[None], values[None, :corridors])[0]
        if (over <= 0).all() and (values[corridors:] >= 0).all() and round_ >= FREE_ROUNDS - 1:
            return Programme(
                lower,
                upper,
                of_flows,
                intercept,
                bounds,
                cut_rows,
                cut_bounds,
                [cut[2] for cut in cuts],
                x,
                values[:corridors],
            )
        spare += np.nan_to_num(over).clip(0) * (round_ >= FREE_ROUNDS)
    return None


def _stepping(
    evaluator: Evaluator, equations: Equations, start: Floats, held: Flags, nearest: bool
) -> Programme | None:
    """Each programme is over a trust region, which shrinks until the linearised checks are the true ones."""
    study, count, corridors = evaluator.study, len(start), len(evaluator.study.corridors)
    on_x, on_flows = equations.a[:, :count], equations.a[:, count:]
    names = [*evaluator.checks.names_before_fault, *ROOM_NAMES]
    x, trust, best, least = start.clip(study.lower, study.upper), FIRST_TRUST, None, np.inf
    values, slopes = _linearised(evaluator, x)
    for round_ in range(SHORT_ROUNDS):
        if not np.isfinite(values[:corridors]).all():
            x = np.where(study.integers | held, x, (x + study.base_dispatch) / 2)
            values, slopes = _linearised(evaluator, x)
            continue
        is_early = round_ < SHORT_ROUNDS // (8 if nearest else 2)
        radius = np.where(held, 0, np.where(study.integers, np.rint(trust * study.span), trust * study.span))
        lower, upper = np.maximum(x - radius, study.lower), np.minimum(x + radius, study.upper)
        of_flows, margins, of_margins = slopes[:corridors], values[corridors:], slopes[corridors:]
        near = np.flatnonzero((margins - SPARE_MARGIN < np.abs(of_margins) @ radius) & of_margins.any(axis=1))
        cuts, cut_bounds = -of_margins[near], margins[near] - SPARE_MARGIN - of_margins[near] @ x
        rows, intercept = on_x + on_flows @ of_flows, values[:corridors] - of_flows @ x
        bounds = equations.b - SPARE * np.abs(rows) @ (study.upper - study.lower)
        matrix, ceilings = np.vstack([rows, cuts]), np.r_[bounds - on_flows @ intercept, cut_bounds]
        target = start if nearest else None
        found = _optimum(study, matrix, ceilings, Bounds(lower, upper), target, of_flows.sum(axis=0))
        if found is None:
            if trust == 1:
                break
            trust = min(2 * trust, 1)
            continue
        tried = np.where(study.integers, np.rint(found), found.round(DECIMALS)).clip(lower, upper)
        if np.isnan(evaluator.before_fault(tried).flows_mw).any():
            trust *= 0.4
            continue
        x, (values, slopes) = tried, _linearised(evaluator, tried)
        flows_mw, missed = values[:corridors], -values[corridors:].min()
        if missed <= 0 and equations.admits(x[None], flows_mw[None])[0]:
            cost = np.abs(x - start) @ mw_a_unit(study) if nearest else -flows_mw.sum()
            if abs(cost - least) < SETTLED_MW:
                break
            trust = min(trust * (1.5 if cost < least and is_early else 1 if cost < least else 0.6), 1)
            if cost < least:
                named, least = [names[n] for n in near], cost
                best = Programme(
                    lower, upper, of_flows, intercept, bounds, cuts, cut_bounds, named, x, flows_mw, True
                )
        elif missed > BENT or not is_early:
            trust = max(trust * 0.6, LEAST_TRUST)
    return best


def _optimum(
    study: Study, rows: Floats, ceilings: Floats, box: Bounds, near: Floats | None, gain: Floats
) -> Floats | None:
    """The variables are x, and how far each is from `near`."""
    count, each = len(gain), np.eye(len(gain))
    cost = np.r_[-gain, np.zeros(count)] if near is None else np.r_[np.zeros(count), mw_a_unit(study)]
    matrix = np.hstack([rows, np.zeros_like(rows)])
    if near is not None:
        matrix, ceilings = (
            np.vstack([matrix, np.c_[each, -each], np.c_[-each, -each]]),
            np.r_[ceilings, near, -near],
        )
    found = milp(
        cost,
        constraints=[LinearConstraint(matrix, ub=ceilings)] if len(matrix) else [],
        integrality=np.r_[study.integers & (box.lb < box.ub), np.zeros(count)],
        bounds=Bounds(np.r_[box.lb, np.zeros(count)], np.r_[box.ub, np.full(count, np.inf)]),
        options={"mip_rel_gap": 1e-9},
    )
    return found.x[:count] if found.success else None


def least_redispatch(
    evaluator: Evaluator, equations: Equations, x: Floats, added: Flags, holds: Callable[[Floats], Flags]
) -> Floats | None:
    """By generators alone if they can, and else by every control. Added terms are not the operator's.

    One that does not hold in the long run is moved further inside the equations.
    """
    study = evaluator.study
    others = np.array([control.kind != "generator_mw" for control in study.controls])
    ranges = np.abs(equations.a[:, : len(x)]) @ (study.upper - study.lower)
    for held in (added | others, added)[: 1 + int((others & ~added).any())]:
        for depth in DEPTHS:
            inner = replace(equations, b=equations.b - depth * ranges)
            if not (found := solve(evaluator, inner, x, held, nearest=True)):
                break
            if holds(found.x)[0]:
                return found.x
    return None
