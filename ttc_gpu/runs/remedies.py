"""Finds a limit again under each remedy, and certifies it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.config import RunConfig
from ttc_gpu.criteria.registry import with_spare
from ttc_gpu.engine import Batches
from ttc_gpu.front.best_transfer import best_transfer
from ttc_gpu.front.climb.summit import PRECISION
from ttc_gpu.front.panel import Panel, alarm_notices
from ttc_gpu.limits.bottlenecks.prices import Bottleneck, of_optimum, of_transfer
from ttc_gpu.limits.bottlenecks.remedy import Remedy
from ttc_gpu.report.tables import add_long_run, checked_table
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.climbing import climber_of
from ttc_gpu.runs.compute import compute_front
from ttc_gpu.runs.existing import with_allowed
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import strict_study
from ttc_gpu.runs.transfer_limit import figures_of, find_limit, scan_rows
from ttc_gpu.runs.transfer_study import Transfer, strict_transfer
from ttc_gpu.security.binding import NO_ROOM, has_no_room
from ttc_gpu.security.carry_over import carried_over
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

MOST_CLIMBS = 3  # of the limit with no remedy, each from the last
SETTLED = 10 * PRECISION  # a climb that adds less than this share has found nothing new
NAMED = 3  # bottlenecks, in words
NOTHING_SECURE, UNEXPLAINED = "no secure dispatch was found", "the climb stopped with no check at its limit"
SCREENED = (
    "The whole list was run at zero and at each limit, but most of it NOT between the two; screen=false runs "
    "every contingency at every point"
)


@dataclass(frozen=True, eq=False)
class Limit:
    study: Study
    limit_mw: float  # certified; NaN if there is none
    point: Evaluation
    row: pd.DataFrame  # of the point, as in a front; ANDES may withdraw it
    bottlenecks: list[Bottleneck]
    cause: str
    notices: list[str]
    figures: dict[str, Any] = field(default_factory=dict)  # further columns

    @property
    def secure(self) -> bool:
        return self.limit_mw == self.limit_mw and bool(self.row["secure"][0])


class Finder(ABC):
    """Of one kind of limit. `base` is the limit with no remedy."""

    base: Limit

    def __init__(self, job: Job, study: Study) -> None:
        self.job, self.study = job, study

    @abstractmethod
    def check(self, remedy: Remedy) -> None:
        """Refuses one that the study cannot take."""

    @abstractmethod
    def under(self, remedy: Remedy) -> Limit: ...

    def tried(self, remedies: Sequence[Remedy]) -> list[Limit]:
        limits = []
        with (
            self.job.timed("remedies"),
            self.job.screen.progress("Trying remedies", len(remedies)) as advance,
        ):
            for remedy in remedies:
                limits.append(self.under(remedy))
                advance(1)
        return limits

    def _config(self, remedy: Remedy) -> RunConfig:
        config = self.job.config
        upgrades = [*config.system.upgrades, *(each.entry for each in remedy.upgrades)]
        return replace(config, system=replace(config.system, upgrades=upgrades))

    def _like_the_base(self, upgraded: Study) -> Study:
        """The same contingencies and existing violations, so that a remedy's own harm is never excused."""
        existing, upgraded = self.study.existing, replace(upgraded, must_hold=self.study.must_hold)
        return with_allowed(upgraded, carried_over(existing, self.study, upgraded)) if existing else upgraded


class OfTransfer(Finder):
    def __init__(self, job: Job, transfer: Transfer) -> None:
        super().__init__(job, transfer.study)
        self.transfer = transfer

    def start(self) -> None:
        self.base = self._found(self.transfer)

    def check(self, remedy: Remedy) -> None:
        strict_transfer(self._config(remedy))

    def under(self, remedy: Remedy) -> Limit:
        transfer = strict_transfer(self._config(remedy))
        return self._found(replace(transfer, study=self._like_the_base(transfer.study)))

    def _found(self, transfer: Transfer) -> Limit:
        study, part = transfer.study, Job(self.job.config, None, Screen(quiet=True))
        with part.evaluator(study, batches=Batches.of(scan_rows(part, study))) as evaluator:
            limit = find_limit(part, transfer, evaluator)
            figures = figures_of(part, limit)
            limiting = [(each["binding"], each["contingency"]) for each in figures["limiting"]]
            bottlenecks = of_transfer(evaluator, limit.limit_mw, limiting) if limiting else []
        self.job.count(evaluator)
        if limit.screening:
            part.note([SCREENED])
        point, own = replace(limit.point, margins=None), {"ttc_mw": figures["ttc_mw"]}
        return Limit(
            study, limit.limit_mw, point, limit.row, bottlenecks, figures["limited_by"], part.notices, own
        )


