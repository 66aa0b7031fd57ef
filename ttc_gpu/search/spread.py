"""Well-spread subsets of a set of points."""

import numpy as np
from numpy.typing import ArrayLike

MOST_DROPPED = 6000


def spread_subset(f: ArrayLike, count: int) -> np.ndarray:
    """Indices of at most `count` well-spread rows of a front, sorted along the first objective.

    Each objective's minimum is kept, as far as `count` allows. Objectives are scaled by their range.
    """
    f = np.asarray(f, dtype=float)
    if count < 1 or not f.size:
        return np.empty(0, dtype=np.intp)
    order = np.lexsort(f.T[::-1])
    if len(f) <= count:
        return order
    span = np.ptp(f, axis=0)
    scaled = (f[order] - f.min(axis=0)) / np.where(span > 0, span, 1.0)
    extremes = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))
    return order[np.sort(farthest_first(scaled, extremes[:count], count))]


def farthest_first(points: np.ndarray, start: list[int], count: int) -> list[int]:
    """Extend the rows `start` to at most `count`, each time by the row farthest from all chosen so far."""
    chosen = list(start)
    axes = np.ascontiguousarray(points.T)
    gap = np.full(len(points), np.inf)
    for done in range(count - 1):
        np.minimum(gap, np.square(axes - axes[:, chosen[done], None]).sum(axis=0), out=gap)
        if done == len(chosen) - 1:
            if gap.max() == 0:  # only copies are left
                break
            chosen.append(int(gap.argmax()))
    return chosen


def best_subset(f: np.ndarray, count: int) -> np.ndarray:
    """As `spread_subset`, but of two objectives the points that add least hypervolume are dropped in turn."""
    if f.shape[1] != 2 or count < 2:
        return spread_subset(f, count)
    kept = np.lexsort(f.T[::-1])
    if len(kept) > MOST_DROPPED + count:  # dropping is quadratic, so a huge front is first thinned evenly
        along = np.cumsum(
            np.abs(np.diff(f[kept], axis=0, prepend=f[kept[:1]]) / np.ptp(f, axis=0)).sum(axis=1)
        )
        kept = kept[
            np.union1d(np.searchsorted(along, np.linspace(0, along[-1], MOST_DROPPED + count)), len(kept) - 1)
        ]
    while len(kept) > count:
        steps = np.diff(f[kept], axis=0)
        kept = np.delete(kept, 1 + (steps[1:, 0] * -steps[:-1, 1]).argmin())
    return kept
