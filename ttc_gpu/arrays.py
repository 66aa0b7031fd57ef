"""Array types, and row-wise operations on dataclasses whose fields are batches."""

from collections.abc import Sequence
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

Batch = TypeVar("Batch", bound=Any)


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
