"""Every margin along a transfer, and where each kind of check first fails under each contingency."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.criteria.base import When
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.limits.elements import RESOLUTION_MW, FirstFailures, element_limits
from ttc_gpu.progress import progress
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.study.existing import INTACT

IN_THE_LONG_RUN = " in the long run of "  # between a check's name and that run's length
LONG_RUN = "long run"
CUTS = 8  # of the interval in which a check turns, in each round
LARGE_BUSES = 1000  # from here a row costs more than a round, and the interval is only halved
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
    margins: Floats  # [P, the faults scanned, kinds], the least of each kind; +inf where it was not measured
    table: pd.DataFrame  # the limits, the lowest first
    elements: pd.DataFrame | None = None  # the same for each branch and bus

    @property
    def limit_mw(self) -> float:
        """NaN if it fails with no transfer at all."""
        return _limit_mw(self.table, self.mw[-1])


class _Measure(Protocol):
    kinds: list[Kind]
    names: list[str]

    def __call__(
        self, mw: Floats, fault: Ints, advance: Progress = None, is_whole_path: bool = False
    ) -> tuple[Floats, Ints]:
        """For each pair, the least margin of each kind, and which of `names` has it."""


@dataclass(frozen=True, eq=False)
class _ByKind:
    least: Floats  # [B, kinds]
    where: Ints  # the same, into Checks.named
    simulations: Ints  # [B]
    # Of the steady checks that fail: each where it first does under its contingency, in a chunk
    mw: Floats
    fault: Ints
    column: Ints
    margin: Floats


@lru_cache(maxsize=2)
def _kinds_of(checks: Checks) -> dict[Kind, Ints]:
    before, columns = checks.when(When.BEFORE, When.START).tolist(), defaultdict(list)
    for n, (column, early) in enumerate(zip(checks.columns, before, strict=True)):
        columns[Kind(column.check, early)].append(n)
    return {kind: np.array(own) for kind, own in columns.items()}


def _by_kind(evaluator: Evaluator, x: Floats, fault: Ints) -> _ByKind:
    runs, checks = evaluator.judge_chunk(x, fault), evaluator.checks
    assert runs.margins is not None
    margins = checks.proven(runs.margins, runs.status)
    at = np.stack([own[margins[:, own].argmin(axis=1)] for own in _kinds_of(checks).values()], axis=1)
    binding, steady = runs.binding[:, None], slice(checks.steady_count)
    rows, columns = np.nonzero((margins[:, steady] < 0) & ~checks.of_the_solver[steady])
    first = np.unique(fault[rows] * checks.steady_count + columns, return_index=True)[1]
    rows, columns = rows[first], columns[first]
    return _ByKind(
        np.take_along_axis(margins, at, 1),
        np.where(at == checks.column_of[binding], binding, at),
        runs.simulations,
        *(x[rows, 0], fault[rows], columns, margins[rows, columns]),
    )


class _InWindow:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self.failures = evaluator, FirstFailures()
        self.kinds, self.names = list(_kinds_of(evaluator.checks)), [*map(str, evaluator.checks.named)]

    def __call__(
        self, mw: Floats, fault: Ints, advance: Progress = None, is_whole_path: bool = False
    ) -> tuple[Floats, Ints]:
        evaluator, parts = self._evaluator, []
        for rows in np.split(np.arange(len(mw)), range(evaluator.block_rows, len(mw), evaluator.block_rows)):
            found = evaluator.over_pairs(_by_kind, _ByKind, mw[rows, None], fault[rows], advance)
            if is_whole_path:
                self.failures.add(found.mw, found.fault, found.column, found.margin)
            parts.append((found.least, found.where))
            evaluator.evaluations += len(rows)
            evaluator.transient_simulations += int(found.simulations.sum())
        least, where = map(np.vstack, zip(*parts, strict=True))
        return least, where


class _AfterWindow:
    """The swing's checks over the long run, as one kind."""

    def __init__(self, long_run: LongRun) -> None:
        self._long_run, self.kinds = long_run, [Kind(LONG_RUN, False)]
        self.names = [f"{column}{IN_THE_LONG_RUN}{long_run.window_s:g} s" for column in long_run.checks.named]

    def __call__(
        self, mw: Floats, fault: Ints, advance: Progress = None, is_whole_path: bool = False
    ) -> tuple[Floats, Ints]:
        runs = self._long_run.over_pairs(_judged, Evaluation, mw[:, None], fault, advance)
        return runs.transient_margin[:, None], runs.binding[:, None]


