"""Limit equations for many controls: cutting planes, as many as the failures call for.

Each pair of machines that can part is a face of the secure region, and a large grid has scores of them. A
dozen fitted planes could shut them all out only by admitting next to nothing.
"""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.limits.fitting import Fit, Normals

MOST_CUTS = 500
FORESIGHT_COST = 0.004  # the share of admitted secure dispatches that a cut gives up for failures to come
NEAR_MISS_COST, NEAR_MISS_GAP = 0.001, 0.15  # and for a near miss, if that puts it so far outside
ANCHOR_ROOM = 0.5  # which that extra depth leaves to an anchor, in standard deviations
TOUCHING = 0.01  # a failure no further inside than this is left to `tighten`
ALIKE = 4  # failures whose normals are tried for a cut
LEAST_DISTANCE = 0.3  # a plane that passes nearer the middle of the secure dispatches is no tangent
MOVE_COST = 0.002  # of tightening a bound by 1, as a share of the secure dispatches
LEAST_TERM = 0.002


class Cuts(Fit):
    def __init__(
        self, terms: Floats, secure: Floats, weights: Floats, margin: float, anchors: Floats
    ) -> None:
        """As `Fit`. `anchors` are secure dispatches that only a failure may bring a plane near."""
        super().__init__(terms, secure, weights, MOST_CUTS, margin)
        self._anchors = self._standard(anchors)
        self._centre = np.average(self._secure, axis=0, weights=weights)

    def cut(self, failures: Floats, normals: Normals) -> None:
        """Shuts out each failure, the deepest first, by a new plane or by the bound that costs least.

        A plane then goes further in for as long as that costs little, as the adversary would otherwise find
        the next failure just beside this one.
        """
        points = self._standard(failures)
        excess, sums = self._excess(points), self._w @ self._secure.T + self._margin
        from_centre = np.square(points - self._centre).sum(axis=1)
        while len(inside := np.flatnonzero(excess < -TOUCHING)):
            row = inside[np.lexsort((from_centre[inside], excess[inside]))[0]]
            weights = self._weights * (sums <= self._b[:, None]).all(axis=0)
            bounds, is_deep = self._w @ points[row], excess[row] < -self._margin
            costs = (sums > bounds[:, None]) @ weights + MOVE_COST * (self._b - bounds)
            w = None
            if (is_deep and len(self._b) < self._most) or not len(self._b):
                apart = np.square(points[inside] - points[row]).sum(axis=1)
                planes = normals(inside[apart.argsort(kind="stable")[:ALIKE]]) * self._deviation
                w = self._plane(planes, points[row], weights, costs.min(initial=np.inf))
            if w is None:
                number = int(costs.argmin())
            else:
                number, self._w, self._b = len(self._b), np.vstack([self._w, w]), np.r_[self._b, np.inf]
                sums = np.vstack([sums, self._secure @ w + self._margin])
            bound = self._w[number] @ points[row]
            self._b[number] = (
                min(bound, self._cheap_bound(self._w[number], weights, FORESIGHT_COST)) if is_deep else bound
            )
            excess = np.maximum(excess, points @ self._w[number] - self._b[number])

    def forestall(self, near_misses: Floats, normals: Floats) -> None:
        """Cuts off those that lie far from any secure draw. No search could clear every such corner."""
        points, planes = self._standard(near_misses), self._sparse(normals * self._deviation)
        for point, w in zip(points, planes, strict=True):
            if len(self._b) < self._most and self._excess(point[None])[0] < 0:
                weights = self._weights * (self._excess(self._secure) <= -self._margin)
                if (bound := self._cheap_bound(w, weights, NEAR_MISS_COST)) < w @ point - NEAR_MISS_GAP:
                    self._w, self._b = np.vstack([self._w, w]), np.r_[self._b, bound]

    def _sparse(self, planes: Floats) -> Floats:
        sizes = np.abs(planes)
        return self._unit(planes * (sizes >= LEAST_TERM * sizes.max(axis=1, keepdims=True)))

    def _plane(self, normals: Floats, failure: Floats, weights: Floats, to_beat: float) -> Floats | None:
        """The most typical of the cheap normals, as a gradient that spans a jump is wild.

        If none is a tangent, the plane that faces the failure. None if it costs `to_beat` or more.
        """
        planes = self._unit(normals)
        planes = self._unit(np.vstack([planes, planes.sum(axis=0)]))
        planes = planes[planes @ (failure - self._centre) > LEAST_DISTANCE]
        if not len(planes):
            planes = self._unit((failure - self._centre)[None])
        planes = self._sparse(planes)
        costs = (planes @ self._secure.T + self._margin > (planes @ failure)[:, None]) @ weights
        cheap = (costs <= costs.min() + FORESIGHT_COST) & (costs < to_beat)
        likeness = (planes @ self._covariance @ planes.T).sum(axis=1)
        return planes[cheap][likeness[cheap].argmax()] if cheap.any() else None

    def _cheap_bound(self, w: Floats, weights: Floats, cost: float) -> float:
        """The lowest at which a plane shuts out only that share of the secure dispatches."""
        sums = self._secure @ w + self._margin
        order = np.argsort(-sums, kind="stable")
        lost = np.cumsum(weights[order])
        bound = sums[order[np.searchsorted(lost, cost * lost[-1])]]
        return float((self._anchors @ w + ANCHOR_ROOM).max(initial=bound))
