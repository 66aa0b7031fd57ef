"""The settings of MOEA/D-FRRMAB."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from ttc_gpu.errors import InputError, nearest

PARENTS = 5  # the most that an operator needs, all different
SELECTIONS = ("bandit", "random", "de")


@dataclass(frozen=True)
class FrrmabSettings:
    """See docs/search.md. The symbols are those of Li, Fialho, Kwong and Zhang (2014)."""

    population: int = 200  # N
    neighbours: int = 20  # T
    max_replacements: int = 2  # n_r
    neighbour_mating: float = 0.9  # delta
    crossover_rate: float = 1.0  # CR
    scale_f: float = 0.5  # F
    scale_k: float = 0.5  # K
    mutation_rate: float | None = None  # None: 1 / variables
    mutation_index: float = 20.0  # eta
    exploration: float = 5.0  # C
    window: int = 100  # W
    decay: float = 1.0  # D
    batch: int | None = None  # None: a fifth of the population
    selection: str = "bandit"
    resource_allocation: bool = True
    normalize: bool = False

    def __post_init__(self) -> None:
        for name in ("population", "neighbours"):
            require_count(name, getattr(self, name), PARENTS)
        for name in ("max_replacements", "window"):
            require_count(name, getattr(self, name), 1)
        for name in ("neighbour_mating", "crossover_rate", "decay"):
            _require_number(name, getattr(self, name), most=1.0)
        for name in ("scale_f", "scale_k", "mutation_index", "exploration"):
            _require_number(name, getattr(self, name))
        if self.mutation_rate is not None:
            _require_number("mutation_rate", self.mutation_rate, most=1.0)
        if self.batch is not None:
            require_count("batch", self.batch, 1)
        if self.selection not in SELECTIONS:
            raise InputError(
                f"optimizer.selection must be one of {', '.join(SELECTIONS)}, "
                f"not {self.selection!r}{nearest(self.selection, SELECTIONS)}"
            )
        for name in ("resource_allocation", "normalize"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"optimizer.{name} must be true or false, not {getattr(self, name)!r}")


def require_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"optimizer.{name} must be a whole number of at least {least}, not {value!r}")


def _require_number(name: str, value: object, most: float = math.inf) -> None:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and 0 <= number <= most):
        allowed = "a finite number of at least 0" if most == math.inf else f"a number from 0 to {most:g}"
        raise InputError(f"optimizer.{name} must be {allowed}, not {value!r}")
