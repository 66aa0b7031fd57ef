"""What becomes of a dispatch after the criteria's window, which one on its boundary only just survives."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ttc_gpu.arrays import Flags, Floats, put, take
from ttc_gpu.criteria.damping import Damping
from ttc_gpu.engine import BackendSpec, Batches, Status
from ttc_gpu.security.evaluation import Evaluation, Prefault
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study


def keeps_synchronism(long_run: Evaluation) -> Flags:
    """Seen to do so to the end, which a run that gave up was not."""
    return (long_run.status == Status.COMPLETED) & np.isnan(long_run.slip_s)


class LongRun(Evaluator):
    """What is published as a limit must meet the swing's criteria over this longer window too.

    Synchronism alone would not do: the last transfer that keeps it for 15 s loses it at 16.
    """

    def __init__(self, study: Study, backend: BackendSpec, window_factor: float) -> None:
        self.window_s = window_factor * study.criteria.window_s
        super().__init__(study.with_window(self.window_s), backend)
        self._precise: Evaluator | None = None
        if self.checks.of(Damping).columns and self.engine.spec.dtype == "float32":
            spec = self.engine.spec
            self._precise = Evaluator(
                self.study, BackendSpec("cpu", "float64", spec.step_s, threads=spec.threads)
            )

    def _after(self, prefault: Prefault, keep_margins: bool) -> Evaluation:
        """Late in a run, float32's rounding stirs slow swings that are not there, so float64 has the say."""
        evaluation = super()._after(prefault, keep_margins)
        of_damping = evaluation.binding == self.checks.span(self.checks.of(Damping)).start
        if self._precise and len(rows := np.flatnonzero(of_damping & ~evaluation.secure)):
            evaluation = take(evaluation, np.arange(len(evaluation)))  # some of its arrays are the caller's
            put(evaluation, rows, self._precise._after(take(prefault, rows), keep_margins))
        return evaluation

    def close(self) -> None:
        super().close()
        if self._precise:
            self._precise.close()

    def passes(self, x: Floats) -> Flags:
        """Under every contingency."""
        return self._under_each(x, lambda runs: runs.transient_margin >= 0)

    def holds(self, x: Floats) -> Flags:
        """Whether it keeps synchronism under every contingency."""
        return self._under_each(x, keeps_synchronism)

    def _under_each(self, x: Floats, test: Callable[[Evaluation], Flags]) -> Flags:
        x, faults = np.atleast_2d(x), np.arange(len(self.study.model.faults))
        if not len(x):
            return np.zeros(0, dtype=bool)
        runs = self.evaluate_pairs(np.repeat(x, len(faults), axis=0), np.tile(faults, len(x)))
        return np.all(test(runs).reshape(len(x), -1), axis=1)


class Confirming(Evaluator):
    """Where a criterion needs the long run, a row must pass that too, and else gets that run's result."""

    def __init__(
        self, study: Study, backend: BackendSpec, window_factor: float, batches: Batches | None = None
    ) -> None:
        self._window_factor = window_factor
        super().__init__(study, backend, batches)
        is_needed = self.checks.needs_long_run and window_factor > 1
        self._long_run = (
            LongRun(study, replace(self.engine.spec, ray=None), window_factor) if is_needed else None
        )

    def _builder(self) -> Callable[[Study, BackendSpec], Evaluator]:
        return partial(Confirming, window_factor=self._window_factor)

    def _settings(self) -> tuple[object, ...]:
        return *super()._settings(), self._long_run and self._long_run.window_s

    def _after(self, prefault: Prefault, keep_margins: bool) -> Evaluation:
        evaluation = super()._after(prefault, keep_margins)
        if self._long_run and len(rows := np.flatnonzero(evaluation.secure)):
            later = self._long_run._after(take(prefault, rows), keep_margins)
            evaluation = take(evaluation, np.arange(len(evaluation)))  # some of its arrays are the caller's
            put(evaluation, rows[~later.secure], take(later, ~later.secure))
            evaluation.simulations[rows] = 2 * later.simulations
        return evaluation

    def close(self) -> None:
        super().close()
        if self._long_run:
            self._long_run.close()
