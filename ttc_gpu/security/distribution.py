"""Distribution factors: the share of a transfer that a branch carries (PTDF, or OTDF after an outage)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ttc_gpu.arrays import Floats, Ints, take
from ttc_gpu.criteria.base import Column, When
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.flows import Meters

STEP_MW = 5.0


def distribution_factors(
    evaluator: Evaluator, x: Floats, columns: Sequence[Column], fault: Ints, step_mw: float = STEP_MW
) -> Floats:
    """For each branch's check under its own contingency, by AC power flows about the dispatch x.

    Of a transfer, it is the rise in the branch's MW, the way that they flow, for each MW shifted. Of several
    controls, it is the most that any shift between them, or to the units that balance them, can give.
    It is NaN where a power flow has no solution.
    """
    study, factors = evaluator.study, np.full(len(columns), np.nan)
    moving = np.flatnonzero((study.mw_per_unit != 0) & (study.upper > study.lower))
    steps_mw = np.clip(step_mw, *(np.outer([-1, 1], np.abs(study.mw_per_unit * study.span)[moving])))
    if not len(moving):
        return factors
    cases = evaluator.cases(
        np.vstack([x, x + np.eye(len(x))[moving] * (steps_mw / study.mw_per_unit[moving])[:, None]])
    )
    branches = np.array([column.branch for column in columns], dtype=np.int64)
    after = np.array([column.when is not When.BEFORE for column in columns])
    size = evaluator.engine.chunk_rows
    for number in np.unique(fault):
        own = np.flatnonzero(fault == number)
        meters, mw = Meters(study.grid, branches[own], np.zeros(len(own), dtype=bool)), []
        for first in range(0, len(cases), size):
            part = take(cases, slice(first, first + size))
            flow = evaluator.engine.power_flow(replace(part, fault=np.full(len(part), number)))
            with np.errstate(all="ignore"):
                both = (
                    np.where(s.converged[:, None], meters.active_power(s), np.nan)
                    for s in (flow.outage, flow.intact)
                )
                mw.append(np.where(after[own], *both) * study.grid.base_mva)
        base_mw, *moved_mw = np.vstack(mw)
        slopes = np.where(base_mw < 0, -1, 1) * (np.array(moved_mw) - base_mw) / steps_mw[:, None]
        is_transfer = study.controls[0].path is not None
        factors[own] = (
            slopes[0] if is_transfer else slopes.max(axis=0).clip(0) - slopes.min(axis=0).clip(max=0)
        )
    return factors