class OfFront(Finder):
    is_smooth = True

    def start(self, x: Floats) -> None:
        """It gets every climb that a remedy does, lest a longer search pass for a remedy's gain."""
        before_mw = -np.inf
        for _ in range(MOST_CLIMBS):
            self.base = self._found(self.study, x[None])
            if not self.base.limit_mw - before_mw > SETTLED * abs(self.base.limit_mw):
                break
            x, before_mw = self.base.point.x[0], self.base.limit_mw

    def check(self, remedy: Remedy) -> None:
        strict_study(self._config(remedy))

    def under(self, remedy: Remedy) -> Limit:
        """Where no climb from the base's dispatch ends secure, a whole search starts afresh."""
        config = self._config(remedy)
        study = self._like_the_base(strict_study(config))
        limit = self._found(study, self.base.point.x.clip(study.lower, study.upper))
        if limit.secure:
            return limit
        part = Job(config, None, Screen(quiet=True))
        points = compute_front(part, study).front.points
        self.job.count(part.evaluators[-1])
        return self._found(study, points.x[[points.flows_mw.sum(axis=1).argmax()]]) if len(points) else limit

    def tried(self, remedies: Sequence[Remedy]) -> list[Limit]:
        """A remedy's dispatch that is secure without it shows the base too low. All then go again."""
        limits, base, config = super().tried(remedies), self.base, self.job.config
        higher = [each for each in limits if each.limit_mw > base.limit_mw + SETTLED * abs(base.limit_mw)]
        if not higher:
            return limits
        x = np.vstack([each.point.x for each in higher]).clip(self.study.lower, self.study.upper)
        with self.job.timed("remedies"), Panel(self.study, config.backend, config.certify) as panel:
            totals_mw = np.where(panel.passes(x), panel.fine.before_fault(x).flows_mw.sum(axis=1), -np.inf)
        if totals_mw.max() <= base.limit_mw + SETTLED * abs(base.limit_mw):
            return limits
        self.start(x[totals_mw.argmax()])
        again = super().tried(remedies)
        return [
            old if old.limit_mw > new.limit_mw or not new.secure else new
            for old, new in zip(limits, again, strict=True)
        ]

    def _found(self, study: Study, starts: Floats) -> Limit:
        config = self.job.config
        with (
            climber_of(with_spare(study), config, config.backend, config.certify.window_factor) as climber,
            Panel(study, config.backend, config.certify) as panel,
        ):
            best = best_transfer(climber, panel, starts)
            x = best.x[None] if best else starts[:1]
            point, fast = panel.evaluate(x), panel.fast
            row = checked_table(study, point, "float64")
            add_long_run(row, panel.evaluate(x, is_long=True))
            bottlenecks = of_optimum(fast, best.x, best.prices) if best else []
            cause = (
                _cause(fast, x, bottlenecks) if best else f"{NOTHING_SECURE}; it misses {row['binding'][0]}"
            )
            notices = [*study.notices, *alarm_notices(panel.alarms)]
        for terrain in filter(None, (climber.terrain, climber.first_swing)):
            self.job.count(terrain.evaluator)
        self.is_smooth &= not best or best.is_smooth
        return Limit(study, best.total_mw if best else np.nan, point, row, bottlenecks, cause, notices)


def _cause(evaluator: Evaluator, x: Floats, bottlenecks: list[Bottleneck]) -> str:
    binding = [each for each in bottlenecks if each.price != 0] or bottlenecks
    if not any(each.price != 0 for each in bottlenecks) and has_no_room(evaluator, x)[0]:
        return NO_ROOM
    words = [each.words(len(evaluator.study.model.faults) > 1) for each in binding[:NAMED]]
    return "; ".join(words) + f"; and {len(binding) - NAMED} more" * (len(binding) > NAMED) or UNEXPLAINED
