"""Runs the case's own dispatch under every contingency, and finds what it already fails."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, Ints
from ttc_gpu.criteria.base import SteadyCriterion, Swings, When
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.criteria.control_range import ControlRange
from ttc_gpu.criteria.damping import Damping, is_same_swing
from ttc_gpu.engine import Cases, PowerFlow, Status
from ttc_gpu.progress import Advance
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.standing import SPARE_MARGIN
from ttc_gpu.study.existing import INTACT, LeftOut, Violation

NEARLY = 2 * SPARE_MARGIN  # a check that passes by less could not be certified, so it counts too
REASONS = (
    "no power flow after the outage",
    "loses synchronism at {:.1f} s",
    "the voltages collapse in the swing",
    "the simulation failed numerically",
)
Failures = tuple[Ints, Ints, Floats, Complexes, Floats]  # as the last five fields of Findings


@dataclass(frozen=True, eq=False)
class Findings:
    clearance: Floats  # [contingencies]
    reason: Ints  # the same: which of REASONS it is not survived for, or -1
    slip_s: Floats
    fault: Ints  # [failed checks], as are the rest
    column: Ints
    margin: Floats
    direction: Complexes
    hz: Floats  # 0 but for a poorly damped swing


@np.errstate(all="ignore")
def _findings(evaluator: Evaluator, x: Floats, fault: Ints) -> Findings:
    (runs, cases, flow, swings), checks = evaluator.examine(x, fault), evaluator.checks
    assert runs.margins is not None
    # A start outside a device's limits is the case's own fault, and no contingency's.
    gave_up = (runs.status != Status.EXCITER_RANGE) & (runs.margins[:, checks.of_the_solver] < 0).any(axis=1)
    causes = [
        ~flow.outage.converged,
        runs.status == Status.SLIPPED,
        runs.status == Status.NO_NETWORK,
        gave_up,
    ]
    none: Failures = fault[:0], fault[:0], np.zeros(0), np.zeros(0, dtype=complex), np.zeros(0)
    failures = [none, *_failed(checks, runs.margins, cases, flow), *_poorly_damped(checks, swings)]
    return Findings(
        np.where(flow.outage.converged, checks.clearance(runs.margins), np.inf),
        np.select(causes, range(len(REASONS)), -1),
        runs.slip_s,
        *map(np.concatenate, zip(*failures, strict=True)),
    )


def _failed(checks: Checks, margins: Floats, cases: Cases, flow: PowerFlow) -> Iterator[Failures]:
    for criterion in checks.criteria:
        span = checks.span(criterion)
        if criterion.OF_THE_SOLVER or isinstance(criterion, ControlRange | Damping):
            continue
        places = np.flatnonzero((margins[:, span] < NEARLY).any(axis=0))
        whens = np.array([criterion.columns[n].when for n in places.tolist()])
        fails = (margins[:, span.start + places] < NEARLY) & (whens != When.START)
        fails[1:] &= whens != When.BEFORE  # the same in every row
        if fails.any():
            rows, at = np.nonzero(fails)
            is_steady = isinstance(criterion, SteadyCriterion)
            ways = criterion.some_directions(cases, flow, places) if is_steady else None  # type: ignore[attr-defined]
            column, zeros = span.start + places[at], np.zeros(len(rows))
            yield (
                cases.fault[rows],
                column,
                margins[rows, column],
                0j + (zeros if ways is None else ways[rows, at]),
                zeros,
            )


def _poorly_damped(checks: Checks, runs: Swings) -> Iterator[Failures]:
    damping = checks.of(Damping)
    for rows, ratios, hz in damping.swings(runs) if damping.columns else ():
        margins = damping.margin(ratios)
        row, band = np.nonzero(margins < NEARLY)
        lowest_first = np.argsort(margins[row, band], kind="stable")
        row, band = row[lowest_first], band[lowest_first]
        column = np.full(len(row), checks.span(damping).start)
        yield (
            runs.fault[rows[row]],
            column,
            margins[row, band],
            np.zeros(len(row), dtype=complex),
            hz[row, band],
        )


class Survey:
    """Gathers the least margin that any of several evaluators finds, so that the case passes them all."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, object], list[Violation]] = {}
        self._left_out: dict[str, LeftOut] = {}
        self._places: dict[str, int] = {}  # of those in the list

    def add(
        self,
        evaluator: Evaluator,
        faults: Ints | None = None,
        is_long_run: bool = False,
        advance: Advance | None = None,
    ) -> Floats:
        """Sizes are those of the first evaluator to find each. Returns the clearances of those it ran."""
        study, checks, names = evaluator.study, evaluator.checks, evaluator.study.fault_names
        wanted = range(len(names)) if faults is None else faults.tolist()
        fault = np.array([n for n in wanted if names[n] not in self._left_out], dtype=np.int64)
        if not len(fault):
            return np.zeros(0)
        found = evaluator.over_pairs(
            _findings, Findings, np.tile(study.case_dispatch, (len(fault), 1)), fault, advance
        )
        for row in np.flatnonzero(found.reason >= 0):
            name = names[fault[row]]
            self._places[name] = int(fault[row])
            self._left_out[name] = LeftOut(name, REASONS[found.reason[row]].format(found.slip_s[row]))
        # In this order whatever the chunks were
        order = np.lexsort([found.column, found.fault])
        failures = (
            each[order].tolist()
            for each in (found.fault, found.column, found.margin, found.direction, found.hz)
        )
        for number, place, margin, way, hz in zip(*failures, strict=True):
            column, criterion = checks.columns[place], checks.owner(place)
            name, at = (
                INTACT if column.when is When.BEFORE else names[number],
                place - checks.span(criterion).start,
            )
            size = criterion.shortfall(at, margin) if margin < 0 or hz else "at its limit"
            key = criterion.keys[at]
            self._keep(
                Violation(name, column.check, column.where, key, margin, margin, size, way, hz or None),
                is_long_run,
            )
        return found.clearance

    def forget(self, names: Collection[str]) -> None:
        """All that it has found under these contingencies."""
        self._found = {key: own for key, own in self._found.items() if key[0] not in names}
        self._left_out = {name: own for name, own in self._left_out.items() if name not in names}

    def _keep(self, new: Violation, is_long_run: bool) -> None:
        if is_long_run:
            new = replace(new, margin=np.inf, size=f"{new.size}, in the long run".removeprefix(", "))
        known = self._found.setdefault((new.contingency, new.key), [])
        for n, old in enumerate(known):
            if not (new.hz and old.hz) or is_same_swing(np.array(new.hz), old.hz):
                least = min(old.margin, new.margin), min(old.long_run_margin, new.long_run_margin)
                known[n] = replace(old, margin=least[0], long_run_margin=least[1])
                return
        known.append(new)

    @property
    def violations(self) -> list[Violation]:
        """Those before the fault, then the worst first."""
        every = (each for own in self._found.values() for each in own)
        kept = (each for each in every if each.contingency not in self._left_out)
        return sorted(kept, key=lambda each: (each.contingency != INTACT, each.long_run_margin))

    @property
    def left_out(self) -> Sequence[LeftOut]:
        return sorted(self._left_out.values(), key=lambda each: self._places[each.contingency])
