import cvxpy as cp
import jax
import numpy as np
import pytest

from jaxrcp import Centroid, Result
from jaxrcp.interop.cvxpy import JaxRCP
from jaxrcp.interop.cvxpy.program import Program


def bakery(flour=4.0):
    x = cp.Variable(3)
    limits = [x >= 0, cp.sum(x) == flour, 2 * x[0] + x[1] <= 6.5, x[1] <= 3]
    return cp.Problem(cp.Maximize(3 * x[0] + 2 * x[1] + 7), limits)


def test_a_linear_program_has_its_prices():
    flour = cp.Parameter(value=4.0)
    problem = bakery(flour)
    assert problem.solve(solver=JaxRCP()) == pytest.approx(17.5, abs=2e-6)
    assert problem.status == cp.OPTIMAL
    prices = np.hstack([constraint.dual_value for constraint in problem.constraints])
    assert prices == pytest.approx([0, 0, 1, 1, 1, 0], abs=1e-5)
    result = problem.solver_stats.extra_stats
    assert isinstance(result, Result) and problem.solver_stats.num_iters == result.iterations
    flour.value = 4.5
    assert problem.solve(solver=JaxRCP()) == pytest.approx(18, abs=2e-6)


def test_every_cone_agrees_with_clarabel_even_where_flat():
    def model():
        X, y = cp.Variable((3, 3), symmetric=True), cp.Variable(2)
        cost = np.array([[0.3, 0.0, 0.0], [0.0, 1.0, 0.4], [0.0, 0.4, -0.2]])
        skew = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])  # which CVXPY's `>>` ignores
        constraints = [
            cp.norm(y - X[1, 1:]) <= 0.5,
            cp.trace(X) <= 1,
            cp.trace(X) >= 1,
            X + skew >> 0,
            X[0, 0] == 0,
        ]
        return cp.Problem(cp.Minimize(cp.trace(cost @ X) + y[0] - 2 * y[1]), constraints)

    ours, theirs = model(), model()
    assert ours.solve(solver=JaxRCP()) == pytest.approx(theirs.solve(cp.CLARABEL), abs=1e-5)

    def unique_duals(problem):
        ball, most, least, cone, _ = (constraint.dual_value for constraint in problem.constraints)
        return np.hstack([ball, most - least, cone[1:, 1:].ravel()])

    assert unique_duals(ours) == pytest.approx(unique_duals(theirs), abs=2e-4)
    assert min(ours.constraints[1].dual_value, ours.constraints[2].dual_value) >= 0


def test_statuses():
    empty, x = bakery(flour=-1.0), cp.Variable(2)
    assert (empty.solve(solver=JaxRCP()), empty.status) == (-np.inf, cp.INFEASIBLE)
    assert "empty" in empty.solver_stats.extra_stats.message
    for constraints in ([], [x[1] >= 0]):
        endless = cp.Problem(cp.Minimize(x[0]), constraints)
        assert (endless.solve(solver=JaxRCP()), endless.status) == (-np.inf, cp.UNBOUNDED)


def test_options_of_solve_overrule_the_solvers():
    problem = bakery()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=JaxRCP(max_iterations=5), max_iterations=2)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 2)
    assert all(c.value() and c.dual_value is None for c in problem.constraints)
    with pytest.raises(ValueError, match=r"no option 'eps'.*tol"):
        problem.solve(solver=JaxRCP(), eps=1e-3)


def test_other_cones_are_refused():
    x = cp.Variable()
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(solver=JaxRCP())


def test_equalities_that_a_cone_forces_get_their_multipliers():
    x = cp.Variable(2)
    cp.Problem(cp.Minimize(3 * x[0] + 4 * x[1]), [rule := cp.SOC(cp.Constant(0), x)]).solve(
        solver=JaxRCP()
    )
    height, vector = rule.dual_value
    assert np.ravel(vector) == pytest.approx([3, 4]) and height >= 5


def test_duals_that_do_not_exist_are_withheld():
    x = cp.Variable(2)
    # The optimum is 0, but no dual solution attains it.
    weak = cp.Problem(cp.Minimize(x[0]), [rule := cp.bmat([[0, x[0]], [x[0], x[1]]]) >> 0])
    assert weak.solve(solver=JaxRCP()) == 0 and rule.dual_value is None


def test_a_large_cone_stays_sparse():
    x = cp.Variable(300)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.diag(x) >> np.ones((300, 300))])
    body = Program.from_data(problem.get_problem_data(JaxRCP())[0]).body()
    assert sum(np.size(leaf) for leaf in jax.tree.leaves(body)) < 10 * 300**2


def test_the_solution_has_the_objectives_constant():
    problem = bakery()
    problem.solve(solver=JaxRCP())
    assert problem.solution.opt_val == pytest.approx(17.5, abs=2e-6)


@pytest.mark.parametrize(
    "options", [dict, lambda: {"key": jax.random.key(1), "method": Centroid(), "tol": 1e-5}]
)
def test_a_new_solver_keeps_what_cvxpy_has_compiled(options):
    problem = bakery(cp.Parameter(value=4.0))
    first, second = (problem.get_problem_data(JaxRCP(**options()))[1] for _ in range(2))
    assert first is second


def test_a_new_solver_with_other_options_is_obeyed():
    assert JaxRCP(key=jax.random.key(1)) != JaxRCP(key=jax.random.key(2)) != JaxRCP(key=2)
    problem = bakery(cp.Parameter(value=4.0))
    for limit in (2, 3):
        with pytest.warns(UserWarning, match="inaccurate"):
            problem.solve(solver=JaxRCP(max_iterations=limit))
        assert problem.solver_stats.num_iters == limit
