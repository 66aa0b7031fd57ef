"""Fits inequalities that shut out every known failure, and as few secure dispatches as they can.

They are held over standardised terms, each scaled so that its sum has a standard deviation of 1.
"""

from collections.abc import Callable

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.limits.equations import Equations

STEPS, RESELECT_EVERY, MOST_ACTIVE = 40, 20, 3000
BOUND_RATE = 0.002  # bounds move at least this fast, however slowly the equations turn
RIDGE = 0.03  # slows the terms that have had little part in the boundary's normals
SOFTNESS = 0.05  # of a boundary, to the secure dispatches
BLUR = (0.07, 0.04)  # failures this much shallower than the deepest still pull: at a descent's start and end
SPARSITY, LEAST_TERM = 0.0005, 0.02
BUSY = 0.05  # the pull on an equation from which SPARSITY applies in full
LEAST_WORTH = 0.0005  # the share of secure dispatches that an equation must win to be kept
UNLIKE_WORTH = 0.03  # credited to one at right angles to all the others, for failures that are not yet known
DEEP, MOST_ADDED = 0.03, 4  # a failure this far inside gets an equation of its own, on trial
ALIKE = 5  # failures whose normals are compared for a new equation
LEAST_DISTANCE = 0.5  # a plane that passes nearer the middle of the secure dispatches is no tangent
MOVE_COST = 0.02  # of tightening a bound by 1, as a share of the secure dispatches
FEW = 12  # of the equations beyond these, most are kept for the ways to fail that are found late
DIGITS = 3
Normals = Callable[[Ints], Floats]  # the boundary's, at some rows of the failures


