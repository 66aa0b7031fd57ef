"""Several fronts as one: their mean, their median, or the part that all of them reach. Maximised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .indicators import non_dominated
from .subproblems import weight_vectors

RAYS = 300


@dataclass(frozen=True, eq=False)
class Attainment:
    """How far each front reaches along parallel diagonal rays, in the box that holds them all."""

    origins: np.ndarray  # (rays, objectives)
    direction: np.ndarray  # (objectives,)
    reach: np.ndarray  # (fronts, rays)

    @classmethod
    def of(cls, fronts: Sequence[np.ndarray]) -> "Attainment":
        points = np.vstack(fronts)
        low, span = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-9)
        origins = low + span * weight_vectors(RAYS if len(low) > 1 else 1, len(low))
        reach = [((front - origins[:, None]) / span).min(axis=2).max(axis=1) for front in fronts]
        return cls(origins, span, np.array(reach))

    def points(self, summarise: Callable[..., np.ndarray]) -> np.ndarray:
        """The surface at a summary, such as np.median, of the fronts' reach: one point for each ray."""
        return self.origins + summarise(self.reach, axis=0)[:, None] * self.direction

    def front(self, summarise: Callable[..., np.ndarray]) -> np.ndarray:
        points = self.points(summarise)
        return points[non_dominated(-points.round(9))]
