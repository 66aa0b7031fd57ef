"""All that a published dispatch must pass.

The fast engine runs every contingency. Float64 at a fine step runs again the limiting one and those in
doubt: as the study is, with every criterion a little stricter, and with a slightly longer fault.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ttc_gpu.arrays import Batch, Flags, Floats, Ints, join, take
from ttc_gpu.criteria.registry import with_spare
from ttc_gpu.criteria.voltage_dip import with_higher_threshold
from ttc_gpu.engine import BackendSpec
from ttc_gpu.front.settings import CertifySpec, check_certify
from ttc_gpu.security.contingencies import by_severity, worst
from ttc_gpu.security.doubts import FEWEST_FAULTS, Doubts
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import Confirming, LongRun
from ttc_gpu.security.standing import Standing, pairs_of, standing_of
from ttc_gpu.study.study import Study


def fine_backend(backend: BackendSpec, spec: CertifySpec) -> BackendSpec:
    check_certify(spec)
    return replace(backend.on_cpu(), dtype="float64", step_s=min(spec.step_s, backend.step_s))


def reruns_all(study: Study, spec: CertifySpec) -> bool:
    return spec.rerun == "all" or len(study.model.faults) < FEWEST_FAULTS


@dataclass(frozen=True, eq=False)
class Ruling:
    """Once a dispatch has failed, the rest of its list may not have met every judge."""

    failed: Flags  # [dispatches, faults]
    rerun: Flags  # the same: in doubt, or limiting
    fast: Standing  # of every pair in turn

    @property
    def passed(self) -> Flags:
        return np.asarray(~self.failed.any(axis=1))


class Panel(ExitStack):
    """Use it in a `with` block. Wherever `faults` is None, it is the whole list."""

    def __init__(
        self, study: Study, backend: BackendSpec, spec: CertifySpec, must_hold: bool = False
    ) -> None:
        """`must_hold` asks that the swing's criteria be met over the long run too."""
        super().__init__()
        self.study, self._spec, self._steady = study, spec, study.model.steady
        self._fine = fine_backend(backend, spec)
        self._fast = self._fine if self._steady else backend.on_cpu()
        self._must_hold, self._doubts = must_hold and not self._steady, dict[float, Doubts]()
        self._known: dict[object, dict[bytes, Any]] = {}
        self.suspects: set[int] = set()  # contingencies that are always in doubt
        self.reruns_all = reruns_all(study, spec)

    def __enter__(self) -> Self:
        return self

    @cached_property
    def fast(self) -> Evaluator:
        """The default engine is a judge, so that `task=evaluate` agrees with every row."""
        return self.enter_context(Evaluator(self.study, self._fast))

    @cached_property
    def fine(self) -> Evaluator:
        """The study itself in float64, as its power flows always are."""
        if self._steady:
            return self.fast
        return self.enter_context(Confirming(self.study, self._fine, self._spec.window_factor))

    @cached_property
    def long_run(self) -> Evaluator:
        if self._steady:
            return self.fast
        return self.enter_context(LongRun(self.study, self._fine, self._spec.window_factor))

    @cached_property
    def stricter(self) -> list[Evaluator]:
        spared = with_higher_threshold(with_spare(self.study))
        if self._steady:
            studies = [spared] if self.fast.checks.doubts.any() else []
        else:
            studies = [spared, self.study.with_longer_faults(self._spec.backoff_s)]
        return [self.enter_context(Evaluator(study, self._fine)) for study in studies]

    def doubts(self, is_long: bool) -> Doubts:
        factor = self._spec.window_factor if is_long else 1
        if factor not in self._doubts:
            self._doubts[factor] = self.enter_context(
                Doubts(self.study, self._fast, self._fine, factor, self._spec.backoff_s)
            )
        return self._doubts[factor]

    @property
    def alarms(self) -> int:
        """The dispatches at which an audit found the bounds too narrow."""
        return sum(each.alarms for each in self._doubts.values())

    def passes(self, x: Floats, faults: Ints | None = None, spare: bool = True) -> Flags:
        return self.rule(x, faults, spare).passed if len(x) else np.zeros(0, dtype=bool)

    def rule(self, x: Floats, faults: Ints | None = None, spare: bool = True) -> Ruling:
        """Each judge sees only the dispatches that the cheaper ones before it passed."""
        faults = self._listed(faults)
        fast = self._standing(x, faults)
        failed = ~fast.passes.reshape(len(x), -1)
        is_long = self._must_hold or self.fast.checks.needs_long_run
        rerun = self._to_rerun(x, faults, fast, np.asarray(~failed.any(axis=1)), is_long)
        judges = [*(self.stricter if spare else []), *([] if self._steady else [self.fine])]
        for judge in (*judges, *([self.long_run] if self._must_hold else [])):
            if (wanted := rerun & ~failed.any(axis=1, keepdims=True)).any():
                found = standing_of(judge, x, faults, wanted)
                failed[wanted] = ~found.passes if judge in judges else ~(found.transient_margin >= 0)
        return Ruling(failed, rerun, fast)

    def evaluate(
        self, x: Floats, faults: Ints | None = None, *, is_long: bool = False, keep_margins: bool = False
    ) -> Evaluation:
        """In float64, under the worst contingency: over the window, or over the long run."""
        judge, faults = self.long_run if is_long else self.fine, self._listed(faults)
        if self.reruns_all or self._steady:
            return judge.evaluate(x, faults=faults, keep_margins=keep_margins)
        fast, every = self._standing(x, faults), np.ones(len(x), dtype=bool)
        rerun = self._to_rerun(x, faults, fast, every, is_long or self.fast.checks.needs_long_run)
        runs = judge.evaluate_pairs(*pairs_of(x, faults, rerun), keep_margins=keep_margins)
        return worst(runs, rerun.sum(axis=1))

    def _listed(self, faults: Ints | None) -> Ints:
        return np.arange(len(self.study.model.faults)) if faults is None else faults

    def _standing(self, x: Floats, faults: Ints) -> Standing:
        return self._once("fast", x, faults, lambda new: standing_of(self.fast, x[new], faults))

    def _once(self, what: object, x: Floats, faults: Ints, find: Callable[[Ints], Batch]) -> Batch:
        """A dispatch that has passed is asked about again, for its figures. `find` gives some rows' pairs."""
        known, keys = self._known.setdefault((what, faults.tobytes()), {}), [row.tobytes() for row in x]
        if len(new := np.flatnonzero([key not in known for key in keys])):
            found, count = find(new), len(faults)
            known |= {keys[row]: take(found, slice(n * count, (n + 1) * count)) for n, row in enumerate(new)}
        return join([known[key] for key in keys])

    def _to_rerun(self, x: Floats, faults: Ints, fast: Standing, rows: Flags, is_long: bool) -> Flags:
        shape = len(x), len(faults)
        rerun = np.full(shape, self.reruns_all)
        if rows.any() and not self.reruns_all:
            own, clearance, doubts = x[rows], fast.clearance.reshape(shape)[rows], self.doubts(is_long)
            found = self._once(
                is_long, own, faults, lambda new: doubts(own[new], faults, clearance[new]).ravel()
            )
            rerun[rows] = found.reshape(len(own), -1)
        limiting = np.lexsort([key.reshape(shape) for key in by_severity(fast)], axis=1)[:, 0]
        rerun[np.arange(len(x)), limiting] = True
        return rerun | np.isin(faults, [*self.suspects])


def alarm_notices(alarms: int) -> list[str]:
    notice = (
        "Float32 erred by more than half of its bound on this grid, so float64 ran more of the list again; "
        "certify.rerun=all has it run all"
    )
    return [notice] if alarms else []
