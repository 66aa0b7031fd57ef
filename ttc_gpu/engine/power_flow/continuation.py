"""Follows the upper branch of a PV curve to its nose, for a batch of curves at once.

Each power flow starts from the last that solved, and a step that fails is halved. So the answer is always a
solved point, at or just short of the nose.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Batch, Floats, Ints, put, take
from ttc_gpu.engine.types import Solution

RETRY_RATIO = 8  # Newton can fail on a long step, so a failure is tried again from this many times nearer
Solver = Callable[[Ints, Floats, Solution], Solution]  # of some rows, their stress, and where Newton starts


@dataclass(frozen=True, eq=False)
class Reach:
    """The furthest solved point of each curve."""

    stress: Floats  # [B]
    solution: Solution


def some(batch: Batch, rows: Ints) -> Batch:
    """As `take` of rising rows, but with no copy if they are all, as they are in a comfortable pass."""
    return batch if len(rows) == len(next(iter(vars(batch).values()))) else take(batch, rows)


def follow(
    solve: Solver, start: Reach, end: Floats, step: Floats, resolution: Floats, mark: Floats | float = 0.0
) -> Reach:
    """Up to `end`, or to within `resolution` of the nose. A row whose start has not converged stays there.

    `step` is the first, and doubles until one fails. A curve that ends near `mark` is tried exactly there, so
    that the resolution does not decide on which side of it the nose lies.
    """
    reach = take(start, np.arange(len(end)))
    low, step = reach.stress, np.array(step)
    high, failed_step = np.full((2, len(end)), np.inf)
    while True:
        gap = high - low
        is_doubted = np.isfinite(high) & (gap * RETRY_RATIO <= failed_step)
        rows = np.flatnonzero(reach.solution.converged & (low < end) & ((gap > resolution) | is_doubted))
        if not len(rows):
            return reach
        inside = np.where((low < mark) & (mark < high), mark, low + gap / 2)
        trial = np.select([np.isinf(high), is_doubted], [np.minimum(low + step, end), high], inside)[rows]
        found = solve(rows, trial, some(reach.solution, rows))

        solved, failed = found.converged, ~found.converged
        high[rows[failed]], failed_step[rows[failed]] = trial[failed], (trial - low[rows])[failed]
        step[rows[solved]] = 2 * (trial - low[rows])[solved]
        put(reach, rows[solved], some(Reach(trial, found), np.flatnonzero(solved)))
        high[low >= high] = np.inf
