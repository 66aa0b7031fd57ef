"""A transfer's limit under a long list: found on the few contingencies that matter, and then met by all.

The whole list runs at the limit and at zero. One that fails there joins the few, and the search goes back. So
a poor ranking costs time, and cannot raise the limit at either end.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, join
from ttc_gpu.front.panel import Panel
from ttc_gpu.limits.elements import RESOLUTION_MW
from ttc_gpu.limits.ranking import Ranking, rank
from ttc_gpu.limits.scan import Scanner, confirmed_mw
from ttc_gpu.progress import progress
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.standing import Standing, standing_of
from ttc_gpu.study.study import Study

# Of contingencies x buses. A smaller job takes seconds with every contingency at every point.
WORTH_SCREENING, WORTH_SCREENING_STEADY = 20_000, 200_000
BY_BRANCH, BY_FLOW = 16, 4  # scanned from the first: the limiters of branches, and those that cut most
JOINING = 4  # of those that fail, at a time; and of the nearest misses of each kind
NEAR_MISSES, BETWEEN = 32, np.array([0.25, 0.5, 0.75])  # of each kind; and where, as shares of the limit
Check = Callable[[float, Ints], tuple[Flags, Standing]]  # which of some contingencies fail at a transfer


@dataclass(frozen=True, eq=False)
class Screening:
    """What was run of a list, besides all of it at zero and at the limit."""

    ranking: Ranking
    scanned: Ints  # along the whole path
    between: Ints  # at `between_mw`
    between_mw: Floats
    margins: Floats  # [faults]: the least of each one's own at the limit; NaN with no limit
    went_back: int  # times that the rest of the list lowered the limit


def is_screened(study: Study, asked: bool | None) -> bool:
    count = len(study.model.faults)
    worth = WORTH_SCREENING_STEADY if study.model.steady else WORTH_SCREENING
    return count > 1 and (
        count > 2 * BY_BRANCH and count * len(study.grid.buses) > worth if asked is None else asked
    )


class Screen:
    def __init__(self, scanner: Scanner, panel: Panel) -> None:
        self._scanner, self._panel, self._study = scanner, panel, panel.study
        self._ranking, self._went_back = rank(scanner.evaluator), 0
        self._most_mw = np.inf  # under every failure so far
        self._confirmed = np.nan, 0  # the limit, and under how many contingencies
        self._last: tuple[Ints, Standing] | None = None  # of the whole list at the limit

    def __call__(self) -> tuple[float, Screening]:
        """The certified limit, or NaN."""
        ranking, existing = self._ranking, self._study.existing
        heaviest = np.argsort(-ranking.carried_mw, kind="stable")[:BY_FLOW]
        self._scanner.add(np.union1d(_distinct(ranking.limiters)[:BY_BRANCH], heaviest))
        if not self._study.model.steady:  # power flows cost little beside swings
            steady = replace(self._study, model=replace(self._study.model, steady=True))
            with Evaluator(steady, self._scanner.evaluator.engine.spec) as flows:
                self._whole_list("power flows", self._scanned_mw, _by(flows), ranking.order(False))
        order = ranking.order(not self._study.model.steady)
        if not (existing and existing.is_of_this_case):  # else its survey was that run
            self._whole_list("at zero", lambda: 0 * self._limit_mw(), self._at_zero, order)
        between_mw: Floats = np.zeros(0)
        between, met_mw = order[:0], np.inf
        while (limit_mw := self._limit_mw()) < met_mw:
            self._whole_list("at the limit", self._limit_mw, self._ruled, order)
            if self._panel.alarms and not self._panel.reruns_all:  # the blocks before it are in doubt too
                self._panel.reruns_all = True
                continue
            if not np.isnan(met_mw := self._limit_mw()):
                between, between_mw = self._near_misses(met_mw)
        margins = np.full(len(order), np.nan)
        if self._last and not np.isnan(limit_mw):
            margins[self._last[0]] = self._last[1].fault_margin
        scanned = self._scanner.faults
        return limit_mw, Screening(
            ranking, scanned, np.setdiff1d(between, scanned), between_mw, margins, self._went_back
        )

    def _scanned_mw(self) -> float:
        return float(np.minimum(self._scanner.limit_mw, self._most_mw)) if self._most_mw >= 0 else np.nan

    def _limit_mw(self) -> float:
        """Certified under the scanned contingencies. It never rises."""
        faults = self._scanner.faults

        def confirmed(from_mw: float) -> float:
            return confirmed_mw(lambda mw, spare: self._panel.passes(mw[:, None], faults, spare), from_mw)

        if self._confirmed != (self._scanned_mw(), len(faults)) and not np.isnan(self._scanned_mw()):
            # From the scan's own limit first, so that it backs off as it would with no screen.
            if (found_mw := confirmed(self._scanner.limit_mw)) > self._most_mw:
                found_mw = confirmed(self._most_mw)
            self._most_mw, self._confirmed = found_mw, (found_mw, len(faults))
        return self._scanned_mw()

    def _ruled(self, mw: float, faults: Ints, spare: bool = True) -> tuple[Flags, Standing]:
        ruling = self._panel.rule(np.array([[mw]]), faults, spare)
        return ruling.failed[0], ruling.fast

    def _at_zero(self, mw: float, faults: Ints) -> tuple[Flags, Standing]:
        return self._ruled(mw, faults, spare=False)

    def _whole_list(self, label: str, where: Callable[[], float], check: Check, order: Ints) -> None:
        """Goes round the list in blocks, until all of them have passed at one transfer."""
        size = self._scanner.evaluator.block_rows
        blocks, number = np.split(order, range(size, len(order), size)), 0
        while not np.isnan(mw := where()):
            passed: list[tuple[Ints, Standing]] = []
            with progress(f"The whole list, {label} ({mw:,.1f} MW)", len(order)) as advance:
                while len(passed) < len(blocks) and where() == mw:
                    block = blocks[number % len(blocks)]
                    failed, standing = check(mw, block)
                    if failed.any():
                        self._go_back(mw, _worst_first(standing, np.flatnonzero(failed), block))
                        continue
                    passed.append((block, standing))
                    number += 1
                    advance(len(block))
            if len(passed) == len(blocks):
                self._last = join([block for block, _ in passed]), join([own for _, own in passed])
                return

    def _go_back(self, mw: float, worst_first: Ints) -> None:
        joining = worst_first[:JOINING]
        self._went_back, self._most_mw = self._went_back + 1, round(mw - RESOLUTION_MW, 6)
        self._panel.suspects |= {*joining.tolist()}
        self._scanner.add(joining)
        if self._scanner.limit_mw >= mw:  # it may fail only here, between two of the scan's points
            self._scanner.add_point(mw, joining)

    def _near_misses(self, limit_mw: float) -> tuple[Ints, Floats]:
        """Runs them between the ends, and has the scan take the nearest, and any that fail."""
        assert self._last
        faults, standing = self._last
        by_element = np.argsort(standing.outage_margin, kind="stable")
        by_element = by_element[np.sort(np.unique(standing.outage_column[by_element], return_index=True)[1])]
        by_swing = np.argsort(standing.clearance, kind="stable")[: np.isfinite(standing.clearance).sum()]
        nearest, near = (faults[np.union1d(by_element[:n], by_swing[:n])] for n in (JOINING, NEAR_MISSES))
        mw = np.unique(np.r_[BETWEEN * limit_mw, self._scanner.limit_mw])
        found = standing_of(self._scanner.evaluator, mw[:, None], near)
        failed = (found.violation > 0).reshape(len(mw), -1)
        self._scanner.add(np.union1d(nearest, near[failed.any(axis=0)]))
        for own_mw, own in zip(mw, failed, strict=True):
            if own.any() and own_mw <= self._scanner.limit_mw:
                self._scanner.add_point(own_mw, near[own])
        return near, mw[mw < limit_mw]


def _by(evaluator: Evaluator) -> Check:
    def check(mw: float, faults: Ints) -> tuple[Flags, Standing]:
        standing = standing_of(evaluator, np.array([[mw]]), faults)
        return standing.violation > 0, standing

    return check


def _distinct(values: Ints) -> Ints:
    return values[np.sort(np.unique(values, return_index=True)[1])]


def _worst_first(standing: Standing, rows: Ints, block: Ints) -> Ints:
    """The worst for each element comes before the second worst for any."""
    rows = rows[np.argsort(standing.fault_margin[rows], kind="stable")]
    firsts = rows[np.sort(np.unique(standing.outage_column[rows], return_index=True)[1])]
    return block[_distinct(np.r_[firsts, rows])]
