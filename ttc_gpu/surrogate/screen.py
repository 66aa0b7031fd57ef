"""A classifier that learns during a search, rejects offspring, and audits its own rejections."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats, join, take
from ttc_gpu.surrogate.classifier import Classifier
from ttc_gpu.surrogate.settings import SurrogateSpec

WINDOW = 1500  # the latest simulations, which lie where the search now is
REFIT_SHARE, REFIT_ROWS = 0.15, 16  # a refit is due after this share of the rows held, and this many
FEWEST_OF_A_CLASS = 12
RECENT_SECURE = 400  # on which the threshold is set and the rate is watched
RECENT_JUDGED, MOST_REJECTED = 60, 0.8
FEWEST_TO_REPLACE = 300  # rows, before a classifier trained beforehand gives way
LOOSEN, TIGHTEN = 0.85, 1.1


@dataclass(frozen=True, eq=False)
class Verdicts:
    features: Floats
    score: Floats  # NaN before there is a classifier
    rejected: Flags
    audited: Flags  # rejected, but to be simulated

    @property
    def simulate(self) -> Flags:
        return ~self.rejected | self.audited


@dataclass(frozen=True, eq=False)
class _Lessons:
    verdicts: Verdicts
    secure: Flags


class Screen:
    """A row is scored before it is learned from, so scores show how the classifier does on new rows."""

    def __init__(self, spec: SurrogateSpec, seed: int, start: Classifier | None = None) -> None:
        self.spec, self.classifier = spec, start
        self.level = (
            spec.false_rejections
        )  # the quantile of secure rows' scores at which the threshold stands
        self.threshold = -np.inf  # nothing is rejected until there are scores to go by
        self.audits = self.secure_audits = self.secure_passes = self.loosenings = 0
        self._rng = np.random.default_rng([seed, 1])  # not the search's own stream
        self._lessons: list[_Lessons] = []
        self._held = self._fresh = 0
        self._fewest_rows = FEWEST_TO_REPLACE if start else 0
        self._judged = np.empty(0)

    @property
    def false_rejection_rate(self) -> float:
        """Over the whole run. Each secure audit stands for 1 / audit rejected secure rows."""
        lost = self.secure_audits / self.spec.audit
        return lost / (lost + self.secure_passes) if lost + self.secure_passes else float("nan")

    def judge(self, features: Floats, gains: Floats) -> Verdicts:
        """A score is the log of the expected gain: the chance of being secure, times the gain if so."""
        score = np.full(len(features), np.nan)
        if self.classifier:
            score = -np.logaddexp(0, -self.classifier.log_odds(features))
            score += np.log(gains) if self.spec.weigh_by_gain else 0
        # Gains shrink as a search goes on. A threshold left behind would starve it, and its own audit too.
        self._judged = np.append(self._judged, score[np.isfinite(score)])[-RECENT_JUDGED:]
        ceiling = (
            np.sort(self._judged)[int(MOST_REJECTED * len(self._judged))] if len(self._judged) else np.inf
        )
        rejected = score < min(self.threshold, ceiling)
        return Verdicts(
            features, score, rejected, rejected & (self._rng.random(len(score)) < self.spec.audit)
        )

    def learn(self, simulated: Verdicts, secure: Flags) -> None:
        self.audits += int(simulated.audited.sum())
        self.secure_audits += int((simulated.audited & secure).sum())
        self.secure_passes += int((~simulated.rejected & secure).sum())
        self._lessons.append(_Lessons(simulated, secure))
        self._fresh += len(secure)
        if self._fresh >= max(REFIT_ROWS, REFIT_SHARE * self._held):
            held = take(join(self._lessons), slice(-WINDOW, None))
            self._lessons, self._held, self._fresh = [held], len(held.secure), 0
            self._set_threshold(take(held.verdicts, held.secure & np.isfinite(held.verdicts.score)))
            rarer = min(held.secure.sum(), (~held.secure).sum())
            if rarer >= FEWEST_OF_A_CLASS and self._held >= self._fewest_rows:
                self.classifier = Classifier.fit(held.verdicts.features, held.secure)

    def _set_threshold(self, secure: Verdicts) -> None:
        if len(secure.score) < FEWEST_OF_A_CLASS:
            return
        recent, target = take(secure, slice(-RECENT_SECURE, None)), self.spec.false_rejections
        weights = np.where(recent.audited, 1 / self.spec.audit, 1.0)
        drifted = bool(np.average(recent.rejected, weights=weights) > target)
        self.level = self.level * LOOSEN if drifted else min(self.level * TIGHTEN, target)
        self.loosenings += drifted
        self.threshold = float(np.quantile(recent.score, self.level, weights=weights, method="inverted_cdf"))
