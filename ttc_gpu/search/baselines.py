"""pymoo's own NSGA-II behind the `Search` protocol, to compare with on equal terms."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.termination import NoTermination

from .archive import Archive
from .protocol import check_proposal, clean_results
from .settings import require_count
from .space import Space, latin_hypercube


class _RoundIntegers(Repair):
    def __init__(self, integers: np.ndarray) -> None:
        super().__init__()
        self.integers = integers

    def _do(self, problem: Problem, x: np.ndarray, **kwargs: Any) -> np.ndarray:
        return np.where(self.integers, np.rint(x), x)


class Nsga2Search:
    """A `Search` with pymoo's default operators, and the start population and archive of `FrrmabSearch`."""

    can_be_screened = False

    def __init__(self, space: Space, population: int, seed: int | None) -> None:
        require_count("population", population, 2)
        self.space = space
        self.archive = Archive(space.variables, space.objectives)
        problem = Problem(
            n_var=space.variables, n_obj=space.objectives, n_ieq_constr=1, xl=space.lower, xu=space.upper
        )
        start = space.decode(space.start(population, np.random.default_rng(seed)))
        self._nsga2 = NSGA2(pop_size=population, sampling=start, repair=_RoundIntegers(space.integers))
        self._nsga2.setup(problem, termination=NoTermination(), seed=seed)
        # A generation is handed out in pieces when the limit is below its size.
        self._generation = Population.empty()
        self._done = 0
        self._proposed = np.empty((0, space.variables))

    def propose(self, limit: int) -> np.ndarray:
        check_proposal(limit, len(self._proposed))
        if self._done == len(self._generation):
            self._generation, self._done = self._ask(), 0
        self._proposed = self._generation[self._done :][:limit].get("X")
        return self._proposed.copy()

    def prospects(self, f: np.ndarray, violation: np.ndarray, settled: np.ndarray) -> np.ndarray:
        """Any row can matter: crowding distances depend on rows that do not survive."""
        return np.ones(len(f))

    def absorb(self, f: np.ndarray, violation: np.ndarray) -> None:
        f, violation = clean_results(f, violation, len(self._proposed), self.space.objectives)
        self.archive.add(self._proposed, f, violation)
        self._generation[self._done :][: len(f)].set(F=f, G=violation[:, None], CV=violation[:, None])
        self._done += len(f)
        self._proposed = self._proposed[:0]
        if self._done == len(self._generation):
            self._nsga2.tell(infills=self._generation)

    def _ask(self) -> Population:
        offspring = self._nsga2.ask()
        if offspring is not None:
            return offspring
        # In a small whole-number space mating can run out of new points, but the caller's budget must end.
        genes = latin_hypercube(self._nsga2.pop_size, self.space.variables, self._nsga2.random_state)
        return Population.new(X=self.space.decode(genes))
