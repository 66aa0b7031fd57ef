"""The climb by gradients within a search: whether it runs, what it keeps, and its figures."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ttc_gpu.arrays import join, take
from ttc_gpu.config import RunConfig
from ttc_gpu.engine import BackendSpec
from ttc_gpu.front.climb.readings import Budget, Terrain
from ttc_gpu.front.climb.summit import Climber
from ttc_gpu.front.climb.sweep import Sweep
from ttc_gpu.front.first_swing import first_swings
from ttc_gpu.front.loop import Found
from ttc_gpu.runs.job import Job
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import Confirming
from ttc_gpu.study.study import Study

FIRST_SWINGS_S, LONG_WINDOW = 4.75, 1.5  # a window is long from this many times the first swings
FEW_CONTROLS = 16  # up to here the polish follows checks that jump better than gradients do
SMOOTH_SHARE = 0.05  # of FRRMAB's evaluations
SLOPE_RUNS = 2  # for each of those evaluations: the most that the slopes of the swing may take


@contextmanager
def climber_of(
    study: Study, config: RunConfig, backend: BackendSpec, window_factor: float
) -> Iterator[Climber]:
    """`study` is as the search has it. Its batches are small, so it runs on the CPU whatever the engine."""
    longer, spec = (
        study.with_longer_faults(config.certify.backoff_s),
        backend if backend.name == "cpu" else backend.on_cpu(),
    )
    budget, early = Budget(SLOPE_RUNS * config.evaluations), None
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        whole = stack.enter_context(Confirming(longer, spec, window_factor))
        if not study.model.steady:
            short = first_swings(longer, FIRST_SWINGS_S)
            window_s = longer.criteria.window_s * (window_factor if whole.checks.needs_long_run else 1)
            if window_s > LONG_WINDOW * short.criteria.window_s:
                early = Terrain(stack.enter_context(Evaluator(short, spec)), budget)
        yield Climber(Terrain(whole, budget), early)


class Climb(ExitStack):
    """Use it in a `with` block: `scout` before the global search, and `refine` after it."""

    def __init__(self, job: Job, study: Study, backend: BackendSpec, window_factor: float) -> None:
        super().__init__()
        self._job, self._study, self._opened = (
            job,
            study,
            climber_of(study, job.config, backend, window_factor),
        )
        self._climber: Climber | None = None
        self._sweep: Sweep | None = None
        self.stands_aside = ""
        self.is_smooth = False

    def scout(self) -> None:
        config = self._job.config
        if not config.climbs:
            return
        is_few = config.climb.use == "auto" and (self._study.upper > self._study.lower).sum() <= FEW_CONTROLS
        with self._timed(), self._job.screen.progress("Climbing from the case's own dispatch"):
            self._climber = self.enter_context(self._opened)
            sweep = Sweep(self._climber)
            sweep.from_the_case(ends_at_a_jump=bool(is_few))
        self.is_smooth = sweep.is_smooth
        if is_few and not sweep.is_smooth:
            self.stands_aside = (
                "as the limits here are not smooth, and with few controls the polish does better"
            )
        else:
            self._sweep = sweep

    @property
    def has_points(self) -> bool:
        return bool(self._sweep and self._sweep.summits)

    @property
    def evaluations(self) -> int:
        """Of the global search."""
        config = self._job.config
        share = config.climb.search_share or (SMOOTH_SHARE if self.is_smooth else 1.0)
        least = min(config.evaluations, config.optimizer.population)
        return max(round(share * config.evaluations), least) if self._sweep else config.evaluations

    def refine(self, found: Found) -> Found:
        if not (sweep := self._sweep):
            return found
        job, batches, points = self._job, [found.history], self._job.config.certify.points
        assert self._climber
        evaluator, kept = self._climber.terrain.evaluator, 0

        def keep() -> None:
            nonlocal kept
            if new := sweep.summits[kept:]:
                x, kept = np.array([each.x for each in new]), len(sweep.summits)
                if job.journal and (runs := job.journal.recall(x)) is not None:
                    evaluator.counted(runs)
                else:
                    runs = evaluator.evaluate(x)
                    if job.journal:
                        job.journal.record(runs)
                batches.append(take(runs, runs.secure))

        with self._timed(), job.screen.progress("Climbing along the front", points) as advance:
            if found.archive is not None:
                sweep.from_the_archive(found.archive)
            keep()
            for _ in sweep.filled(points, found.archive, advance):
                keep()
        self.is_smooth = sweep.is_smooth
        return Found(join(batches))

    @contextmanager
    def _timed(self) -> Iterator[None]:
        with self._job.timed("search"), self._job.timed("climb"):
            yield

    @property
    def summary(self) -> dict[str, Any] | None:
        if not (climber := self._climber):
            return None
        evaluators = [each.evaluator for each in (climber.terrain, climber.first_swing) if each]
        return {
            "points": len(self._sweep.summits) if self._sweep else 0,
            "smooth": self.is_smooth,
            "stands_aside": self.stands_aside,
            "search_evaluations": self.evaluations,
            "evaluations": sum(each.evaluations for each in evaluators),
            "transient_simulations": sum(each.transient_simulations for each in evaluators),
            "budget_spent": climber.terrain.budget.is_spent,
        }
