"""Variation of a whole batch at once, in the unit cube."""

import numpy as np

from .settings import PARENTS

OPERATORS = ("DE/rand/1", "DE/rand/2", "DE/current-to-rand/1", "DE/current-to-rand/2")


def operator_table(f: float, k: float) -> np.ndarray:
    """Each operator's coefficients of (x - r1, ..., x - r5), for the current solution x and parents r."""
    return np.array(
        [
            [-f, f, 0, 0, 0],  # x + F (r1 - r2)
            [-f, f, -f, f, 0],  # x + F (r1 - r2) + F (r3 - r4)
            [k, -f, f, 0, 0],  # x + K (x - r1) + F (r2 - r3)
            [k, -f, f, -f, f],  # x + K (x - r1) + F (r2 - r3) + F (r4 - r5)
        ]
    )


def distinct_draws(sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each pool size, PARENTS different positions in the pool: (rows, PARENTS)."""
    draws = (rng.random((PARENTS, len(sizes))) * (sizes - np.arange(PARENTS)[:, None])).astype(np.intp)
    for i in range(PARENTS - 2, -1, -1):  # later draws step over the position that draw i took
        draws[i + 1 :] += draws[i + 1 :] >= draws[i]
    return draws.T


def differential(current: np.ndarray, parents: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Mutants of `current` (rows, n) from `parents` (rows, PARENTS, n) and rows of the operator table."""
    return current + np.einsum("rp,rpn->rn", coefficients, current[:, None] - parents)


def crossover(current: np.ndarray, mutant: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Binomial crossover; at least one variable of a row comes from the mutant."""
    if rate == 1:
        return mutant
    rows, variables = mutant.shape
    take = rng.random(mutant.shape) < rate
    take[np.arange(rows), rng.integers(variables, size=rows)] = True
    return np.where(take, mutant, current)


def mutate(genes: np.ndarray, rate: float, index: float, rng: np.random.Generator) -> np.ndarray:
    """Polynomial mutation. What leaves the cube is put on its face, where optima often lie."""
    genes = genes.clip(0.0, 1.0)
    hit = rng.random(genes.shape) < rate
    u = rng.uniform(-1.0, 1.0, np.count_nonzero(hit))
    step = np.copysign(1 - (1 - np.abs(u)) ** (1 / (index + 1)), u)
    genes[hit] = (genes[hit] + step).clip(0.0, 1.0)
    return genes
