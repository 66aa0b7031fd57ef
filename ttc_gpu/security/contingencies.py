"""From rows of one dispatch under one fault to each dispatch under all, and which faults to try first."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats, Ints, take
from ttc_gpu.security.evaluation import Evaluation

STAGES = (0, 2, 8, None)
MEMORY = 0.98  # of blame, from one batch to the next


def worst(pairs: Evaluation, count: int | Ints) -> Evaluation:
    """`pairs` has `count` rows for each dispatch in turn. The earliest slip under any fault is kept."""
    counts = np.full(len(pairs) // count, count) if isinstance(count, int) else count
    starts = counts.cumsum() - counts
    if isinstance(count, int):
        first = starts + np.lexsort([key.reshape(-1, count) for key in by_severity(pairs)], axis=1)[:, 0]
    else:
        first = np.lexsort([*by_severity(pairs), np.repeat(starts, counts)])[starts]
    slip_s, runs = np.fmin.reduceat(pairs.slip_s, starts), np.add.reduceat(pairs.simulations, starts)
    return replace(take(pairs, first), slip_s=slip_s, simulations=runs)


def by_severity(pairs: Any) -> tuple[Floats, ...]:
    """Keys for `np.lexsort`. The swing tells apart the faults at the two ends of a line."""
    return pairs.transient_margin, pairs.fault_margin, -pairs.violation


class Blame:
    """Which faults have lately made dispatches fail."""

    def __init__(self, faults: int) -> None:
        self._failures, self._any_secure = np.zeros(faults), False

    def update(self, batch: Evaluation) -> None:
        self._failures = MEMORY * self._failures + np.bincount(
            batch.fault[~batch.secure], minlength=len(self._failures)
        )
        self._any_secure |= bool(batch.secure.any())

    def stages(self) -> list[Ints]:
        """The likeliest limiters first. Until something is secure, a search needs the whole violation."""
        order = np.argsort(-self._failures, kind="stable")
        stages = [order[first:last] for first, last in pairwise(STAGES)] if self._any_secure else [order]
        return [stage for stage in stages if len(stage)]
