"""Array types, and row-wise operations on dataclasses whose fields are batches."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

Batch = TypeVar("Batch", bound=Any)


MOST_DENSE_VALUES = 250_000  # a table this small is quicker to index whole


class SparseRows:
    """A table [rows, width] in which each row differs from a usual one in a few places.

    A row for each contingency then takes memory for the grid plus the list, and not for their product.
    """

    def __init__(self, usual: np.ndarray, changes: Iterable[Mapping[int, Any]]) -> None:
        """`changes` has each row's own values, by column."""
        rows, self.usual = list(changes), usual
        self.starts = np.cumsum([0, *map(len, rows)])
        self.columns = np.array([column for row in rows for column in row], dtype=np.int64)
        self.values = np.array([value for row in rows for value in row.values()], dtype=usual.dtype)
        is_small = len(rows) * len(usual) <= MOST_DENSE_VALUES
        self._dense = self._expanded(np.arange(len(rows))) if is_small else None

    def __getitem__(self, rows: Ints) -> np.ndarray:
        """[len(rows), width], free to be changed."""
        return self._expanded(rows) if self._dense is None else self._dense[rows]

    def _expanded(self, rows: Ints) -> np.ndarray:
        dense, counts = np.tile(self.usual, (len(rows), 1)), self.starts[rows + 1] - self.starts[rows]
        entries = np.arange(counts.sum()) + np.repeat(self.starts[rows] - (counts.cumsum() - counts), counts)
        dense[np.repeat(np.arange(len(rows)), counts), self.columns[entries]] = self.values[entries]
        return dense


def first_of_runs(*tables: np.ndarray | None) -> Flags:
    """[B]: whether a row differs from the one before, in any of some tables [B, ...]."""
    given = [table for table in tables if table is not None]
    is_first = np.arange(len(given[0])) == 0
    for table in given:
        if not is_first.all():
            is_first[1:] |= (table[1:] != table[:-1]).any(axis=tuple(range(1, table.ndim)))
    return is_first


def _batch_fields(batch: Any) -> list[str]:
    return [
        name for name, value in vars(batch).items() if isinstance(value, np.ndarray) or is_dataclass(value)
    ]


def take(batch: Batch, rows: Any) -> Batch:
    """The given rows of every array in a batch."""
    if isinstance(batch, np.ndarray):
        return batch[rows]
    return _with(batch, {name: take(getattr(batch, name), rows) for name in _batch_fields(batch)})


def _with(batch: Batch, parts: dict[str, Any]) -> Batch:
    # dataclasses.replace, without the introspection that a search would pay for in every generation
    changed: Batch = type(batch)(**{**vars(batch), **parts})
    return changed


def put(batch: Batch, rows: Any, values: Batch) -> None:
    """Overwrite the given rows of every array in a batch."""
    if isinstance(batch, np.ndarray):
        batch[rows] = values
        return
    for name in _batch_fields(batch):
        put(getattr(batch, name), rows, getattr(values, name))


def join(batches: Sequence[Batch]) -> Batch:
    """The batches one after the other."""
    first = batches[0]
    if len(batches) == 1:
        return first
    if isinstance(first, np.ndarray):
        joined: Any = np.concatenate(batches)
        return joined
    parts = {name: join([getattr(batch, name) for batch in batches]) for name in _batch_fields(first)}
    return _with(first, parts)
