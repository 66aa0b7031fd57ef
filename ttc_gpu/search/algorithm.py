"""MOEA/D-FRRMAB as a pymoo algorithm."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from ttc_gpu.errors import InputError

from .frrmab import FrrmabSearch
from .indicators import non_dominated
from .protocol import clean_results
from .settings import FrrmabSettings
from .space import Space

_DEFAULTS = FrrmabSettings()


class FRRMAB(Algorithm):
    """MOEA/D-FRRMAB for `pymoo.optimize.minimize`, or ask and tell, on any problem with bounds.

    The variables marked in `integers` or `problem.integers` are whole numbers, and all are if the problem's
    `vtype` is int or bool. The result holds every feasible non-dominated point found; during the run `opt`
    is only the best of the population, which keeps pymoo's termination checks cheap.
    """

    def __init__(
        self, settings: FrrmabSettings = _DEFAULTS, integers: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.settings, self.integers = settings, integers

    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        self.search = FrrmabSearch(_space_of(problem, self.integers), self.settings, self.seed)
        # The search archives x and f; pymoo's result wants the individuals, with all that was evaluated.
        self._front, self._front_f = Population.empty(), np.empty((0, problem.n_obj))
        if self.display.output is None:
            self.display.output = MultiObjectiveOutput() if problem.n_obj > 1 else SingleObjectiveOutput()

    def _infill(self) -> Population:
        x = self.search.propose(max(self.settings.population, self.settings.batch or 0))
        return Population.new(X=x.astype(self.problem.vtype) if _is_discrete(self.problem) else x)

    def _initialize_infill(self) -> Population:
        return self._infill()

    def _initialize_advance(self, infills: Population = None, **kwargs: Any) -> None:
        self._advance(infills)

    def _advance(self, infills: Population = None, **kwargs: Any) -> None:
        first = self.search.evaluations
        f, violation = infills.get("F", "CV")
        f, violation = clean_results(f, violation[:, 0], len(infills), self.problem.n_obj)
        self.search.absorb(f, violation)

        fresh = self.search.born >= first
        self.pop: Population = self.pop.copy()
        self.pop[fresh] = infills[self.search.born[fresh] - first]

        front_f = np.vstack([self._front_f, f])
        keep = non_dominated(front_f)
        self._front, self._front_f = Population.merge(self._front, infills)[keep], front_f[keep]

    def _set_optimum(self) -> None:
        best = non_dominated(self.search.f)
        self.opt = self.pop[best] if best.any() else self.pop[[self.search.violation.argmin()]]

    def result(self) -> Result:
        if len(self._front):
            self.opt = self._front
        return super().result()


def _is_discrete(problem: Problem) -> bool:
    return problem.vtype is not None and np.dtype(problem.vtype).kind in "iub"


def _space_of(problem: Problem, integers: ArrayLike | None) -> Space:
    if not isinstance(problem.xl, np.ndarray) or not isinstance(problem.xu, np.ndarray):
        raise InputError("FRRMAB needs a problem with numeric variables and arrays of bounds xl and xu")
    whole = np.full(problem.n_var, _is_discrete(problem))
    for name, mask in (("integers", integers), ("problem.integers", getattr(problem, "integers", None))):
        if mask is not None:
            if np.shape(mask) != whole.shape:
                raise InputError(f"{name} must be a mask of {problem.n_var} booleans, one for each variable")
            whole |= np.asarray(mask, dtype=bool)
    return Space(problem.xl, problem.xu, whole, problem.n_obj)
