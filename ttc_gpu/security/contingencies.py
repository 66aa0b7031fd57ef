"""From rows of one dispatch under one fault to each dispatch under all, and which faults to try first."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, join, put, take
from ttc_gpu.security.evaluation import Evaluation

STAGES = (0, 2, 8, None)
MEMORY = 0.98  # of blame, from one batch to the next
FORGOTTEN = 0.2  # the blame under which a fault is deferred: 80 batches after its one failure
FIRST_TRIED = 4
AUDITS = 10  # in the first few passes; their share then falls as the passes add up
AUDIT_COST = 0.25  # the least that audits add to the cost of a pass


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


def worsen(evaluation: Evaluation, rows: Ints, more: Evaluation) -> None:
    """Take in what some of its rows have met under further faults."""
    both = join([take(evaluation, rows), more])
    put(evaluation, rows, worst(take(both, np.arange(len(both)).reshape(2, -1).T.ravel()), 2))


def by_severity(pairs: Any) -> tuple[Floats, ...]:
    """Keys for `np.lexsort`. The swing tells apart the faults at the two ends of a line."""
    return pairs.transient_margin, pairs.fault_margin, -pairs.violation


@dataclass(frozen=True, eq=False)
class Order:
    """In which a batch meets a list. A dispatch that fails meets no more."""

    stages: list[Ints]
    deferred: list[Ints] = field(default_factory=list)  # stages that only the audited dispatches meet
    audited: float = 1.0  # their share

    def is_audited(self, x: Floats) -> Flags:
        """By a dispatch's own last digits, so that it does not depend on its batch."""
        return (np.abs(x) * 1e4 % 1).sum(axis=1) % 1 <= self.audited


class Blame:
    """Which faults have lately made dispatches fail."""

    def __init__(self, faults: int) -> None:
        self._failures, self._any_secure = np.zeros(faults), False

    def update(self, batch: Evaluation) -> None:
        self._failures = MEMORY * self._failures + np.bincount(
            batch.fault[self._blamed(batch)], minlength=len(self._failures)
        )
        self._any_secure |= bool(batch.secure.any())

    def _blamed(self, batch: Evaluation) -> Flags:
        return ~batch.secure

    def order(self) -> Order:
        return Order(self._staged(np.argsort(-self._failures, kind="stable")))

    def _staged(self, faults: Ints) -> list[Ints]:
        """The likeliest limiters first. Until something is secure, a search needs the whole violation."""
        stages = [faults[first:last] for first, last in pairwise(STAGES)] if self._any_secure else [faults]
        return [stage for stage in stages if len(stage)]


class Deferral(Blame):
    """Only the faults that have lately made dispatches fail meet them all. The rest meet a few, as audits.

    So a pass is provisional: front/settle.py runs the whole list on what a search would keep.
    """

    def __init__(self, faults: int) -> None:
        super().__init__(faults)
        self._failures[np.linspace(0, faults - 1, FIRST_TRIED).astype(int)] = FORGOTTEN / MEMORY**5
        self._clean = 0.0  # passes since an audit last failed
        self.misses = 0

    @property
    def working(self) -> Ints:
        order = np.argsort(-self._failures, kind="stable")
        return order[: max(int((self._failures >= FORGOTTEN).sum()), 1)]

    def _blamed(self, batch: Evaluation) -> Flags:
        return batch.fault_margin < 0

    def update(self, batch: Evaluation) -> None:
        if missed := int((~np.isin(batch.fault[self._blamed(batch)], self.working)).sum()):
            self.missed(missed)
        self._clean += int(batch.secure.sum())
        super().update(batch)

    def missed(self, count: int) -> None:
        self.misses, self._clean = self.misses + count, self._clean / 4

    def order(self) -> Order:
        working, count = self.working, len(self._failures)
        rest = np.setdiff1d(np.arange(count), working)
        share = max(AUDITS / (AUDITS + self._clean), AUDIT_COST * len(working) / count)
        return Order(self._staged(working), [rest] if len(rest) else [], share)