def _judged(evaluator: Evaluator, x: Floats, fault: Ints) -> Evaluation:
    return replace(evaluator.judge_chunk(x, fault), margins=None)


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

    def wanted(self, kinds: Flags, count: int) -> Floats:
        """Whole tenths of a MW just under each kind's first failure, so that the scan's step has no say."""
        fails, trials = self.margins[:, kinds] < 0, [np.zeros(0)]
        for first in np.unique(fails.argmax(axis=0)):
            if first:
                low, high = self.mw[first - 1 : first + 1]
                cuts = _floored(np.linspace(low, high, count + 1)[1:-1])
                cuts = np.maximum(cuts, _floored(low + RESOLUTION_MW))
                trials.append(cuts[cuts < high - 1e-6])
        return np.unique(np.concatenate(trials))


class _Followed:
    """One measure, under the contingencies that it has been given so far.

    Every run speaks for every kind: one that is not measured at the scan's next step, as the outage no longer
    solves there, may still fail on the way to it.
    """

    def __init__(self, measure: _Measure, names: list[str], cuts: int) -> None:
        self.measure, self._names, self._cuts = measure, names, cuts
        self.points: dict[int, _Points] = {}
        self.margins: dict[int, Floats] = {}  # at the scan's own points

    def add(self, mw: Floats, faults: Ints, advance: Progress = None) -> None:
        least, at = self.measure(np.repeat(mw, len(faults)), np.tile(faults, len(mw)), advance, True)
        margins, where = least.reshape(len(mw), len(faults), -1), at.reshape(len(mw), len(faults), -1)
        for n, fault in enumerate(faults.tolist()):
            self.points[fault], self.margins[fault] = _Points(mw, margins[:, n], where[:, n]), margins[:, n]
        self.narrow(faults)

    def narrow(self, faults: Ints, also_mw: float | None = None) -> None:
        """Runs between the points until each first failure is known to a tenth of a MW."""
        wanted = [np.array([also_mw] if also_mw is not None else []) for _ in faults]
        while True:
            if any(map(len, wanted)):
                mw, of_fault = np.concatenate(wanted), np.repeat(faults, [*map(len, wanted)])
                order = np.argsort(mw, kind="stable")  # rows of one transfer then share their intact flow
                found, named = self.measure(mw[order], of_fault[order])
                found, named = found[np.argsort(order)], named[np.argsort(order)]
                for fault, rows in zip(
                    faults.tolist(),
                    np.split(np.arange(len(mw)), np.cumsum([*map(len, wanted)])),
                    strict=False,
                ):
                    self.points[fault] = self.points[fault].adding(mw[rows], found[rows], named[rows])
            wanted = [self.points[n].wanted(self._listed(n), self._cuts) for n in faults.tolist()]
            if not any(map(len, wanted)):
                return

    def _listed(self, fault: int) -> Flags:
        """A kind that is the same under every contingency is listed under the first."""
        return np.array(
            [fault == next(iter(self.points)) or not kind.before_fault for kind in self.measure.kinds]
        )

    @property
    def rows(self) -> list[dict[str, Any]]:
        own = sorted(self.points.items())
        return [
            row for n, points in own for row in _rows(self.measure, points, self._listed(n), self._names[n])
        ]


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


