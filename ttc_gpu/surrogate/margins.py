"""A linear model of each contingency's margin, which learns a batch at a time and knows its own error."""

import numpy as np

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.surrogate.local import LocalModels

MEMORY, RIDGE = 0.9, 1e-3
RANGE = (-0.2, 0.5)  # beyond these, how far matters little, and a pole slip would swamp the rest
ERRORS_KEPT = 200
DEVIATIONS = 2.5


class MarginModels:
    def __init__(self, features: int) -> None:
        self._features, self._models = features, dict[int, LocalModels]()
        self._seen, self._squared_error = dict[int, int](), dict[int, float]()

    def lowest(self, fault: int, features: Floats) -> Floats:
        """The least margin to be expected. Until it has learned enough, that is -inf."""
        if self._seen.get(fault, 0) < 3 * self._features:
            return np.full(len(features), -np.inf)
        return self._predicted(fault, features) - DEVIATIONS * np.sqrt(self._squared_error[fault])

    def learn(self, fault: Ints, features: Floats, margins: Floats) -> None:
        for number in np.unique(fault).tolist():
            rows, targets = features[fault == number], margins[fault == number].clip(*RANGE)
            if number not in self._models:
                self._models[number] = LocalModels(1, np.zeros((self._features, 1)), MEMORY, RIDGE)
            # Only to expect too much is an error, as that is what would skip a failure.
            error = float(2 * np.mean((self._predicted(number, rows) - targets).clip(0) ** 2))
            weight, known = min(len(rows) / ERRORS_KEPT, 1), self._squared_error.get(number, RANGE[1] ** 2)
            self._squared_error[number] = known + weight * (error - known)
            self._seen[number] = self._seen.get(number, 0) + len(rows)
            self._models[number].learn(np.zeros(len(rows), dtype=int), rows, targets[:, None])

    def _predicted(self, fault: int, features: Floats) -> Floats:
        return self._models[fault].predict(np.zeros(len(features), dtype=int), features)[:, 0]
