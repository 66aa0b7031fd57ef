"""A second try at a power flow that failed, with the plants' Mvar limits brought in by degrees.

Newton sends every plant that is beyond a limit to it at once. If one of them belongs back at its set point,
that mix may have no root, though the power flow has one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ttc_gpu.arrays import put, take
from ttc_gpu.engine.power_flow.regulation import Balance
from ttc_gpu.engine.types import Solution

EXCESS_LEFT = (0.6, 0.3, 0.1, 0.0)  # of what each plant gives beyond its limit when it has none


def with_second_try(solve: Callable[[Balance], Solution], problem: Balance) -> Solution:
    """Each step starts from the root before it, and so keeps to the upper branch."""
    solution = solve(problem)
    if solution.converged.all():
        return solution
    rows = np.flatnonzero(~solution.converged)
    own = take(problem, rows)
    unlimited = np.full(own.q_low.shape, np.inf)
    root = solve(replace(own, q_low=-unlimited, q_high=unlimited))
    output = np.where(own.weight > 0, root.q - own.q_set, np.nan)
    under, over = np.fmin(output - own.q_low, 0), np.fmax(output - own.q_high, 0)
    live = np.flatnonzero(root.converged & (over - under > 0).any(axis=1))
    root = take(root, live)
    for share in EXCESS_LEFT:
        if not len(live):
            return solution
        eased = replace(own, q_low=own.q_low + share * under, q_high=own.q_high + share * over)
        root = solve(replace(take(eased, live), vm=root.vm, va=root.va))
        live, root = live[root.converged], take(root, root.converged)
    put(solution, rows[live], root)
    return solution
