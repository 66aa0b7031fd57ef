"""The decomposition: weight vectors, their neighbourhoods and the Tchebycheff cost."""

from itertools import combinations
from math import comb

import numpy as np

from .spread import farthest_first

_LEAST_WEIGHT = 1e-6


def weight_vectors(count: int, objectives: int) -> np.ndarray:
    """Exactly `count` well-spread points of the unit simplex, its corners among them.

    They are the largest simplex lattice that fits, with any remainder put into its widest gaps.
    """
    if objectives == 1:
        return np.ones((count, 1))
    divisions = 1
    while comb(divisions + objectives, objectives - 1) <= count:
        divisions += 1
    slots = divisions + objectives - 1
    bars = np.array(list(combinations(range(slots), objectives - 1)))
    lattice = (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / divisions
    if len(lattice) == count:
        return lattice
    # A fixed seed: the decomposition belongs to the settings, not to the run.
    points = np.vstack([lattice, np.random.default_rng(0).dirichlet(np.ones(objectives), 20 * count)])
    return points[farthest_first(points, list(range(len(lattice))), count)]


class Subproblems:
    """One scalar problem for each member of the population."""

    def __init__(self, count: int, objectives: int, neighbours: int) -> None:
        weights = weight_vectors(count, objectives)
        # With one objective all weights are equal, so the subproblems stand in a row instead.
        places = weights if objectives > 1 else np.arange(count)[:, None]
        self.neighbours = np.array(
            [np.square(places - place).sum(axis=1).argsort(kind="stable")[:neighbours] for place in places]
        )
        self.extremes: list[int] = weights.argmax(axis=0).tolist()
        self._inverse = np.ascontiguousarray(1 / np.maximum(weights, _LEAST_WEIGHT).T)

    def cost(self, distance: np.ndarray) -> np.ndarray:
        """g = max_j d_j / w_j for distances d from the ideal point, with objectives on the last axis.

        (subproblems, objectives) gives each row's cost on its own subproblem, and (rows, 1, objectives) every
        row's on every subproblem. Dividing by w puts the optimum on the ray along w, so that even weights
        give an even front in three objectives and more.
        """
        g = distance[..., 0] * self._inverse[0]
        for j in range(1, len(self._inverse)):
            np.maximum(g, distance[..., j] * self._inverse[j], out=g)
        return g
