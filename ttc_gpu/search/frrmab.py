"""MOEA/D-FRRMAB on plain arrays (Li, Fialho, Kwong, Zhang, IEEE TEVC 18(1), 2014), a batch at a time."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.errors import InputError

from .allocation import Allocation
from .archive import Archive
from .bandit import Bandit
from .operators import OPERATORS, crossover, differential, distinct_draws, mutate, operator_table
from .protocol import check_proposal, clean_results
from .replacement import improvement, replace, winners
from .settings import FrrmabSettings
from .space import Space
from .subproblems import Subproblems

LEAST_PROSPECT = 1e-5  # of a row that would only enter the archive


@dataclass(frozen=True)
class _Brood:
    """Offspring that wait for their results."""

    genes: np.ndarray  # (rows, variables), in the unit cube
    operators: list[int]
    pool: np.ndarray  # (rows, subproblems): where each mated, and so what it may replace


class FrrmabSearch:
    """A `Search`. Row i of `genes`, `f`, `violation` and `born` is the solution that holds subproblem i."""

    def __init__(self, space: Space, settings: FrrmabSettings, seed: int | None) -> None:
        size = settings.population
        if size < space.objectives:
            raise InputError(
                f"optimizer.population must be at least the {space.objectives} objectives, not {size}"
            )
        self.space, self.settings = space, settings
        self.rng = np.random.default_rng(seed)
        self.archive = Archive(space.variables, space.objectives)
        self.subproblems = Subproblems(size, space.objectives, settings.neighbours)
        self.allocation = Allocation(size, self.subproblems.extremes, settings.resource_allocation)
        self.bandit = Bandit(len(OPERATORS), settings.exploration, settings.window, settings.decay)
        self.evaluations = 0
        self.operators: list[int] = []  # of every offspring so far, as indices into OPERATORS
        self.ideal = np.full(space.objectives, np.inf)

        # Whole-number variables stay continuous in the genes, so that small steps can add up to a whole one.
        self.genes = space.start(size, self.rng)
        self.f = np.full((size, space.objectives), np.inf)
        self.violation = np.full(size, np.inf)
        self.born = np.arange(size)  # the number of the evaluation that each came from

        self._table = operator_table(settings.scale_f, settings.scale_k)
        self._at_refresh = (self.f.copy(), self.violation.copy())
        self._proposed = np.empty((0, space.variables))
        self._brood: _Brood | None = None

    def propose(self, limit: int) -> np.ndarray:
        check_proposal(limit, len(self._proposed))
        if self.evaluations < self.settings.population:
            genes = self.genes[self.evaluations :][:limit]
        else:
            self._brood = self._breed(min(limit, self.settings.batch or self.settings.population // 5))
            genes = self._brood.genes
        self._proposed = self.space.decode(genes)
        return self._proposed.copy()

    @property
    def can_be_screened(self) -> bool:
        """Until something is feasible, the search lives on offspring that fail by less."""
        return self._brood is not None and bool(self.ideal[0] < np.inf)

    def prospects(self, f: np.ndarray, violation: np.ndarray, settled: np.ndarray) -> np.ndarray:
        """For each proposed row, the most that it could improve a subproblem, as a share from 0 to 1.

        It is 0 only if the row can change neither the population nor the archive. Violations are final for
        the `settled` rows, and lower bounds for the others. Settling a row may move the ideal point, so ask
        again until no unsettled row has prospects. Those left can be absorbed with an infinite violation,
        and the search goes on exactly as if they had been settled.
        """
        if self._brood is None:
            return np.ones(len(f))
        f, violation = clean_results(f, violation, len(self._proposed), self.space.objectives)
        ideal = np.minimum(self.ideal, f[settled].min(axis=0, initial=np.inf))
        held, cost = self._cost(self.f, ideal), self._cost(f[:, None], ideal)
        wins = winners(held, self.violation, cost, violation) & self._brood.pool
        rows, subproblems = np.divmod(np.flatnonzero(wins), len(held))
        best = np.zeros(len(f))
        with np.errstate(all="ignore"):  # against an infeasible holder the share is NaN, and counts as 1
            shares = np.fmin(1 - cost[rows, subproblems] / held[subproblems], 1)
        np.maximum.at(best, rows, np.maximum(shares, 0) + LEAST_PROSPECT)
        rest = (best == 0) & (violation == 0)
        best[rest] = LEAST_PROSPECT * ~self.archive.covers(f[rest])
        return best

    def absorb(self, f: np.ndarray, violation: np.ndarray) -> None:
        f, violation = clean_results(f, violation, len(self._proposed), self.space.objectives)
        self.archive.add(self._proposed, f, violation)
        self.ideal = np.minimum(self.ideal, f.min(axis=0))  # infeasible rows are infinite
        if self._brood is None:
            rows = slice(self.evaluations, self.evaluations + len(f))
            self.f[rows], self.violation[rows] = f, violation
            self._at_refresh = (self.f.copy(), self.violation.copy())
        else:
            self._select(self._brood, f, violation)
            if self.allocation.refresh_due:
                self._refresh_utilities()
        self.evaluations += len(f)
        self._proposed, self._brood = self._proposed[:0], None

    def _breed(self, count: int) -> _Brood:
        settings, rng = self.settings, self.rng
        targets = self.allocation.take(count, rng)
        operators = self._choose_operators(count)
        self.operators += operators

        rows, near = np.arange(count)[:, None], self.subproblems.neighbours[targets]
        local = rng.random(count) < settings.neighbour_mating
        draws = distinct_draws(np.where(local, near.shape[1], settings.population), rng)
        parents = np.where(local[:, None], near[rows, draws % near.shape[1]], draws)
        pool = np.repeat(~local[:, None], settings.population, axis=1)
        pool[rows, near] = True

        current = self.genes[targets]
        mutant = differential(current, self.genes[parents], self._table[operators])
        trial = crossover(current, mutant, settings.crossover_rate, rng)
        rate = 1 / self.space.variables if settings.mutation_rate is None else settings.mutation_rate
        return _Brood(mutate(trial, rate, settings.mutation_index, rng), operators, pool)

    def _choose_operators(self, count: int) -> list[int]:
        if self.settings.selection == "bandit":
            return self.bandit.choose(count)
        if self.settings.selection == "random":
            return self.rng.integers(len(OPERATORS), size=count).tolist()
        return [OPERATORS.index("DE/rand/1")] * count

    def _select(self, brood: _Brood, f: np.ndarray, violation: np.ndarray) -> None:
        holders, rewards = replace(
            self._cost(self.f),
            self.violation,
            self._cost(f[:, None]),
            violation,
            brood.pool,
            self.settings.max_replacements,
            self.rng,
        )
        if holders:
            taken, by = np.array(list(holders)), np.array(list(holders.values()))
            self.genes[taken], self.f[taken], self.violation[taken] = brood.genes[by], f[by], violation[by]
            self.born[taken] = self.evaluations + by
        if self.settings.selection == "bandit":
            self.bandit.record(brood.operators, rewards)

    def _refresh_utilities(self) -> None:
        old_f, old_violation = self._at_refresh
        columns = (self._cost(old_f), old_violation, self._cost(self.f), self.violation)
        self.allocation.refresh(np.array([improvement(*row) for row in np.column_stack(columns).tolist()]))
        self._at_refresh = (self.f.copy(), self.violation.copy())

    def _cost(self, f: np.ndarray, ideal: np.ndarray | None = None) -> np.ndarray:
        ideal = self.ideal if ideal is None else ideal
        if ideal[0] == np.inf:  # nothing feasible yet: every holder's cost is infinite
            return self.subproblems.cost(f)
        distance = f - ideal
        if self.settings.normalize:
            span = self.f[self.violation == 0].max(axis=0, initial=-np.inf) - ideal
            distance /= np.where(span > 1e-12, span, 1.0)
        return self.subproblems.cost(distance)
