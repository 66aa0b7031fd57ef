"""A study's criteria side by side: one matrix of margins, its total violation, and what binds."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, groupby
from typing import TypeVar

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.criteria.allowances import Allowances
from ttc_gpu.criteria.base import Counts, Criterion, SteadyCriterion, SwingCriterion, Swings, When
from ttc_gpu.criteria.power_flow import NO_POWER_FLOW, Convergence
from ttc_gpu.criteria.registry import CRITERIA
from ttc_gpu.criteria.rotor_angle import RotorAngle
from ttc_gpu.criteria.simulation import NO_NETWORK, NO_SIMULATION, Simulation
from ttc_gpu.criteria.start_range import StartRange
from ttc_gpu.engine import Cases, Engine, PowerFlow, Status
from ttc_gpu.study.existing import INTACT
from ttc_gpu.study.study import Study

MOST_MARGINS = 20_000_000  # held at once
Kind = TypeVar("Kind", bound=Criterion)


@dataclass(frozen=True, eq=False)
class Verdicts:
    margins: Floats  # [B, Checks.columns]
    violation: Floats  # 0 exactly when secure
    margin: Floats  # of the binding check
    binding: Ints  # into Checks.named
    transient_margin: Floats  # the least of the swing's
    fault_margin: Floats  # and of those and the outage's
    figures: dict[str, Floats]


class Checks:
    """The steady columns come first, so a matrix of those alone takes the same indices."""

    def __init__(self, study: Study, engine: Engine | None = None) -> None:
        self.study, self._every = study, [kind(study) for kind in CRITERIA]
        for criterion in self._every:
            criterion.engine = engine
            if study.model.steady and isinstance(criterion, SwingCriterion):
                criterion.columns = []
        self.criteria = [
            each for each in self._every if isinstance(each, SteadyCriterion) or not study.model.steady
        ]
        self._steady = [each for each in self.criteria if each.columns and isinstance(each, SteadyCriterion)]
        self._swing = [each for each in self.criteria if each.columns and isinstance(each, SwingCriterion)]
        active: list[Criterion] = [*self._steady, *self._swing]
        self.columns = tuple(column for criterion in active for column in criterion.columns)
        self._owners = [criterion for criterion in active for _ in criterion.columns]
        starts = accumulate((len(each.columns) for each in active), initial=0)
        self._first = dict(zip(map(type, active), starts, strict=False))
        self.steady_count = sum(len(criterion.columns) for criterion in self._steady)
        self.figure_names = [name for criterion in active for name in criterion.figure_names]
        self.needs_long_run = study.must_hold or any(criterion.NEEDS_LONG_RUN for criterion in active)
        self._allowances = {criterion: Allowances(criterion) for criterion in active}

        # A binding is a column, or a more exact cause that stands for one.
        limits = self.of(StartRange).device_limits
        self._of_the_run = [self._first[kind] for kind in (Simulation, StartRange, RotorAngle) if self._swing]
        self.named, self.column_of = self.columns, np.arange(len(self.columns))
        if self._swing:
            self.named = (*self.columns, *limits, NO_NETWORK)
            causes = [self._first[StartRange]] * len(limits) + [self._first[Simulation]]
            self.column_of = np.r_[self.column_of, causes]

        self.before_fault = self.when(When.BEFORE)[: self.steady_count]
        self._in_swing = self.when(When.SWING)
        self.names_before_fault = [str(self.columns[n]) for n in np.flatnonzero(self.before_fault)]
        self.of_the_solver = np.array([owner.OF_THE_SOLVER for owner in self._owners])
        self._summed = np.flatnonzero([owner.COUNTS is Counts.EACH for owner in self._owners])
        self._worst, self._bounded = self._spans(Counts.WORST), self._spans(Counts.BOUNDED)

    def of(self, kind: type[Kind]) -> Kind:
        return next(criterion for criterion in self._every if isinstance(criterion, kind))

    def owner(self, binding: int) -> Criterion:
        return self._owners[self.column_of[binding]]

    def place(self, column: int) -> tuple[Criterion, int]:
        """Its criterion, and its index among that one's columns."""
        owner = self._owners[column]
        return owner, column - self._first[type(owner)]

    def column_named(self, name: str) -> int:
        """Of a name that `names` gives."""
        if self.of(RotorAngle).machines_in(name):
            return self._first[RotorAngle]
        return int(self.column_of[list(self._texts[1]).index(name)])

    def span(self, criterion: Criterion) -> slice:
        """Its columns."""
        first = self._first.get(type(criterion), 0)
        return slice(first, first + len(criterion.columns))

    def when(self, *times: When) -> Flags:
        return np.array([column.when in times for column in self.columns])

    def _spans(self, counts: Counts) -> list[slice]:
        """The columns of each check that counts so."""
        own = [n for n, owner in enumerate(self._owners) if owner.COUNTS is counts]
        groups = (list(group) for _, group in groupby(own, lambda n: self.columns[n].check))
        return [slice(group[0], group[-1] + 1) for group in groups]

    @property
    def rows_at_once(self) -> int:
        """Of a batch whose margins are kept."""
        return max(MOST_MARGINS // len(self.columns), 1)

    def steady(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        margins = np.hstack(
            [
                self._allowances[each].steady(each.margins(x, cases, flow), x, cases, flow)
                for each in self._steady
            ]
        )
        unsolved = ~flow.intact.converged | np.isnan(margins).any(axis=1)
        margins[unsolved] = np.inf
        margins[unsolved, self._first[Convergence]] = NO_POWER_FLOW
        return margins

    def judge_steady(self, margins: Floats) -> Verdicts:
        """Of rows that have no swing."""
        binding, unmeasured = margins.argmin(axis=1), np.full(len(margins), np.inf)
        least, after = margins[np.arange(len(margins)), binding], margins[:, ~self.before_fault].min(axis=1)
        return Verdicts(
            margins, np.abs(np.minimum(margins, 0).sum(axis=1)), least, binding, unmeasured, after, {}
        )

    def judge(self, steady: Floats, runs: Swings) -> Verdicts:
        measured, swing = [criterion.measure(runs) for criterion in self._swing], runs.swing
        allowed = (
            self._allowances[criterion].in_swing(own, runs.fault, runs.completed)
            for criterion, (own, _) in zip(self._swing, measured, strict=True)
        )
        margins = np.hstack([steady, *allowed])
        simulation, start, angle = self._of_the_run
        stopped = swing.status > Status.SLIPPED
        unmeasured = np.flatnonzero(stopped | np.isnan(margins[:, self.steady_count :]).any(axis=1))
        # Of such a run, only the reason that it has no figures counts.
        reasons = unmeasured[:, None], np.array([simulation, start])
        why = margins[reasons]
        why[~stopped[unmeasured], 0] = NO_SIMULATION
        margins[unmeasured, self.steady_count :] = np.inf
        margins[reasons] = why

        # A slip drags voltages down with it, but the slip is the cause.
        column = np.where(swing.status == Status.SLIPPED, angle, margins.argmin(axis=1))
        at_limit = (column == start) & (swing.start_limit >= 0) & self.study.model.detailed
        binding = np.where(at_limit, len(self.columns) + swing.start_limit, column)
        binding[(column == simulation) & (swing.status == Status.NO_NETWORK)] = len(self.named) - 1
        transient = margins[:, self.steady_count :].min(axis=1)
        return Verdicts(
            margins,
            self._violation(margins),
            margins[np.arange(len(margins)), column],
            binding,
            transient,
            np.minimum(transient, steady[:, ~self.before_fault].min(axis=1)),
            {name: figure for _, figures in measured for name, figure in figures.items()},
        )

    def _violation(self, margins: Floats) -> Floats:
        missed = np.minimum(margins.take(self._summed, axis=1), 0).sum(axis=1)
        for span in self._worst:
            missed += np.minimum(margins[:, span].min(axis=1), 0)
        if self._bounded:
            worst = np.minimum([margins[:, span].min(axis=1) for span in self._bounded], 0)
            cut_short = margins[:, self._of_the_run].min(axis=1) < 0
            missed += np.where(cut_short, -1.0, np.tanh(worst)).sum(axis=0)
        return np.abs(missed)

    @cached_property
    def doubts(self) -> Floats:
        """Criterion.doubts, of all the columns."""
        return np.concatenate([each.doubts() for each in (*self._steady, *self._swing)])

    def clearance(self, margins: Floats) -> Floats:
        """[B]: the least margin as a multiple of its doubt. From 1 on, float64 would pass it too."""
        inexact = np.flatnonzero(self.doubts)
        return np.min(margins[:, inexact] / self.doubts[inexact], axis=1, initial=np.inf)

    def violation_before(self, margins: Floats) -> Floats:
        """What is missed before the fault, from the steady margins or from all of them."""
        return -np.minimum(margins[:, np.flatnonzero(self.before_fault)], 0).sum(axis=1)

    def proven(self, margins: Floats, status: Ints) -> Floats:
        """Without the passes of a run that was cut short, as the rest of it might have failed them."""
        unproven = (status != Status.COMPLETED)[:, None] & self._in_swing & (margins >= 0)
        return np.where(unproven, np.inf, margins)

    def names(self, binding: Ints, machines: Ints) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the binding check, and the same with its bus, machines or branch."""
        kinds, names = self._texts[0][binding], self._texts[1][binding]
        if (of_angle := binding == self._first.get(RotorAngle, -1)).any():
            names[of_angle] = self.of(RotorAngle).between(machines[of_angle])
        return kinds, names

    @cached_property
    def _texts(self) -> np.ndarray:
        return np.array([(column.check, str(column)) for column in self.named], dtype=object).T

    def elements(self, names: list[str]) -> tuple[set[int], set[int]]:
        """The buses and the branches of some of the names that `names` gives."""
        columns = [column for column in self.named if str(column) in names]
        machines = [machine for name in names for machine in self.of(RotorAngle).machines_in(name)]
        buses = {column.bus for column in columns if column.bus is not None}
        branches = {column.branch for column in columns if column.branch is not None}
        return buses | {*self.study.grid.machine_bus[machines].tolist()}, branches

    def shortfall(self, column: int, margin: float, fault: int | None = None) -> str:
        owner, place = self.place(column)
        if fault is not None and self.study.existing:
            names = INTACT, self.study.fault_names[fault]
            known = (each for each in self.study.existing.violations if each.key == owner.keys[place])
            if any(each.contingency in names for each in known):
                return "worse than an existing violation allows"
        return owner.shortfall(place, margin)


@lru_cache(maxsize=1)
def checks_of(study: Study) -> Checks:
    """For tables and words, which ask again and again about one study."""
    return Checks(study)
