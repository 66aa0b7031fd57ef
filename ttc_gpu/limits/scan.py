"""Every margin along a transfer, and where each kind of check first fails under each contingency."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.criteria.base import When
from ttc_gpu.front.certify import passes
from ttc_gpu.limits.elements import RESOLUTION_MW, FirstFailures, element_limits
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.study.existing import INTACT

LONG_RUN = "long run"
CUTS = 8  # of the interval in which a check turns, in each round
BACK_OFFS_MW = RESOLUTION_MW * np.r_[0, 2 ** np.arange(20)]
CONFIRMED_BELOW = 4  # more points of the path that get the float64 checks
Progress = Callable[[int], None] | None


class Kind(NamedTuple):
    check: str
    before_fault: bool  # and so the same under every contingency


@dataclass(frozen=True, eq=False)
class Scan:
    mw: Floats  # [P]
    kinds: list[Kind]
    margins: Floats  # [P, faults, kinds], the least of each kind; +inf where it was not measured
    table: pd.DataFrame  # the limits, the lowest first
    elements: pd.DataFrame | None = None  # the same for each branch and bus

    @property
    def limit_mw(self) -> float:
        """NaN if it fails with no transfer at all."""
        if self.table["fails_at_zero"].any():
            return np.nan
        return float(np.fmin.reduce(self.table["limit_mw"].to_numpy(), initial=self.mw[-1]))


class _Measure(Protocol):
    kinds: list[Kind]
    names: list[str]

    def __call__(self, mw: Floats, fault: Ints, progress: Progress = None) -> tuple[Floats, Ints]:
        """For each pair, the least margin of each kind, and which of `names` has it."""


class _InWindow:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, checks = evaluator, evaluator.checks
        before = checks.when(When.BEFORE, When.START).tolist()
        of_column = [Kind(column.check, early) for column, early in zip(checks.columns, before, strict=True)]
        self.kinds, self.names = list(dict.fromkeys(of_column)), [*map(str, checks.named)]
        self._columns = [np.flatnonzero([own == kind for own in of_column]) for kind in self.kinds]
        self.failures: FirstFailures | None = FirstFailures(checks)  # of the first call, the whole path

    def __call__(self, mw: Floats, fault: Ints, progress: Progress = None) -> tuple[Floats, Ints]:
        evaluator, checks, least, where = self._evaluator, self._evaluator.checks, [], []
        size, failures, self.failures = checks.rows_at_once, self.failures, None
        for rows in np.split(np.arange(len(mw)), range(size, len(mw), size)):
            runs = evaluator.counted(evaluator.evaluate_pairs(mw[rows, None], fault[rows], keep_margins=True))
            assert runs.margins is not None
            margins = checks.proven(runs.margins, runs.status)
            if failures:
                failures.add(mw[rows], fault[rows], margins)
            at = np.stack([own[margins[:, own].argmin(axis=1)] for own in self._columns], axis=1)
            least.append(np.take_along_axis(margins, at, 1))
            binding = runs.binding[:, None]
            where.append(np.where(at == checks.column_of[binding], binding, at))
            evaluator.evaluations += len(rows)
            if progress:
                progress(len(rows))
        return np.vstack(least), np.vstack(where)


class _AfterWindow:
    """The swing's checks over the long run, as one kind."""

    def __init__(self, long_run: LongRun) -> None:
        self._long_run, self.kinds = long_run, [Kind(LONG_RUN, False)]
        self.names = [
            f"{column} in the long run of {long_run.window_s:g} s" for column in long_run.checks.named
        ]

    def __call__(self, mw: Floats, fault: Ints, progress: Progress = None) -> tuple[Floats, Ints]:
        runs = self._long_run.evaluate_pairs(mw[:, None], fault)
        return runs.transient_margin[:, None], runs.binding[:, None]


@dataclass(frozen=True, eq=False)
class _Points:
    """All that was run under one contingency, in rising order."""

    mw: Floats
    margins: Floats  # [points, kinds]
    where: Ints

    def adding(self, mw: Floats, margins: Floats, where: Ints) -> "_Points":
        order = np.argsort(np.r_[self.mw, mw])
        return _Points(
            np.r_[self.mw, mw][order], np.r_[self.margins, margins][order], np.r_[self.where, where][order]
        )

    def wanted(self, kinds: Flags) -> Floats:
        """Whole tenths of a MW just under each kind's first failure, so that the scan's step has no say."""
        fails, trials = self.margins[:, kinds] < 0, [np.zeros(0)]
        for first in np.unique(fails.argmax(axis=0)):
            if first:
                low, high = self.mw[first - 1 : first + 1]
                cuts = _floored(np.r_[np.linspace(low, high, CUTS + 1), low + RESOLUTION_MW])
                trials.append(cuts[(cuts > low + 1e-6) & (cuts < high - 1e-6)])
        return np.unique(np.concatenate(trials))


