"""Dominance and front quality. Objectives are (points, objectives) and minimised."""

import moocore
import numpy as np
from numpy.typing import ArrayLike


def non_dominated(f: ArrayLike) -> np.ndarray:
    """Mask of the rows that no other dominates: the first of equal rows, and never one that is not finite."""
    f = np.asarray(f, dtype=float)
    mask = np.zeros(len(f), dtype=bool)
    if not f.size:
        return mask
    rows = np.flatnonzero(np.isfinite(f).all(axis=1))
    rows = rows[np.lexsort(f[rows].T[::-1])]
    if f.shape[1] == 1 or len(rows) < 2:
        mask[rows[:1]] = True
        return mask
    # Which of several equal rows moocore keeps has varied between its versions.
    rows = rows[np.append(True, (f[rows[1:]] != f[rows[:-1]]).any(axis=1))]
    mask[rows] = moocore.is_nondominated(f[rows])
    return mask


def igd(f: ArrayLike, reference: ArrayLike) -> float:
    """Mean distance from each reference point to the nearest of `f`; infinite for an empty front."""
    return float(moocore.igd(_padded(f), ref=_padded(reference))) if np.size(f) else np.inf


def igd_plus(f: ArrayLike, reference: ArrayLike) -> float:
    """As `igd`, but counting only the objectives in which a point is worse than the reference point."""
    return float(moocore.igd_plus(_padded(f), ref=_padded(reference))) if np.size(f) else np.inf


def hypervolume(f: ArrayLike, reference_point: ArrayLike) -> float:
    """The volume that `f` dominates, up to the reference point."""
    if not np.size(f):
        return 0.0
    f, corner = np.asarray(f, dtype=float), np.asarray(reference_point, dtype=float)
    if f.shape[1] == 1:
        return max(corner.item() - float(f.min()), 0.0)
    return float(moocore.hypervolume(f, ref=corner))


def _padded(f: ArrayLike) -> np.ndarray:
    """moocore wants two objectives or more; a column of zeros changes no distance."""
    f = np.asarray(f, dtype=float)
    return np.hstack([f, np.zeros_like(f)]) if f.shape[1] == 1 else f


def volume_share(gains: ArrayLike, reference: ArrayLike) -> float:
    """The hypervolume of a maximised front as a share of the reference front's, both from the origin."""
    ours, theirs = (-np.asarray(front, dtype=float) for front in (gains, reference))
    origin = np.zeros(theirs.shape[1])
    whole = hypervolume(theirs, origin)
    return hypervolume(ours, origin) / whole if whole else np.nan
