from math import log, sqrt

import pytest

from ttc_gpu.search.bandit import Bandit


def after(rewards, exploration=5.0, window=100, decay=1.0):
    """A bandit that has pulled each arm once."""
    bandit = Bandit(len(rewards), exploration, window, decay)
    bandit.record(bandit.choose(len(rewards)), rewards)
    return bandit


def test_unused_arms_go_first():
    bandit = Bandit(4, 0.0, 100, 1.0)
    bandit.record(bandit.choose(1), [9.0])
    assert bandit.choose(4) == [1, 2, 3, 0]


def test_credit_is_decayed_by_rank_and_normalised():
    # Ranks 2, 0, 3, 1 decay the rewards to 0.25, 4, 0 and 1.
    credit = after([1.0, 4.0, 0.0, 2.0], decay=0.5).credit()
    assert credit == pytest.approx([0.25 / 5.25, 4 / 5.25, 0, 1 / 5.25])


@pytest.mark.parametrize(("factor", "second"), [(0.99, 0), (1.01, 1)])
def test_exploration_overtakes_credit_where_the_formula_says(factor, second):
    # With one pull pending, n = (2, 1) and FRR = (0.75, 0.25).
    tie = 0.5 / (sqrt(2 * log(3)) - sqrt(log(3)))
    assert after([3.0, 1.0], exploration=factor * tie).choose(2) == [0, second]


def test_rewards_leave_the_window_without_a_trace():
    bandit = Bandit(1, 5.0, 3, 1.0)
    bandit.record(bandit.choose(5), [0.1, 0.2, 0.3, 0.0, 0.0])
    assert bandit.credit() == [1.0]
    bandit.record(bandit.choose(1), [0.0])
    assert (bandit.credit(), bandit.pulls, bandit.pending) == ([0.0], [3], [0])


def test_pending_pulls_spread_a_batch_but_favour_the_best_arm():
    batch = after([0.0, 0.0, 1.0, 0.0]).choose(40)
    counts = [batch.count(arm) for arm in range(4)]
    assert min(counts) >= 5
    assert counts[2] > max(counts[:2] + counts[3:])
    one_at_a_time = after([0.0, 0.0, 1.0, 0.0])
    assert [one_at_a_time.choose(1)[0] for _ in range(40)] == batch
