"""Labelled dispatches for a classifier: a Latin hypercube, and the offspring of a search."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats, join, take
from ttc_gpu.front.features import Features
from ttc_gpu.front.loop import Method, search_front
from ttc_gpu.security.evaluator import Evaluator


@dataclass(frozen=True, eq=False)
class Examples:
    features: Floats
    secure: Flags
    near_boundary: Flags  # met by a search, and not drawn at random


def label(evaluator: Evaluator, x: Floats, near_boundary: bool) -> Examples:
    """Dispatches that fail a steady check are left out, as the classifier never sees them."""
    prefault = evaluator.before_fault(x)
    prefault = take(prefault, prefault.violation == 0)
    secure = evaluator.after_fault(prefault).secure if len(prefault) else np.zeros(0, dtype=bool)
    return Examples(Features(evaluator.study)(prefault), secure, np.full(len(secure), near_boundary))


def examples(evaluator: Evaluator, samples: int, method: Method, seed: int) -> Examples:
    """Sets from two seeds share no ancestors, so one can be held out from the other."""
    met = search_front(evaluator, method, seed).history.x
    return join([label(evaluator, evaluator.sample(samples, seed), False), label(evaluator, met, True)])
