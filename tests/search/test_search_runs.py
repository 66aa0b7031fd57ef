import copy

import numpy as np
import pytest

from ttc_gpu.search import FrrmabSearch, FrrmabSettings, Nsga2Search, Space, igd_plus

# A position on the front, a distance from it, a whole number whose best value is 3, and a fixed variable.
SPACE = Space([0, 0, -1, 2], [1, 1, 4, 2], [False, False, True, False], 2)
FRONT = np.c_[np.linspace(0.2, 1, 50), np.linspace(0.8, 0, 50)]


def evaluate(x):
    f = np.c_[x[:, 0], 1 - x[:, 0] + x[:, 1] + np.abs(x[:, 2] - 3)]
    violation = np.maximum(0.2 - x[:, 0], 0)
    diverged = x[:, 1] > 0.7
    f[diverged], violation[diverged] = np.nan, np.inf
    return f, violation


def frrmab(seed=0, space=SPACE, **settings):
    return FrrmabSearch(space, FrrmabSettings(population=40, **settings), seed)


def nsga2(seed=0, space=SPACE):
    return Nsga2Search(space, 40, seed)


def run(search, budget, objective=evaluate, piece=10**6):
    seen = []
    while budget:
        x = search.propose(min(budget, piece))
        assert 1 <= len(x) <= min(budget, piece)
        search.absorb(*objective(x))
        seen.append(x)
        budget -= len(x)
    return np.vstack(seen)


both = pytest.mark.parametrize("make", [frrmab, nsga2])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@both
def test_finds_a_constrained_mixed_integer_front(make):
    search = make()
    x = run(search, 2001)
    assert ((x >= SPACE.lower) & (x <= SPACE.upper)).all()
    assert set(x[:, 2]) == {-1, 0, 1, 2, 3, 4}
    f, violation = evaluate(search.archive.x)
    assert (f == search.archive.f).all() and not violation.any()
    assert igd_plus(f, FRONT) < 0.01


@pytest.mark.parametrize(
    "settings",
    [
        {"selection": "random"},
        {"selection": "de", "resource_allocation": False},
        {"crossover_rate": 0.5},
        {"mutation_rate": 0.0},
        {"neighbours": 99},
        {"batch": 1},
        {"batch": 200},
    ],
    ids=str,
)
def test_settings_change_the_run_and_still_converge(settings):
    search = frrmab(**settings)
    assert not np.array_equal(run(search, 2000)[:200], run(frrmab(), 200))
    assert igd_plus(search.archive.f, FRONT) < 0.01


def test_batch_sizes():
    for batch, rows in ((None, 8), (3000, 3000)):
        search = frrmab(batch=batch)
        run(search, 40)
        assert len(search.propose(10**6)) == rows


def test_normalising_spreads_the_population_over_unequal_objectives():
    def stretched(x):
        f, violation = evaluate(x)
        return f * [1, 1000], violation

    middles = []
    for normalize in (False, True):
        search = frrmab(normalize=normalize)
        run(search, 3000, stretched)
        middles.append(np.median(search.f[:, 0]))
    assert middles == pytest.approx([1, 0.6], abs=0.05)


@both
def test_same_seed_same_points(make):
    first, again, other = (run(make(seed), 400) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@both
def test_a_copy_of_the_state_carries_on_alike(make):
    search = make()
    run(search, 200)
    twin = copy.deepcopy(search)
    assert np.array_equal(run(search, 200), run(twin, 200))


@both
def test_start_is_a_latin_hypercube_even_in_pieces(make):
    x = run(make(), 40, piece=7)
    assert sorted((x[:, 0] * 40).astype(int)) == list(range(40))
    small = make()
    assert np.array_equal(run(small, 9), x[:9])
    assert len(small.archive) > 0


def test_only_feasible_points_move_the_ideal_point():
    search = frrmab()
    x = run(search, 500)
    assert x[:, 0].min() < 0.2
    assert (search.ideal == search.archive.f.min(axis=0)).all()
    assert search.ideal[0] >= 0.2


@both
def test_violation_leads_to_a_small_feasible_region(make):
    def needle(x):
        return x[:, :2], np.maximum(np.abs(x[:, :2] - 0.5).sum(axis=1) - 0.005, 0)

    search = make()
    run(search, 40, needle)
    assert search.archive.x.shape == (0, 4)
    run(search, 2000, needle)
    assert len(search.archive) > 0


@both
def test_failed_evaluations_never_reach_the_archive(make):
    search = make()
    run(search, 120, lambda x: (np.full((len(x), 2), np.nan), np.zeros(len(x))))
    run(search, 120, lambda x: (x[:, :2], np.full(len(x), np.nan)))
    assert len(search.archive) == 0


@both
def test_a_space_smaller_than_the_population(make):
    search = make(space=Space([0], [2], [True], 2))
    run(search, 100, lambda x: (np.c_[x, -x], np.zeros(len(x))))
    assert sorted(search.archive.x[:, 0]) == [0, 1, 2]


@both
def test_calls_out_of_turn_are_refused(make):
    search = make()
    with pytest.raises(RuntimeError, match="no proposed rows"):
        search.absorb(np.zeros((1, 2)), np.zeros(1))
    x = search.propose(5)
    with pytest.raises(RuntimeError, match="absorb the 5 rows"):
        search.propose(5)
    with pytest.raises(ValueError, match="shape"):
        search.absorb(*evaluate(x[:4]))
