"""Logistic regression: scikit-learn fits it, and it is then only numbers."""

import warnings
from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats

INVERSE_PENALTY = 100.0


@dataclass(frozen=True, eq=False)
class Classifier:
    weights: Floats
    intercept: float

    @classmethod
    def fit(cls, features: Floats, secure: Flags) -> "Classifier":
        from sklearn.linear_model import LogisticRegression

        mean, scale = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-6)
        with warnings.catch_warnings(action="ignore"):  # a fit that stops short is still judged by its audits
            fitted = LogisticRegression(C=INVERSE_PENALTY, solver="newton-cholesky").fit(
                (features - mean) / scale, secure
            )
        weights = fitted.coef_[0] / scale
        return cls(weights, float(fitted.intercept_[0] - weights @ mean))

    def log_odds(self, features: Floats) -> Floats:
        """Of being secure."""
        return np.einsum("rf,f->r", features, self.weights) + self.intercept

    def probability(self, features: Floats) -> Floats:
        return 0.5 + 0.5 * np.tanh(self.log_odds(features) / 2)