class Fit:
    def __init__(self, terms: Floats, secure: Floats, weights: Floats, most: int, margin: float) -> None:
        """`terms` are of any dispatches, and `secure` of those to admit, each with its weight."""
        self._mean, self._scale = (
            terms.mean(axis=0),
            np.where(terms.std(axis=0) > 1e-9, terms.std(axis=0), np.inf),
        )
        self._deviation = np.where(np.isinf(self._scale), 0, self._scale)
        self._covariance = np.atleast_2d(np.cov(self._standard(terms).T))
        self._secure, self._weights, self._most, self._margin = self._standard(secure), weights, most, margin
        self._most_exchanged = min(most, FEW) + max(most - FEW, 0) // 4
        self._w: Floats = np.zeros((0, terms.shape[1]))
        self._b: Floats = np.zeros(0)
        self._normals: Floats = self._w  # of the boundary, as far as they are known
        self._free: Flags = np.ones(self._w.shape, dtype=bool)  # the terms that each equation may have

    @property
    def _ridges(self) -> Floats:
        if not len(self._normals):
            return np.full(len(self._mean), RIDGE)
        parts = np.square(self._normals).mean(axis=0)
        return RIDGE / np.where(parts > 0, parts / parts.max(), 1).clip(1e-4)

    def _standard(self, terms: Floats) -> Floats:
        return (terms - self._mean) / self._scale

    def _unit(self, w: Floats) -> Floats:
        return w / np.sqrt(np.einsum("kd,de,ke->k", w, self._covariance, w) + 1e-30)[:, None]

    def _excess(self, points: Floats) -> Floats:
        return (self._w @ points.T - self._b[:, None]).max(axis=0, initial=-np.inf)

    @property
    def equations(self) -> Equations:
        """With no margin, so that they touch the deepest failures."""
        a = self._w / self._scale
        return Equations(a, self._b + a @ self._mean)

    def seed(self, boundary: Floats, normals: Floats) -> None:
        """An equation for each cluster of the planes that touch the boundary at these failures."""
        w, points = self._unit(normals * self._deviation), self._standard(boundary)
        self._normals = w
        if len(w) > 1:
            whitened = w @ np.linalg.cholesky(self._covariance + 1e-9 * np.eye(w.shape[1]))
            cluster = fcluster(linkage(whitened, "ward"), self._most_exchanged, "maxclust")
            members = [cluster == each for each in np.unique(cluster)]
            self._w = self._unit(np.array([w[own].mean(axis=0) for own in members]))
            self._free = np.ones(self._w.shape, dtype=bool)
            self._b = np.array(
                [np.median(points[own] @ row) for own, row in zip(members, self._w, strict=True)]
            )

    def refit(self, failures: Floats, rate: float, prune: bool, normals: Normals | None = None) -> None:
        """Tries new equations, and keeps the best."""
        if not len(failures):
            return
        points = self._standard(failures)
        self._add(points, normals, MOST_ADDED, DEEP)
        self._descend(points, rate, np.ones(self._w.shape, dtype=bool), 2 * STEPS)
        self._drop(points, LEAST_WORTH if prune else -np.inf)
        self._free = _weighty(self._w) | (not prune)
        self._w = self._unit(self._w * self._free)
        self.adjust(failures, rate)

    def extend(self, failures: Floats, normals: Normals | None, depth: float) -> None:
        """While there is room, a failure that lies over `depth` inside gets an equation of its own."""
        if len(failures):
            count = len(self._b)
            self._add(self._standard(failures), normals, self._most - count, depth)
            new = self._w[count:]
            self._free = np.vstack([self._free[:count], _weighty(new)])
            self._w = np.vstack([self._w[:count], self._unit(new * _weighty(new))])

    def adjust(self, failures: Floats, rate: float) -> None:
        """A short descent, in which no equation or term comes or goes.

        A long one would slip between the known failures, and admit others.
        """
        if len(self._b):
            self._descend(self._standard(failures), rate, self._free, STEPS)
        self.tighten(failures)

    def tighten(self, failures: Floats) -> None:
        """Move the bounds alone, until no failure is inside."""
        if not len(self._b):
            self.extend(failures, None, DEEP)
        self._tighten(self._standard(failures))

    def _tighten(self, failures: Floats) -> None:
        """A deep failure moves the cheapest bound, as the nearest may guard against something else."""
        sums, self._b = self._w @ failures.T, self._b.copy()
        sums = sums[:, (sums < self._b[:, None]).all(axis=0)]
        of_secure = self._w @ self._secure.T + self._margin
        while sums.size and (excess := (sums - self._b[:, None]).max(axis=0)).min() < -DEEP:
            bounds, admitted = sums[:, excess.argmin()], (of_secure <= self._b[:, None]).all(axis=0)
            costs = (of_secure > bounds[:, None]) @ (self._weights * admitted) + MOVE_COST * (
                self._b - bounds
            )
            self._b[costs.argmin()] = bounds[costs.argmin()]
        self._b = _tightened(sums, self._b)

    def _add(self, failures: Floats, normals: Normals | None, most: int, depth: float) -> None:
        """Each touches the boundary at the deepest failure left, or else faces it from the middle."""
        centre = np.average(self._secure, axis=0, weights=self._weights)
        for _ in range(most):
            excess = self._excess(failures)
            row = excess.argmin() if len(self._b) else np.square(failures - centre).sum(axis=1).argmin()
            if excess[row] > -depth:
                break
            w = self._unit(failures[row : row + 1] - centre)
            if normals:
                # Of several like failures, as a gradient that spans a jump is wild.
                alike = np.square(failures - failures[row]).sum(axis=1).argsort(kind="stable")[:ALIKE]
                planes = self._unit(normals(alike) * self._deviation)
                if len(planes := planes[planes @ (failures[row] - centre) > LEAST_DISTANCE]):
                    w = planes[[(planes @ self._covariance @ planes.T).sum(axis=1).argmax()]]
                    self._normals = np.vstack([self._normals, planes])
            self._w, self._b = np.vstack([self._w, w]), np.r_[self._b, w @ failures[row]]

    def _descend(self, failures: Floats, rate: float, free: np.ndarray, steps: int) -> None:
        """Adam, on a soft count of the secure dispatches that are shut out once every failure is.

        All bounds move with the deepest failure, so a lone one pulls as hard as a crowd.
        """
        first, second = np.zeros((len(self._b), self._w.shape[1] + 1)), np.zeros((len(self._b), 2))
        # Steps are measured by what they do to an equation's sum, as the flows all but repeat the controls.
        pairs = free[:, :, None] & free[:, None]
        inverses = np.linalg.inv(self._covariance * pairs + np.diag(self._ridges)) * pairs
        rates = np.r_[np.full(self._w.shape[1], rate), max(rate, BOUND_RATE)]
        self._tighten(failures)
        for step, blur in enumerate(np.geomspace(*BLUR, steps)):
            if step % RESELECT_EVERY == 0:
                excess = self._excess(failures)
                deep = failures[np.argsort(excess, kind="stable")[:MOST_ACTIVE]]
                distance = np.abs(self._excess(self._secure) - excess.min() + self._margin)
                # The few heavy ones always have their say.
                near = np.argsort(distance / self._weights, kind="stable")[:MOST_ACTIVE]
                points, weights = (
                    np.vstack([self._secure[near], deep]).astype(np.float32),
                    self._weights[near],
                )
                columns = np.ascontiguousarray(points.T)
            sums = self._w.astype(np.float32) @ columns - self._b[:, None].astype(np.float32)
            excess = sums.max(axis=0)
            owners = np.exp(np.maximum((sums - excess) / np.float32(blur), -30))
            of_secure, of_failures = np.split(excess, [len(near)])
            level = of_failures.min()
            shut = 0.5 + 0.5 * np.tanh((of_secure - level + self._margin) / (2 * SOFTNESS))
            # The small share that never fades keeps a pull on a secure dispatch that is far outside.
            outwards = weights * shut * (1.02 - shut) / SOFTNESS
            inwards = np.exp(np.maximum((level - of_failures) / blur, -30))
            # The two sides balance where the deepest failure is on the boundary.
            inwards *= outwards.sum() / inwards.sum() * np.exp(np.clip(-level / blur, -2, 2))
            pulls = np.r_[outwards, -inwards]
            pull = owners * (pulls / owners.sum(axis=0)).astype(np.float32)
            # An equation that nothing pulls on must keep its terms.
            busy = np.minimum(np.abs(pull).sum(axis=1, keepdims=True) / BUSY, 1)
            slope = pull @ points + SPARSITY * busy * np.sign(self._w)
            slope -= (slope * self._w).sum(axis=1, keepdims=True) * (self._w @ self._covariance)
            turn, lift = np.einsum("kde,ke->kd", inverses, slope), -pull.sum(axis=1)
            first = 0.8 * first + 0.2 * np.c_[turn, lift]
            second = 0.99 * second + 0.01 * np.c_[(turn * slope).sum(axis=1), lift**2]
            sizes = np.repeat(np.sqrt(second / (1 - 0.99 ** (step + 1))) + 1e-3, (turn.shape[1], 1), axis=1)
            move = rates * (1 - step / steps) * first / sizes
            self._w, self._b = self._unit(self._w - move[:, :-1]), self._b - move[:, -1]

    def _drop(self, failures: Floats, least_worth: float) -> None:
        """The equations that win least, while there are too many or they win too little."""
        order = np.argsort(self._excess(failures), kind="stable")
        near = failures[np.r_[order[:MOST_ACTIVE], order[:: -(-len(order) // (2 * MOST_ACTIVE))]]]
        of_failures, of_secure = self._w @ near.T, self._w @ self._secure.T
        kept, cosines = list(range(len(self._b))), self._w @ self._covariance @ self._w.T

        def admitted(rows: list[int]) -> float:
            bounds = _tightened(of_failures[rows], self._b[rows]) - self._margin
            return float(self._weights @ (of_secure[rows] <= bounds[:, None]).all(axis=0))

        while len(kept) > 1:
            unlike = 1 - (cosines[np.ix_(kept, kept)] - 2 * np.eye(len(kept))).max(axis=1)
            without = np.array([admitted([each for each in kept if each != number]) for number in kept])
            without -= UNLIKE_WORTH * unlike
            if len(kept) <= self._most_exchanged and admitted(kept) - max(without) >= least_worth:
                break
            del kept[int(np.argmax(without))]
        self._w, self._b = self._w[kept], self._b[kept]

    def rounded(self, in_mw: np.ndarray) -> Floats:
        """Gives each equation coefficients of a few digits.

        Returns the factors that make its largest in MW 1.
        """
        a = self.equations.a
        sizes = np.abs(a * in_mw).max(axis=1, initial=0)
        sizes = np.where(sizes > 0, sizes, np.abs(a).max(axis=1, initial=0))
        a = short(a / sizes[:, None]) * sizes[:, None]
        self._w = a * self._deviation
        return 1 / sizes


def _weighty(w: Floats) -> Flags:
    return np.abs(w) >= np.minimum(LEAST_TERM, np.abs(w).max(axis=1, keepdims=True))


def short(figures: Floats) -> Floats:
    return np.array([float(f"{each:.{DIGITS}g}") + 0.0 for each in figures.ravel()]).reshape(figures.shape)


def _tightened(sums: Floats, bounds: Floats) -> Floats:
    bounds = bounds.copy()
    if sums.size:
        owner = (sums - bounds[:, None]).argmax(axis=0)
        np.minimum.at(bounds, owner, sums[owner, np.arange(len(owner))])
    return bounds
