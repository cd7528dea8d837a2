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


def test_integers_are_refused():
    k = cp.Variable(integer=True)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(k), [k >= 0.5]).solve(solver=JaxRCP())


def test_exponential_and_power_cones():
    """The entropy is greatest at the softmax, and a Cobb-Douglas utility at the budget's shares."""
    p, y, utility, gains = cp.Variable(3), cp.Variable(2), cp.Variable(), np.array([0.0, 1, -1])
    constraints = [cp.sum(p) == 1, cp.sum(y) <= 1, cp.PowCone3D(y[0], y[1], utility, 0.3)]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(p)) + gains @ p + utility), constraints)
    best = np.log(np.exp(gains).sum()) + 0.3**0.3 * 0.7**0.7
    assert problem.solve(solver=JaxRCP()) == pytest.approx(best, abs=1e-6)
    assert problem.status == cp.OPTIMAL and constraints[0].dual_value is None
    assert p.value == pytest.approx(np.exp(gains) / np.exp(gains).sum(), abs=1e-3)


@pytest.mark.exhaustive
def test_a_log_determinant():
    X, C = cp.Variable((3, 3), PSD=True), np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 1]])
    problem = cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(C @ X)))
    best = -np.log(np.linalg.det(C)) - 3
    assert problem.solve(solver=JaxRCP()) == pytest.approx(best, abs=1e-5)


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
    body = Program.from_data(problem.get_problem_data(JaxRCP())[0]).split()[0]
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
