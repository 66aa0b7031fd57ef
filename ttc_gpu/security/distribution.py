"""Distribution factors: the share of a transfer that a branch carries (PTDF, or OTDF after an outage)."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ttc_gpu.arrays import Floats, Ints, take
from ttc_gpu.criteria.base import SteadyCriterion, When
from ttc_gpu.engine import Cases
from ttc_gpu.security.evaluator import Evaluator

STEP_MW = 5.0


def distribution_factors(
    evaluator: Evaluator, x: Floats, columns: Ints, fault: Ints, step_mw: float = STEP_MW
) -> Floats:
    """For some of the checks' columns, under their contingencies, by AC power flows about the dispatch x.

    Of a transfer, it is the rise in the MW, the way that they flow, for each MW shifted. Of several controls,
    it is the most that any shift between them, or to the units that balance them, can give. It is NaN for a
    check that is of no flow, and where a power flow has no solution.
    """
    study, factors = evaluator.study, np.full(len(columns), np.nan)
    moving = np.flatnonzero((study.mw_per_unit != 0) & (study.upper > study.lower))
    of_flows = np.array([evaluator.checks.owner(each).ratings is not None for each in columns], dtype=bool)
    if not (len(moving) and of_flows.any()):
        return factors
    span_mw = np.abs(study.mw_per_unit * study.span)[moving]
    steps_mw = np.clip(step_mw, -span_mw, span_mw)
    moves = np.eye(len(x))[moving] * (steps_mw / study.mw_per_unit[moving])[:, None]
    # Each contingency takes a power flow at every point, and several of them fill a chunk.
    cases, size = evaluator.cases(np.vstack([x, x + moves])), evaluator.engine.chunk_rows
    wanted = np.flatnonzero(of_flows)
    wanted = wanted[np.argsort(fault[wanted], kind="stable")]
    numbers, place = np.unique(fault[wanted], return_inverse=True)
    mw = np.empty((len(cases), len(wanted)))

    def measure(part: Ints) -> None:
        point, under = np.divmod(part, len(numbers))
        own = np.flatnonzero(np.isin(place, under))
        found = _flows_mw(evaluator, replace(take(cases, point), fault=numbers[under]), columns[wanted[own]])
        rows, at = np.nonzero(under[:, None] == place[own])
        mw[point[rows], own[at]] = found[rows, at]

    count = len(cases) * len(numbers)
    with ThreadPoolExecutor(evaluator.engine.concurrent_calls) as pool:
        list(pool.map(measure, np.split(np.arange(count), range(size, count, size))))
    slopes = np.where(mw[0] < 0, -1, 1) * (mw[1:] - mw[0]) / steps_mw[:, None]
    widest = slopes.max(axis=0).clip(0) - slopes.min(axis=0).clip(max=0)
    factors[wanted] = slopes[0] if study.controls[0].path else widest
    return factors


@np.errstate(all="ignore")
def _flows_mw(evaluator: Evaluator, cases: Cases, wanted: Ints) -> Floats:
    checks, flow = evaluator.checks, evaluator.engine.power_flow(cases)
    columns, again = np.unique(wanted, return_inverse=True)
    mw = np.empty((len(cases), len(columns)))
    for owner in {checks.owner(each) for each in columns}:
        span = checks.span(owner)
        own = (span.start <= columns) & (columns < span.stop)
        assert isinstance(owner, SteadyCriterion)
        mw[:, own] = np.real(np.asarray(owner.some_directions(cases, flow, columns[own] - span.start)))
    after = np.array([checks.columns[each].when is When.OUTAGE for each in columns])
    solved = flow.intact.converged[:, None] & (flow.outage.converged[:, None] | ~after)
    return np.where(solved, mw * evaluator.study.grid.base_mva, np.nan)[:, again]