def _follow(
    measure: _Measure, mw: Floats, names: list[str], progress: Progress = None
) -> tuple[Floats, list[dict[str, Any]]]:
    """The margins at `mw`, and the table's rows. Every run speaks for every kind: one that is not measured
    at the scan's next step, as the outage no longer solves there, may still fail on the way to it.
    """
    faults = np.arange(len(names))
    least, at = measure(np.repeat(mw, len(faults)), np.tile(faults, len(mw)), progress)
    margins, where = least.reshape(len(mw), len(faults), -1), at.reshape(len(mw), len(faults), -1)
    points = [_Points(mw, margins[:, fault], where[:, fault]) for fault in faults]
    listed = np.array([[fault == 0 or not kind.before_fault for kind in measure.kinds] for fault in faults])
    while any(map(len, wanted := [own.wanted(kinds) for own, kinds in zip(points, listed, strict=True)])):
        of_fault = np.repeat(faults, [*map(len, wanted)])
        found, named = measure(np.concatenate(wanted), of_fault)
        for fault in np.unique(of_fault):
            points[fault] = points[fault].adding(
                wanted[fault], found[of_fault == fault], named[of_fault == fault]
            )
    rows = [row for fault in faults for row in _rows(measure, points[fault], listed[fault], names[fault])]
    return margins, rows


def _rows(measure: _Measure, points: _Points, listed: Flags, contingency: str) -> Iterator[dict[str, Any]]:
    mw = points.mw
    for number in np.flatnonzero(listed & np.isfinite(points.margins).any(axis=0)):
        kind, margins = measure.kinds[number], points.margins[:, number]
        fails, measured = margins < 0, np.isfinite(margins)
        turns, first = fails.any(), fails.argmax()
        checked = first if turns else np.r_[~measured, True].argmax()
        checked_mw = _floored(mw[max(checked - 1, 0)])
        again = mw[first:][measured[first:] & ~fails[first:]]
        yield {
            "limit_mw": checked_mw if turns else np.nan,
            "contingency": INTACT if kind.before_fault else contingency,
            "check": kind.check,
            "binding": measure.names[points.where[first, number]] if turns else "",
            "fails_at_zero": fails[0],
            "margin_at_zero": margins[0] if measured[0] else np.nan,
            "passes_again_mw": again[0] if turns and len(again) else np.nan,
            "checked_to_mw": checked_mw,
        }


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows).sort_values(["limit_mw", "margin_at_zero"], kind="stable", ignore_index=True)


def scan(
    evaluator: Evaluator, points: int, progress: Progress = None, long_run: LongRun | None = None
) -> Scan:
    """Security need not be monotonic, so a limit is the first failure along the whole path.

    The long run goes only as far as the other limits.
    """
    study, measure = evaluator.study, _InWindow(evaluator)
    mw = np.linspace(0, study.upper[0], points + 1)
    failures = measure.failures
    assert failures
    margins, rows = _follow(measure, mw, study.fault_names, progress)
    found = Scan(mw, measure.kinds, margins, _table(rows))
    found = replace(found, elements=element_limits(evaluator, failures, mw[1], found.limit_mw))
    if long_run is None or np.isnan(found.limit_mw):
        return found
    reached = mw[: np.searchsorted(mw, found.limit_mw) + 1]
    after_window = _AfterWindow(long_run)
    later_margins, later = _follow(after_window, reached, study.fault_names)
    for row in later:
        if row["limit_mw"] >= found.limit_mw and not row["fails_at_zero"]:  # the window's own limit, again
            row |= {"limit_mw": np.nan, "binding": "", "passes_again_mw": np.nan}
    later_margins = np.pad(
        later_margins, ((0, len(mw) - len(reached)), (0, 0), (0, 0)), constant_values=np.inf
    )
    kinds, margins = measure.kinds + after_window.kinds, np.dstack([margins, later_margins])
    return replace(found, kinds=kinds, margins=margins, table=_table(rows + later))


def _floored(mw: Floats) -> Floats:
    return (np.floor(mw / RESOLUTION_MW + 1e-6) * RESOLUTION_MW).round(6)


def resolution_mw(limit_mw: float) -> float:
    """Of a limit that certification has lowered, where every trial is dear."""
    return max(2 * RESOLUTION_MW, 0.01 * limit_mw)


def confirmed_mw(judges: list[Evaluator], limit_mw: float, long_run: LongRun | None = None) -> float:
    """The most, up to the limit, that passes certification with some points on the way to it. Else NaN."""

    def stands(by: list[Evaluator], mw: Floats) -> Flags:
        passed = passes(by, mw[:, None])
        if long_run:
            passed[passed] = long_run.passes(mw[passed, None])
        return passed

    while limit_mw >= 0:
        trials = np.unique(np.minimum(_floored(limit_mw - BACK_OFFS_MW), limit_mw).clip(0))[::-1]
        best = next((float(mw) for mw in trials if stands(judges, np.array([mw]))[0]), np.nan)
        failed_mw = float(trials[trials > best].min(initial=np.inf))
        while np.isfinite(failed_mw) and failed_mw - best > resolution_mw(best) + 1e-6:
            middle = _floored(np.array([(best + failed_mw) / 2]))
            best, failed_mw = (
                (float(middle[0]), failed_mw) if stands(judges, middle)[0] else (best, float(middle[0]))
            )
        if not best > 0:
            return best
        below = np.linspace(0, best, CONFIRMED_BELOW, endpoint=False)
        if (passed := stands(judges[-1:], below)).all():
            return best
        limit_mw = float(below[passed.argmin()]) - RESOLUTION_MW
    return np.nan
