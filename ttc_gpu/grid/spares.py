"""Branches that are out of service in the case, and that a contingency may close.

They are numbered on from the grid's own branches.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ttc_gpu.grid.model import Branches, Grid


def with_spares(grid: Grid, closed: Sequence[int] | None = None) -> Grid:
    """The grid with every spare as a branch, or with only those that are closed, which renumbers them."""
    if grid.equipment.spares is None or (closed is not None and not closed):
        return grid
    return _extended(grid, None if closed is None else tuple(closed))


@lru_cache(maxsize=2)
def _extended(grid: Grid, closed: tuple[int, ...] | None) -> Grid:
    own, spares = grid.branches, grid.equipment.spares
    assert spares is not None
    kept = range(len(spares)) if closed is None else [branch - len(own) for branch in closed]
    columns: dict[str, Any] = {}
    for name in (each.name for each in fields(Branches)):
        first, added = getattr(own, name), [getattr(spares, name)[n] for n in kept]
        columns[name] = (*first, *added) if isinstance(first, tuple) else np.r_[first, added]
    return replace(grid, branches=Branches(**columns))
