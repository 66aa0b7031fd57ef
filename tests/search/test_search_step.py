import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ttc_gpu.search.step import best_step


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([1e-5, 1.0]))
def test_a_step_and_its_prices_are_those_of_the_whole_programme(seed, goals, length):
    rng = np.random.default_rng(seed)
    gains, levels = 100 * rng.normal(size=(goals, 8)), length * rng.normal(size=goals)
    rows, room = rng.normal(size=(300, 8)) * 10 ** rng.uniform(-2, 2, (300, 1)), rng.uniform(0.2, 1, 300)
    room *= np.abs(rows).max(axis=1)
    low, high = -rng.uniform(0, 1, 8), rng.uniform(0, 1, 8)
    whole = linprog(
        np.r_[np.zeros(8), -1],
        np.block([[-gains, np.ones((goals, 1))], [rows, np.zeros((300, 1))]]),
        np.r_[levels / length, room],
        bounds=[*zip(low, high, strict=True), (None, None)],
    )
    step = best_step(gains, levels, rows, length * room, length * low, length * high)
    assert (levels + gains @ step.move).min() / length == pytest.approx(-whole.fun, rel=1e-6, abs=1e-4)
    assert step.prices == pytest.approx(-whole.ineqlin.marginals[goals:], rel=1e-4, abs=1e-6)


def test_where_no_move_meets_a_row_it_is_passed_by_the_least():
    rows, room = np.array([[1.0, 0], [0, 0]]), np.array([-5.0, -1])
    step = best_step(np.ones((1, 2)), np.zeros(1), rows, room, -np.ones(2), np.ones(2))
    assert step.move == pytest.approx([-1, 1])
