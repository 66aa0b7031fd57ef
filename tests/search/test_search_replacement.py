from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttc_gpu.search.replacement import improvement, replace

INF = np.inf


@pytest.mark.parametrize(
    ("old", "new", "gain"),
    [
        ((4, 0), (3, 0), 0.25),
        ((4, 0), (4, 0), 0),
        ((4, 0), (INF, 1e-9), 0),
        ((INF, 1e-9), (1e9, 0), 1),
        ((INF, 2), (INF, 0.5), 0.75),
        ((INF, INF), (INF, 7), 1),
        ((INF, INF), (INF, INF), 0),
    ],
)
def test_constraint_rule(old, new, gain):
    assert improvement(*old, *new) == gain


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 9), st.integers(1, 4), st.booleans())
def test_batched_replacement_equals_the_sequential_rule(seed, children, size, most, constrained):
    rng = np.random.default_rng(seed)
    levels = [0, 0, 0, 1, 2, INF] if constrained else [0.0]
    held_violation, violation = rng.choice(levels, size), rng.choice(levels, children)
    held_cost = np.where(held_violation > 0, INF, rng.integers(6, size=size))
    cost = np.where(violation[:, None] > 0, INF, rng.integers(6, size=(children, size)))
    pool = rng.random(cost.shape) < 0.7

    held = list(zip(held_violation, held_cost, strict=True))
    holders, rewards = {}, []
    for child in range(children):
        gains = []
        for i in np.flatnonzero(pool[child])[::-1]:
            new = (violation[child], cost[child, i])
            if len(gains) < most and new < held[i]:
                was, now = (held[i][0], new[0]) if held[i][0] else (held[i][1], new[1])
                gains.append(1 - now / was)
                held[i], holders[i] = new, child
        rewards.append(sum(gains))

    backwards = SimpleNamespace(random=lambda count: np.linspace(1, 0, count))
    result = replace(held_cost, held_violation, cost, violation, pool, most, backwards)
    assert result[0] == holders
    assert result[1] == pytest.approx(rewards)


def test_the_pool_is_visited_in_random_order():
    rng = np.random.default_rng(0)
    problem = (np.ones(5), np.zeros(5), np.zeros((1, 5)), np.zeros(1), np.ones((1, 5), bool))
    assert {i for _ in range(60) for i in replace(*problem, 1, rng)[0]} == set(range(5))
