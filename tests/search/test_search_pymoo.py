import numpy as np
import pytest
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from ttc_gpu.errors import InputError
from ttc_gpu.search import FRRMAB, FrrmabSettings, igd, non_dominated
from ttc_gpu.search.subproblems import weight_vectors

SMALL = FrrmabSettings(population=50, neighbours=10)


def solve(problem, evaluations, algorithm=None, **kwargs):
    return minimize(problem, algorithm or FRRMAB(SMALL), ("n_eval", evaluations), seed=1, **kwargs)


class Bowl(Problem):
    def __init__(self, **kwargs):
        super().__init__(n_var=2, n_obj=1, xl=-5, xu=5, **kwargs)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.square(x - [1.3, -2.2]).sum(axis=1)
        if self.n_eq_constr:
            out["H"] = x.sum(axis=1)
        if self.n_ieq_constr:
            out["G"] = 6 - x[:, 0]


def test_zdt1():
    problem, t = get_problem("zdt1", n_var=8), np.linspace(0, 1, 100)
    result = solve(problem, 8000)
    assert igd(result.F, np.c_[t, 1 - np.sqrt(t)]) < 0.01
    assert len(result.F) > SMALL.population and non_dominated(result.F).all()
    np.testing.assert_allclose(problem.evaluate(result.X), result.F)
    assert np.array_equal(result.F, result.algorithm.search.archive.f)
    assert np.array_equal(result.pop.get("F"), result.algorithm.search.f)


def test_inequality_constraints():
    result = solve(get_problem("tnk"), 4000)
    assert len(result.F) > 30 and (result.G <= 0).all()
    assert np.median(result.G[:, 0]) > -0.02  # the front is the first constraint's boundary


def test_dtlz2():
    rays = weight_vectors(91, 3)
    result = solve(get_problem("dtlz2", n_var=7, n_obj=3), 5000)
    assert igd(result.F, rays / np.linalg.norm(rays, axis=1, keepdims=True)) < 0.05


def test_one_objective_with_an_equality():
    result = solve(Bowl(n_eq_constr=1), 4000)
    assert abs(result.H[0]) <= 1e-4
    assert result.X.tolist() == pytest.approx([1.75, -1.75], abs=0.02)


def test_three_ways_to_ask_for_integers():
    whole = solve(Bowl(vtype=int), 300).X
    assert whole.dtype.kind == "i" and whole.tolist() == [1, -2]
    marked = Bowl()
    marked.integers = np.array([True, False])
    for result in (solve(marked, 1000), solve(Bowl(), 1000, FRRMAB(SMALL, [True, False]))):
        assert result.X.tolist() == [1, pytest.approx(-2.2, abs=0.01)]


def test_no_feasible_point():
    assert solve(Bowl(n_ieq_constr=1), 300).X is None
    assert solve(Bowl(n_ieq_constr=1), 300, return_least_infeasible=True).X[0] == 5


def test_ask_and_tell_equals_minimize():
    problem = get_problem("bnh")
    algorithm = FRRMAB(SMALL).setup(problem, termination=("n_eval", 300), seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        algorithm.evaluator.eval(problem, infills)
        algorithm.tell(infills=infills)
    assert np.array_equal(algorithm.result().X, solve(problem, 300).X)


def test_default_termination_and_progress_table(capsys):
    assert minimize(Bowl(), FRRMAB(SMALL), seed=1, verbose=True).F[0] < 1e-3
    assert "f_min" in capsys.readouterr().out


def test_unusable_problems_are_refused():
    with pytest.raises(InputError, match="bounds"):
        FRRMAB().setup(Problem(n_var=2))
    with pytest.raises(InputError, match="mask of 2"):
        FRRMAB(integers=[True]).setup(Bowl())