class Scanner:
    """Security need not be monotonic, so a limit is the first failure along the whole path.

    The long run goes only as far as the other limits.
    """

    def __init__(self, evaluator: Evaluator, points: int, long_run: LongRun | None = None) -> None:
        study, self.evaluator = evaluator.study, evaluator
        self._mw, self._in_window = np.linspace(0, study.upper[0], points + 1), _InWindow(evaluator)
        cuts = CUTS if len(study.grid.buses) < LARGE_BUSES else 2
        self._window = _Followed(self._in_window, study.fault_names, cuts)
        self._later = _Followed(_AfterWindow(long_run), study.fault_names, cuts) if long_run else None
        self._table = pd.DataFrame()

    @property
    def faults(self) -> Ints:
        return np.array(sorted(self._window.points), dtype=np.int64)

    @property
    def limit_mw(self) -> float:
        return _limit_mw(self._table, self._mw[-1])

    def add(self, faults: Ints) -> None:
        if len(new := np.setdiff1d(faults, self.faults)):
            with progress("Scanning", len(self._mw) * len(new)) as advance:
                self._window.add(self._mw, new, advance)
            self._tabulate(new)

    def add_point(self, mw: float, faults: Ints) -> None:
        """Under contingencies that it has scanned."""
        for followed in filter(None, (self._window, self._later)):
            if followed.points:  # the first speaks for the checks before the fault
                own = np.intersect1d(np.r_[faults, next(iter(followed.points))], [*followed.points])
                followed.narrow(own, mw)
        self._tabulate(faults[:0])

    def _tabulate(self, new: Ints) -> None:
        rows = self._window.rows
        self._table = _table(rows)
        if self._later is None or np.isnan(window_mw := self.limit_mw):
            return
        if len(new):
            reached = self._mw[: np.searchsorted(self._mw, window_mw) + 1]
            with progress("Scanning over the long run", len(reached) * len(new)) as advance:
                self._later.add(reached, new, advance)
        for row in (later := self._later.rows):
            if row["limit_mw"] >= window_mw and not row["fails_at_zero"]:  # the window's own limit, again
                row |= {"limit_mw": np.nan, "binding": "", "passes_again_mw": np.nan}
        self._table = _table(rows + later)

    def result(self) -> Scan:
        mw, faults, parts = self._mw, self.faults.tolist(), [self._window]
        if self._later and self._later.points:
            parts.append(self._later)
        margins = [np.full((len(mw), len(faults), len(part.measure.kinds)), np.inf) for part in parts]
        for part, own in zip(parts, margins, strict=True):
            for n, fault in enumerate(faults):
                if fault in part.margins:
                    own[: len(part.margins[fault]), n] = part.margins[fault]
        window_mw = _limit_mw(self._table[self._table["check"] != LONG_RUN], mw[-1])
        elements = element_limits(self.evaluator, self._in_window.failures, mw[1], window_mw)
        kinds = [kind for part in parts for kind in part.measure.kinds]
        return Scan(mw, kinds, np.dstack(margins), self._table, elements)


def scan(evaluator: Evaluator, points: int, long_run: LongRun | None = None) -> Scan:
    """Under every contingency."""
    scanner = Scanner(evaluator, points, long_run)
    scanner.add(np.arange(len(evaluator.study.model.faults)))
    return scanner.result()


def _limit_mw(table: pd.DataFrame, end_mw: float) -> float:
    if table["fails_at_zero"].any():
        return np.nan
    return float(np.fmin.reduce(table["limit_mw"].to_numpy(), initial=end_mw))


def _floored(mw: Floats) -> Floats:
    return (np.floor(mw / RESOLUTION_MW + 1e-6) * RESOLUTION_MW).round(6)


def resolution_mw(limit_mw: float) -> float:
    """Of a limit that certification has lowered, where every trial is dear."""
    return max(2 * RESOLUTION_MW, 0.01 * limit_mw)


def confirmed_mw(passes: Callable[[Floats, bool], Flags], limit_mw: float) -> float:
    """The most, up to the limit, that passes certification with some points on the way to it. Else NaN.

    `passes` takes transfers, and whether they must pass with certification's spare.
    """
    while limit_mw >= 0:
        trials = np.unique(np.minimum(_floored(limit_mw - BACK_OFFS_MW), limit_mw).clip(0))[::-1]
        best = next((float(mw) for mw in trials if passes(np.array([mw]), True)[0]), np.nan)
        failed_mw = float(trials[trials > best].min(initial=np.inf))
        while np.isfinite(failed_mw) and failed_mw - best > resolution_mw(best) + 1e-6:
            middle = _floored(np.array([(best + failed_mw) / 2]))
            best, failed_mw = (
                (float(middle[0]), failed_mw) if passes(middle, True)[0] else (best, float(middle[0]))
            )
        if not best > 0:
            return best
        below = np.linspace(0, best, CONFIRMED_BELOW, endpoint=False)
        if (passed := passes(below, False)).all():
            return best
        limit_mw = float(below[passed.argmin()]) - RESOLUTION_MW
    return np.nan
