"""The fitness-rate-rank multi-armed bandit (FRRMAB) that chooses operators."""

from collections import deque
from collections.abc import Iterable
from math import log, sqrt


class Bandit:
    """Plain floats and running sums: with four arms, NumPy would cost more than the arithmetic."""

    def __init__(self, arms: int, exploration: float, window: int, decay: float) -> None:
        self.exploration, self.window, self.decay = exploration, window, decay
        self.pulls = [0] * arms  # in the window
        self.pending = [0] * arms  # chosen, but not yet rewarded
        self._history: deque[tuple[int, float]] = deque()
        self._reward = [0.0] * arms
        self._successes = [0] * arms

    def credit(self) -> list[float]:
        """FRR_i = D^rank_i Reward_i / sum_j D^rank_j Reward_j, or zeros if the window holds no reward."""
        decayed = [0.0] * len(self._reward)
        for rank, arm in enumerate(sorted(range(len(decayed)), key=lambda arm: -self._reward[arm])):
            decayed[arm] = self.decay**rank * self._reward[arm]
        total = sum(decayed)
        return [value / total if total > 0 else 0.0 for value in decayed]

    def choose(self, count: int) -> list[int]:
        """`count` arms, each maximising FRR + C sqrt(2 ln(sum n) / n), unused arms first.

        n includes pending pulls; otherwise every offspring of a batch would get the same operator.
        """
        credit = self.credit()
        n = [pulls + pending for pulls, pending in zip(self.pulls, self.pending, strict=True)]
        arms, chosen = range(len(n)), []
        for total in range(sum(n), sum(n) + count):
            if 0 in n:
                best = n.index(0)
            else:
                bonus = self.exploration * sqrt(2 * log(total))
                best, best_score = 0, -1.0
                for arm in arms:
                    score = credit[arm] + bonus / sqrt(n[arm])
                    if score > best_score:
                        best, best_score = arm, score
            n[best] += 1
            self.pending[best] += 1
            chosen.append(best)
        return chosen

    def record(self, arms: Iterable[int], rewards: Iterable[float]) -> None:
        """Move pending pulls, with their rewards, into the sliding window."""
        history, pulls, sums, successes = self._history, self.pulls, self._reward, self._successes
        for arm, reward in zip(arms, rewards, strict=True):
            self.pending[arm] -= 1
            pulls[arm] += 1
            history.append((arm, reward))
            if reward:
                sums[arm] += reward
                successes[arm] += 1
            if len(history) > self.window:
                arm, reward = history.popleft()
                pulls[arm] -= 1
                if reward:
                    successes[arm] -= 1
                    # An exact zero, or normalising would turn rounding dust into full credit.
                    sums[arm] = max(sums[arm] - reward, 0.0) if successes[arm] else 0.0
