"""Has a search defer most of a long list of contingencies."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ttc_gpu.config import RunConfig
from ttc_gpu.front.learned_screen import LearnedScreen
from ttc_gpu.front.loop import Found
from ttc_gpu.front.settle import settled
from ttc_gpu.security.contingencies import Deferral
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

FEWEST_FAULTS = 17  # of a list that is screened unasked


class ListScreen:
    """One serves a search and then its polish. It does nothing to a list that is not screened."""

    def __init__(self, config: RunConfig, study: Study) -> None:
        self._config, self._study, count = config, study, len(study.model.faults)
        is_on = count >= FEWEST_FAULTS if config.screen is None else config.screen and count > 1
        self._deferral = Deferral(count) if is_on else None
        self._learners: list[LearnedScreen] = []

    @property
    def notices(self) -> list[str]:
        is_idle = self._config.surrogate.margins and not self._deferral
        return ["surrogate.margins is NOT used, as the list is not screened"] if is_idle else []

    @contextmanager
    def on(self, evaluator: Evaluator) -> Iterator[None]:
        if self._deferral:
            evaluator.blame = self._deferral
        if not (self._deferral and self._config.surrogate.margins):
            yield
            return
        evaluator.learner = learner = LearnedScreen(evaluator, self._deferral)
        self._learners.append(learner)
        with learner:
            yield

    def settled(self, evaluator: Evaluator, found: Found) -> Found:
        return settled(evaluator, found, self._config.certify.points) if self._deferral else found

    @property
    def summary(self) -> dict[str, Any] | None:
        if not self._deferral:
            return None
        names = self._study.fault_names
        learned = {
            key: sum(getattr(each, key) for each in self._learners) for key in ("skipped", "stopped_early")
        }
        return {
            "contingencies": len(names),
            "working": [names[n] for n in self._deferral.working],
            "failed_audits": self._deferral.misses,
            "learned": learned if self._learners else None,
        }
