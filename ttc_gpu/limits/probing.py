"""What the adversaries of the limit equations work with: draws, runs, and moves onto a boundary."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, join, take
from ttc_gpu.front.loop import centre_of, space_of
from ttc_gpu.limits.equations import Equations
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

PILOT, PROJECTIONS = 3000, 5
WALK_STEPS, MOVED_AT_ONCE = 40, 4  # a step moves about this many controls
STRIDES = (0.05, 0.5)  # of a control's range
MANY_CONTROLS, ANGLE_ROWS = 24, 1000


@dataclass(frozen=True, eq=False)
class Probes:
    runs: Evaluation
    acceptable: Flags  # it passes every check before the fault

    def __len__(self) -> int:
        return len(self.acceptable)

    @property
    def fails(self) -> Flags:
        return self.acceptable & ~self.runs.secure


@dataclass(frozen=True, eq=False)
class _Unswung:
    terms: Floats
    acceptable: Flags


Judged = TypeVar("Judged", Probes, _Unswung)


def linear_flows(x: Floats, flows_mw: Floats) -> Floats:
    """Flows are nearly linear in the controls. Returns a row of slopes for each, then the intercept."""
    return np.linalg.lstsq(np.c_[x, np.ones(len(x))], flows_mw, rcond=None)[0]


def terms_at(runs: Evaluation) -> Floats:
    return np.hstack([runs.x, runs.flows_mw])


def ranks_within(figures: Floats, groups: Ints) -> Floats:
    """Of each figure within its group, from 0 for the least."""
    order, ranks = np.lexsort((figures, groups)), np.empty(len(groups))
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def has_many_controls(study: Study) -> bool:
    return len(study.controls) > MANY_CONTROLS


class Prober:
    def __init__(self, evaluator: Evaluator, seed: int, front: Floats | None = None) -> None:
        """Where hardly a dispatch in the ranges is acceptable, it walks from the case's own and `front`."""
        self.evaluator, self.study, self.rng = evaluator, evaluator.study, np.random.default_rng([seed, 6])
        self.faults, own = len(self.study.model.faults), self.study.base_dispatch
        self.space = space_of(self.study, centre_of(self.study))
        self.walks = self.space.centre is not None
        self._front = own[None] if front is None else front
        if self.walks:
            pilot = self._walked(2 * PILOT, self._before_fault)
        else:
            pilot = self._before_fault(np.vstack([own, self.draw(PILOT)]))
        solved = np.isfinite(pilot.terms).all(axis=1)
        self.terms = pilot.terms[solved]
        self.acceptable = pilot.terms[pilot.acceptable if pilot.acceptable.any() else solved]  # their terms
        fit = linear_flows(*np.hsplit(self.terms, [len(own)]))
        self.slopes, self._intercept = fit[:-1], fit[-1]

    @property
    def kind(self) -> str:
        """Of its random dispatches."""
        return "walks" if self.walks else "balanced" if self.study.balance else "uniform"

    @cached_property
    def angle_slopes(self) -> Floats:
        """[buses with a generator, controls]: of the bus's angle before the fault, per range of a control."""
        x = self.acceptable[:: -(-len(self.acceptable) // ANGLE_ROWS), : self.space.variables]
        angles = self.evaluator.before_fault(x).intact.va[:, np.unique(self.study.grid.generators.bus)]
        return linear_flows(x, angles)[:-1].T * self.study.span

    def _before_fault(self, x: Floats) -> _Unswung:
        prefault = self.evaluator.before_fault(x)
        acceptable = self.evaluator.checks.violation_before(prefault.margins) == 0
        return _Unswung(np.hstack([x, prefault.flows_mw]), acceptable)

    def log_uniform(self, low: float, high: float, count: int) -> Floats:
        return np.exp(self.rng.uniform(np.log(low), np.log(high), count))

    def balanced(self, x: Floats) -> Floats:
        return self.evaluator.balanced(x) if self.study.balance and len(x) else x

    def draw(self, count: int) -> Floats:
        """Evenly over the ranges and then balanced, or else a step away from the pilot's walks."""
        if self.walks:
            rows = self.rng.integers(len(self.acceptable), size=count)
            return self._stepped(self.acceptable[rows, : self.space.variables])
        return self.balanced(self.space.decode(self.space.start(count, self.rng)))

    def sample(self, count: int) -> Probes:
        """Fresh random dispatches, each under every fault."""
        return self._walked(count, self.run) if self.walks else self.run(self.draw(count))

    def _stepped(self, x: Floats) -> Floats:
        study, rng = self.study, self.rng
        moved = rng.random(x.shape) < MOVED_AT_ONCE / x.shape[1]
        stride = self.log_uniform(*STRIDES, len(x))[:, None]
        return self.within(x + moved * stride * study.span * rng.normal(size=x.shape))

    def _walked(self, count: int, judge: Callable[[Floats], Judged]) -> Judged:
        """Every try of walks that start between the case's own dispatch and the front.

        A walk stays where it is if its try is not acceptable, as one that the units cannot balance is not.
        """
        own, walkers, tries = self.study.base_dispatch, -(-count // WALK_STEPS), []
        ends = self._front[self.rng.integers(len(self._front), size=walkers)]
        x = tried = self.balanced(self.within(own + self.rng.random((walkers, 1)) * (ends - own)))
        for step in range(WALK_STEPS):
            tries.append(judge(tried))
            # The front is acceptable, even where the case's own dispatch is not.
            x = np.where(tries[-1].acceptable[:, None], tried, x if step else ends)
            tried = self._stepped(x)
        return take(join(tries), slice(count))

    def corners(self, count: int) -> Floats:
        """With from a third to all of their controls at a bound; of a walk, mostly with a few."""
        x, study = self.draw(count), self.study
        bound = np.where(self.rng.random(x.shape) < 0.5, study.lower, study.upper)
        share = self.rng.uniform(0.3, 1.1, (count, 1)) * (
            self.rng.random((count, 1)) ** 4 if self.walks else 1
        )
        return self.balanced(np.where(self.rng.random(x.shape) < share, bound, x))

    def inmost(self, equations: Equations) -> Floats:
        """The mean of the acceptable dispatches that lie deepest inside."""
        x, flows_mw = np.hsplit(self.acceptable, [self.space.variables])
        excess = equations.excess(x, flows_mw)
        return x[excess <= np.quantile(excess, 0.25, method="lower")].mean(axis=0)

    def guess_mw(self, x: Floats) -> Floats:
        return x @ self.slopes + self._intercept

    def within(self, x: Floats) -> Floats:
        return np.where(self.study.integers, np.rint(x), x).clip(self.study.lower, self.study.upper)

    def projected(self, x: Floats, flows_mw: Floats, equations: Equations, excess: Floats | float) -> Floats:
        """Moved by the least until no equation is passed by more than `excess`. `flows_mw` are those at x."""
        study, count = self.study, x.shape[1]
        gradients = equations.a[:, :count] + equations.a[:, count:] @ self.slopes.T
        for _ in range(PROJECTIONS if len(equations) else 0):
            room = equations.headroom(x, flows_mw)
            gradient, over = gradients[room.argmin(axis=1)], np.maximum(-room.min(axis=1) - excess, 0)
            free = np.where(gradient > 0, x > study.lower, x < study.upper) & ~study.integers
            way = gradient * study.span**2 * free
            moved = (x - way * (over / ((way * gradient).sum(axis=1) + 1e-30))[:, None]).clip(
                study.lower, study.upper
            )
            x, flows_mw = moved, flows_mw + (moved - x) @ self.slopes
        return x

    def run(self, x: Floats, fault: Ints | None = None) -> Probes:
        """Each dispatch under its own fault, or under all."""
        evaluator, parts = self.evaluator, []
        size = evaluator.checks.rows_at_once
        for rows in (slice(first, first + size) for first in range(0, len(x), size)):
            if fault is None:
                runs = evaluator.evaluate(x[rows], keep_margins=True)
            else:
                runs = evaluator.counted(evaluator.evaluate_pairs(x[rows], fault[rows], keep_margins=True))
                evaluator.evaluations += len(runs)
            assert runs.margins is not None
            parts.append(
                Probes(replace(runs, margins=None), evaluator.checks.violation_before(runs.margins) == 0)
            )
        return join(parts)

    def some_faults(self, count: int, known: Ints) -> Ints:
        """Half from those known to cause failures, and half from all."""
        anyone = self.rng.integers(self.faults, size=count)
        return (
            np.where(self.rng.random(count) < 0.5, self.rng.choice(np.unique(known), count), anyone)
            if len(known)
            else anyone
        )
