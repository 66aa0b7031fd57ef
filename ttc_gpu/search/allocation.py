"""Resource allocation: which subproblems get the next offspring."""

import numpy as np

TOURNAMENT = 10
REFRESH_ROUNDS = 50
THRESHOLD = 0.001


class Allocation:
    """Subproblems are served in rounds of a fifth of the population: the extremes, then tournament winners.

    A round is one generation of the published algorithm. Batches are cut from a queue of rounds, so their
    size does not change a subproblem's share of the effort.
    """

    def __init__(self, count: int, extremes: list[int], by_utility: bool) -> None:
        self.utility = np.ones(count)
        self._by_utility = by_utility
        self._extremes = extremes
        self._others = np.setdiff1d(np.arange(count), extremes)
        self._winners = min(max(count // 5 - len(extremes), 1), len(self._others))
        self._queue: list[int] = []
        self._rounds = 0

    def take(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The subproblems of the next `count` offspring."""
        while len(self._queue) < count:
            self._queue += self._round(rng) if self._by_utility else range(len(self.utility))
        taken, self._queue = self._queue[:count], self._queue[count:]
        return np.array(taken)

    @property
    def refresh_due(self) -> bool:
        return self._rounds >= REFRESH_ROUNDS

    def refresh(self, gain: np.ndarray) -> None:
        """Update utilities from each subproblem's relative improvement since the last refresh."""
        self.utility = np.where(gain > THRESHOLD, 1.0, (0.95 + 0.05 * gain / THRESHOLD) * self.utility)
        self._rounds = 0

    def _round(self, rng: np.random.Generator) -> list[int]:
        self._rounds += 1
        shuffled = rng.permutation(self._others)  # breaks ties
        ranked = shuffled[self.utility[shuffled].argsort(kind="stable")].tolist()
        # The best of k uniform draws from a ranked list lies at the fraction u^(1/k) of it. Winners leave.
        fractions = rng.random(self._winners) ** (1 / TOURNAMENT)
        left = len(ranked) - np.arange(self._winners)
        places = np.minimum((fractions * left).astype(np.intp), left - 1)
        return self._extremes + [ranked.pop(place) for place in places.tolist()]
