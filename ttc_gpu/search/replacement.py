"""Which offspring take over which subproblems, and what they earn for it."""

from math import inf

import numpy as np


def improvement(old_cost: float, old_violation: float, cost: float, violation: float) -> float:
    """The relative gain (old - new) / old under the constraint rule; 0 unless the new solution is better.

    It is taken on the cost between feasible solutions and otherwise on the violation.
    """
    if violation < old_violation:
        return 1.0 if old_violation == inf else (old_violation - violation) / old_violation
    if violation == 0 and cost < old_cost:
        return (old_cost - cost) / old_cost
    return 0.0


def winners(
    held_cost: np.ndarray, held_violation: np.ndarray, cost: np.ndarray, violation: np.ndarray
) -> np.ndarray:
    """Mask (offspring, subproblems) of the holders that each offspring beats."""
    wins = cost < held_cost
    if held_violation.any():
        wins |= violation[:, None] < held_violation
    return wins


def replace(
    held_cost: np.ndarray,
    held_violation: np.ndarray,
    cost: np.ndarray,
    violation: np.ndarray,
    pool: np.ndarray,
    most: int,
    rng: np.random.Generator,
) -> tuple[dict[int, int], list[float]]:
    """Offer each offspring in turn to its pool, in random order, until it has replaced `most` solutions.

    `cost` and the mask `pool` are (offspring, subproblems); infeasible solutions have infinite cost. Returns
    the offspring that ends up holding each changed subproblem, and every offspring's summed improvement.
    """
    # Holders only get better, so a pair that loses now would lose at its turn too and need not be visited.
    pairs = np.flatnonzero(winners(held_cost, held_violation, cost, violation) & pool)
    children, subproblems = np.divmod(pairs, len(held_cost))
    order = np.lexsort((rng.random(len(pairs)), children))

    costs, violations, child_violation = held_cost.tolist(), held_violation.tolist(), violation.tolist()
    holders: dict[int, int] = {}
    rewards, left = [0.0] * len(cost), [most] * len(cost)
    for child, i, g in zip(
        children.tolist(), subproblems[order].tolist(), cost.take(pairs[order]).tolist(), strict=True
    ):
        if left[child] and (gain := improvement(costs[i], violations[i], g, child_violation[child])):
            costs[i], violations[i], holders[i] = g, child_violation[child], child
            rewards[child] += gain
            left[child] -= 1
    return holders, rewards
