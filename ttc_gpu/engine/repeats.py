"""A dispatch comes once for each contingency, over many calls. What depends on it alone is found once."""

from collections.abc import Callable
from typing import Any, Generic

import numpy as np

from ttc_gpu.arrays import Batch, first_of_runs, join, take

MOST_KEPT = 6  # two for each of a few threads


class Repeats(Generic[Batch]):
    def __init__(self) -> None:
        self._kept: dict[bytes, Batch] = {}

    def __call__(self, solve: Callable[[Any], Batch], *tables: np.ndarray | None) -> Batch:
        """`solve` takes an index of rows, and depends on those rows of the tables alone."""
        is_new = first_of_runs(*tables)
        if is_new.all():
            return solve(slice(None))
        rows = np.flatnonzero(is_new)
        if len(rows) > 2:
            return take(solve(rows), is_new.cumsum() - 1)
        kept, solved = self._kept, []
        for row in rows:
            key = b"".join(b"-" if table is None else table[row].tobytes() for table in tables)
            solved.append(kept[key] if key in kept else solve([row]))
            self._kept = dict([*self._kept.items(), (key, solved[-1])][-MOST_KEPT:])
        return take(join(solved), is_new.cumsum() - 1)
