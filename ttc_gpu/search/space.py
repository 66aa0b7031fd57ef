"""The box that is searched, and its map from the unit cube in which the operators work."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.errors import InputError


@dataclass(frozen=True, eq=False)
class Space:
    """Bounds (inclusive) and a mask of whole-number variables, each (variables,), and the objective count."""

    lower: np.ndarray
    upper: np.ndarray
    integers: np.ndarray
    objectives: int
    centre: np.ndarray | None = None  # a good point, about which to draw the start population

    def __post_init__(self) -> None:
        lower, upper = np.array(self.lower, dtype=float), np.array(self.upper, dtype=float)
        integers = np.array(self.integers, dtype=bool)
        if lower.ndim != 1 or not lower.size or not lower.shape == upper.shape == integers.shape:
            raise InputError(
                "search space: lower, upper and integers need one entry for each of one or more variables, "
                f"but have shapes {lower.shape}, {upper.shape} and {integers.shape}"
            )
        if self.objectives < 1:
            raise InputError(f"search space: objectives must be at least 1, not {self.objectives}")
        low, high = np.where(integers, np.ceil(lower), lower), np.where(integers, np.floor(upper), upper)
        bad = ~(np.isfinite(low) & np.isfinite(high) & (low <= high))
        if bad.any():
            i = int(bad.argmax())
            raise InputError(
                f"search space: the bounds of variable {i}, {lower[i]:g} to {upper[i]:g}, must be finite, "
                f"in order{' and hold a whole number' if integers[i] else ''}"
            )
        for name, array in (("lower", low), ("upper", high), ("integers", integers)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def variables(self) -> int:
        return len(self.lower)

    def start(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube. With a centre, its rows are drawn in towards it, some all the way."""
        genes = latin_hypercube(count, self.variables, rng)
        if self.centre is None:
            return genes
        width = self.upper - self.lower + self.integers
        centre = (self.centre - self.lower + self.integers / 2) / np.where(width > 0, width, 1)
        return centre + (genes - centre) * np.linspace(0, 1, count)[:, None] ** 2

    def decode(self, genes: np.ndarray) -> np.ndarray:
        """Points from rows of the unit cube. Each whole number owns an equal share of its axis."""
        x = self.lower + genes * (self.upper - self.lower + self.integers)
        return np.minimum(np.where(self.integers, np.floor(x), x), self.upper)


def latin_hypercube(count: int, variables: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of the unit cube, one in each of `count` equal slices of every axis."""
    slices = rng.random((count, variables)).argsort(axis=0)
    return (slices + rng.random((count, variables))) / count
