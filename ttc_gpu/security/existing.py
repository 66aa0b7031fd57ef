"""Runs the case's own dispatch under every contingency, and finds what it already fails."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.criteria.base import SteadyCriterion, Swings, When
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.criteria.control_range import ControlRange
from ttc_gpu.criteria.damping import Damping, is_same_swing
from ttc_gpu.engine import Cases, PowerFlow, Status
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.existing import INTACT, LeftOut, Violation


class Survey:
    """Gathers the least margin that any of several evaluators finds, so that the case passes them all."""

    def __init__(self, spare_margin: float) -> None:
        """A check that passes by less than `spare_margin` could not be certified, so it counts too."""
        self._spare = spare_margin
        self._found: dict[object, list[Violation]] = {}
        self._left_out: dict[str, LeftOut] = {}

    def add(self, evaluator: Evaluator, is_long_run: bool = False) -> None:
        """Sizes are those of the first evaluator to find each."""
        study, checks = evaluator.study, evaluator.checks
        faults = np.flatnonzero([name not in self._left_out for name in study.fault_names])
        size = min(evaluator.engine.chunk_rows, checks.rows_at_once)
        for fault in (faults[first : first + size] for first in range(0, len(faults), size)):
            runs, cases, flow, swings = evaluator.examine(
                np.tile(study.case_dispatch, (len(fault), 1)), fault
            )
            for row, number in enumerate(fault.tolist()):
                if reason := _not_survived(checks, runs, flow, row):
                    name = study.fault_names[number]
                    self._left_out[name] = LeftOut(name, reason)
            with np.errstate(all="ignore"):
                for violation in (*self._failed(checks, runs, cases, flow), *self._swings(checks, swings)):
                    self._keep(violation, is_long_run)

    def _failed(self, checks: Checks, runs: Evaluation, cases: Cases, flow: PowerFlow) -> Iterator[Violation]:
        assert runs.margins is not None
        for criterion in checks.criteria:
            span = checks.span(criterion)
            rows, columns = np.nonzero(runs.margins[:, span] < self._spare)
            if not len(rows) or criterion.OF_THE_SOLVER or isinstance(criterion, ControlRange | Damping):
                continue
            ways = criterion.directions(cases, flow) if isinstance(criterion, SteadyCriterion) else None
            for row, at in zip(rows.tolist(), columns.tolist(), strict=True):
                column, margin = criterion.columns[at], float(runs.margins[row, span.start + at])
                if column.when is not When.START:
                    name = INTACT if column.when is When.BEFORE else checks.study.fault_names[runs.fault[row]]
                    size = criterion.shortfall(at, margin) if margin < 0 else "at its limit"
                    way = 0 if ways is None else complex(ways[row, at])
                    yield Violation(
                        name, column.check, column.where, criterion.keys[at], margin, margin, size, way
                    )

    def _swings(self, checks: Checks, runs: Swings) -> Iterator[Violation]:
        damping = checks.of(Damping)
        for rows, ratios, hz in damping.swings(runs) if damping.columns else ():
            margins = damping.margin(ratios)
            for at in _lowest_first(margins, self._spare):
                margin, name = float(margins[tuple(at)]), checks.study.fault_names[runs.fault[rows[at[0]]]]
                size, own_hz = damping.shortfall(0, margin), float(hz[tuple(at)])
                yield Violation(
                    name, damping.columns[0].check, "", damping.keys[0], margin, margin, size, hz=own_hz
                )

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
        return [*self._left_out.values()]


def _lowest_first(margins: Floats, under: float) -> Ints:
    places = np.argwhere(margins < under)
    return places[np.argsort(margins[tuple(places.T)], kind="stable")]


def _not_survived(checks: Checks, runs: Evaluation, flow: PowerFlow, row: int) -> str:
    assert runs.margins is not None
    status = runs.status[row]
    if not flow.outage.converged[row]:
        return "no power flow after the outage"
    if status == Status.SLIPPED:
        return f"loses synchronism at {runs.slip_s[row]:.1f} s"
    if status == Status.NO_NETWORK:
        return "the voltages collapse in the swing"
    # A start outside a device's limits is the case's own fault, and no contingency's.
    gave_up = status != Status.EXCITER_RANGE and (runs.margins[row, checks.of_the_solver] < 0).any()
    return "the simulation failed numerically" if gave_up else ""
