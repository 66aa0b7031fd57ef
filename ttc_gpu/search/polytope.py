"""The largest region {f >= 0, A f <= b} of a few inequalities that holds none of some points."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution
from scipy.spatial import ConvexHull, HalfspaceIntersection
from scipy.stats import qmc

PROBES = 2048


@dataclass(frozen=True, eq=False)
class Polytope:
    a: np.ndarray  # (inequalities, objectives): none negative, and the largest of each row is 1
    b: np.ndarray

    @classmethod
    def under(cls, points: np.ndarray, facets: int, margin: float) -> "Polytope":
        """Every point breaks an inequality by `margin` or more, and none of the region passes the highest."""
        size = points.shape[1]
        top = np.maximum(points.max(axis=0), 1e-9)
        scaled = points / top
        reach = scaled.max(axis=1).min()
        probes = qmc.Sobol(size, seed=0).random(PROBES)
        probes = np.vstack([probes, probes * min(3 * reach, 1)]) if reach > 0 else probes
        weights = np.repeat([1, min(3 * reach, 1) ** size], PROBES)[: len(probes)]
        weights = (
            weights * np.r_[probes[:PROBES].max(axis=1) > min(3 * reach, 1), np.ones(len(probes) - PROBES)]
        )

        def lost_volume(normals: np.ndarray) -> float:
            a = normals.reshape(-1, size)
            return -float(weights @ ((a @ probes.T).max(axis=0) < (a @ scaled.T).max(axis=0).min()))

        found = differential_evolution(
            lambda n: lost_volume(n.clip(0)),
            [(-0.2, 1)] * (facets * size),
            seed=0,
            maxiter=150,
            tol=1e-3,
            polish=False,
        )
        a = np.vstack([found.x.clip(0).reshape(-1, size) / top, np.eye(size) * 1e-12])
        owner = (points @ a.T).argmax(axis=1)
        a = (a / np.maximum(a.max(axis=1, keepdims=True), 1e-300)).round(4)
        b = np.array([(points[owner == k] @ a[k]).min(initial=np.inf) for k in range(len(a))])
        b[facets:] = np.minimum(b[facets:], top)
        used = np.isfinite(b)
        return cls(a[used], np.floor((b[used] - margin) * 10) / 10)._without_idle()

    @property
    def empty(self) -> bool:
        return bool((self.b <= 0).any())

    def excess(self, f: np.ndarray) -> np.ndarray:
        """By how much each row lies outside; at most 0 inside."""
        return np.maximum((f @ self.a.T - self.b).max(axis=1), -f.min(axis=1))

    def vertices(self) -> np.ndarray:
        """In two dimensions, from the second axis round to the first, and then the origin."""
        size = self.a.shape[1]
        if self.empty or size == 1:
            return np.empty((0, size)) if self.empty else np.array([[self.b.min()], [0]])
        inside = np.full(size, (self.b / self.a.sum(axis=1)).min() / 2)
        planes = np.block([[self.a, -self.b[:, None]], [-np.eye(size), np.zeros((size, 1))]])
        corners = np.unique(HalfspaceIntersection(planes, inside).intersections.round(6) + 0, axis=0)
        return corners[np.lexsort((-corners[:, 1], corners[:, 0], ~corners.any(axis=1)))]

    def volume(self) -> float:
        corners = self.vertices()
        return float(
            corners.max(initial=0) if self.empty or corners.shape[1] == 1 else ConvexHull(corners).volume
        )

    def room(self, f: np.ndarray) -> np.ndarray:
        """How far each objective can rise with the others held; NaN if no move of it gets inside."""
        slack = (self.b - self.a @ f)[:, None]
        room = np.divide(
            slack, self.a, out=np.where(slack < 0, -np.inf, np.inf) + 0 * self.a, where=self.a > 0
        ).min(axis=0)
        return np.where((f + room >= 0) & [(np.delete(f, j) >= 0).all() for j in range(len(f))], room, np.nan)

    def _without_idle(self) -> "Polytope":
        if self.empty:
            return self
        touching = (np.abs(self.vertices() @ self.a.T - self.b) < 1e-3).sum(axis=0) >= self.a.shape[1]
        return Polytope(self.a[touching], self.b[touching])
