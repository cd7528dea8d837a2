"""Models with a matrix variable, as textbooks write them, and models with no interior."""

import cvxpy as cp
import numpy as np
import pytest

from jaxrcp.interop.cvxpy import JaxRCP

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def is_through_dual(problem):
    return "through its dual" in problem.solver_stats.extra_stats.message


def test_max_cut_is_solved_through_its_dual():
    m = 41
    laplacian = 2 * np.eye(m) - np.roll(np.eye(m), 1, 0) - np.roll(np.eye(m), -1, 0)
    X = cp.Variable((m, m), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.trace(laplacian @ X) / 4), [unit := cp.diag(X) == 1])
    each = (1 + np.cos(np.pi / m)) / 2
    assert problem.solve(solver=JaxRCP()) == pytest.approx(m * each, rel=2e-7)
    assert problem.status == cp.OPTIMAL and is_through_dual(problem)
    assert np.linalg.eigvalsh(X.value).min() > 0
    np.testing.assert_allclose(np.diag(X.value), 1, atol=1e-10)
    np.testing.assert_allclose(unit.dual_value, each, atol=1e-3)


def test_inequalities_and_other_variables_pass_through_the_dual():
    def model():
        rng = np.random.default_rng(0)
        X, t = cp.Variable((20, 20), symmetric=True), cp.Variable(2)
        rules = [cp.trace(X) == 1 + t[0], X[0, 0] >= 0.3 - t[1], cp.norm(t) <= 0.1, X >> 0]
        return cp.Problem(cp.Minimize(cp.trace(rng.normal(size=(20, 20)) @ X) + t[1] + 2), rules)

    ours, theirs = model(), model()
    assert ours.solve(solver=JaxRCP()) == pytest.approx(theirs.solve(cp.CLARABEL), abs=2e-6)
    assert is_through_dual(ours)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.max(mine.violation()) < 1e-9
        np.testing.assert_allclose(mine.dual_value, other.dual_value, atol=5e-3)


@pytest.mark.parametrize("m", [3, 20])
def test_an_infeasible_model_gets_its_certificate(m):
    X = cp.Variable((m, m), symmetric=True)
    trace, entry, cone = rules = [cp.trace(X) == 1, X[0, 1] >= 0.6, X >> 0]
    problem = cp.Problem(cp.Minimize(X[2, 2]), rules)
    problem.solve(solver=JaxRCP())
    assert problem.status == cp.INFEASIBLE
    # The combination of the constraints has no X in it, and says that a positive number is not.
    Z = trace.dual_value * np.eye(m)
    Z[0, 1] = Z[1, 0] = -entry.dual_value / 2
    np.testing.assert_allclose(cone.dual_value, Z, atol=1e-8 * Z.max())
    assert np.linalg.eigvalsh(Z).min() > -1e-8 * Z.max()
    assert 0.6 * entry.dual_value > trace.dual_value > 0


def test_an_unbounded_model_in_standard_form():
    X = cp.Variable((16, 16), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.trace(X)), [X[0, 0] == 1])
    assert (problem.solve(solver=JaxRCP()), problem.status) == (np.inf, cp.UNBOUNDED)


def test_a_state_that_its_measurements_force_to_low_rank():
    hidden = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    seen, unseen, energy = hidden[:, :2], hidden[:, 2:], np.diag([1.0, 2, 3, 4])
    X = cp.Variable((4, 4), PSD=True)
    rules = [cp.trace(X) == 1, cp.trace(unseen.T @ X @ unseen) == 0]
    problem = cp.Problem(cp.Minimize(cp.trace(energy @ X)), rules)
    least = np.linalg.eigvalsh(seen.T @ energy @ seen)[0]
    assert problem.solve(solver=JaxRCP()) == pytest.approx(least, abs=1e-6)
    assert problem.status in SOLVED
