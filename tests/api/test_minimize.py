import os
import signal

import cvxpy
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

from jaxrcp import (
    RCP,
    Affine,
    Ball,
    Box,
    Centroid,
    Oracle,
    Polytope,
    Spectrahedron,
    Status,
    minimize,
)
from jaxrcp.bodies.lmi import blocks
from jaxrcp.runtime import ProgressBar

DISC = Ball([0, 0], 1)
SQUARE = Box(0, [1, 1])
# x y >= 1 with x, y >= 0.
HYPERBOLA = Spectrahedron([[0, -1], [-1, 0]], [[[-1, 0], [0, 0]], [[0, 0], [0, -1]]])


def assert_optimal(result, optimum, tol=1e-7):
    assert result.status is Status.OPTIMAL, result
    round_off = 1e-15 * max(1, abs(optimum))
    assert result.lower_bound - round_off <= optimum <= result.value + round_off
    assert result.value - result.lower_bound <= 1.001 * tol * max(1, abs(optimum))


def test_the_result_is_numpy_feasible_and_reproducible():
    result = minimize([3, 4], DISC, key=1)
    assert_optimal(result, -5)
    assert type(result.x) is np.ndarray and result.x.dtype == np.float64
    assert result.x @ result.x < 1
    assert len(result.history) == result.iterations
    assert np.all(np.diff(result.history.value) <= 0)
    assert result.history.oracle_calls[-1] == result.oracle_calls
    assert "OPTIMAL" in repr(result)
    assert minimize([3, 4], DISC, key=1).x.tolist() == result.x.tolist()
    assert minimize([3, 4], DISC, key=2).x.tolist() != result.x.tolist()
    assert jnp.zeros(1).dtype == jnp.float32


@pytest.mark.parametrize(
    ("c", "body", "optimum"),
    [
        ([1, 0], SQUARE, 0),
        ([-1e9, -1e-6], Box(0, [1e-9, 1e6]), -2),
        ([1, -1], Box([1e6, 1e6], [1e6 + 1, 1e6 + 1]), -1),
        ([-1e-12, -1], Box(0, [1e12, 1]), -2),
        ([1, 1], Polytope(SQUARE.A * 1e17, [-1e17, -1e17, 2e17, 2e17]), 2),
        ([1, 2], Polytope([[1, 1], [-1, -1], [-1, 0], [0, -1]], [1 + 1e-9, -1, 0, 0]), 1),
        ([1, 0], Polytope([[-1, 0], [0, -1], [1, -1], [2, -1]], [-1, 0, 0, 0]), 1),
        ([1, 2, 3], Box(0, [np.inf] * 3) & Affine([[1, 1, 1]], [2]), 2),
        ([1, 4], HYPERBOLA, 4),
        ([0, 0], HYPERBOLA, 0),
        ([1, 1], Box([1, 2], [1, 2]), 3),
        ([1, 1], Affine([[2, 2]], [3]), 1.5),
    ],
)
def test_awkward_problems_are_solved_and_proven(c, body, optimum):
    result = minimize(c, body)
    assert_optimal(result, optimum)
    assert body.contains(result.x)


@pytest.mark.parametrize("gap", [1e-5, 1e-11])
def test_a_start_beside_a_wall_does_not_pass_for_the_optimum(gap):
    assert_optimal(minimize([3, 4], DISC, x0=[0.6 - gap, 0.8]), -5)
    quadrant = Box(0, [np.inf, np.inf])
    assert minimize([1, -1], quadrant, x0=[1, gap]).status is Status.UNBOUNDED


def test_a_run_cut_short_is_no_worse_than_its_start():
    x0 = np.array([-0.6, -0.8]) * (1 - 1e-9)
    assert minimize([3, 4], DISC, x0=x0, max_iterations=1).x.tolist() == x0.tolist()


def test_a_set_far_below_the_range_of_float32():
    result = minimize([3, 4], Ball([0, 0], 1e-100))
    assert result.value == pytest.approx(-5e-100, rel=1e-6, abs=0)


def test_an_objective_that_falls_without_a_ray_is_not_declared_solved():
    parabola = Spectrahedron([[-1, 0], [0, 0]], [[[0, -1], [-1, 0]], [[0, 0], [0, -1]]])
    result = minimize([1, 0], parabola)
    assert result.status in (Status.STALLED, Status.LIMIT)
    assert result.lower_bound == -np.inf and -np.inf < result.value < -1e6


def test_a_tiny_objective_is_still_minimised():
    np.testing.assert_allclose(minimize([3e-15, 4e-15], DISC).x, [-0.6, -0.8], atol=1e-3)


def test_an_optimum_that_is_not_attained_gets_no_false_bound():
    result = minimize([1, 0], HYPERBOLA, tol=1e-5)
    assert result.status in (Status.OPTIMAL, Status.CONVERGED)
    assert result.lower_bound <= 0 < result.value < 1e-5


@pytest.mark.parametrize(
    ("c", "body"),
    [
        ([1, -1], HYPERBOLA),
        ([0, -1], Polytope([[1, 0], [-1, 0], [0, -1], [1, -1]], [1, 0, 0, 0])),
        ([-1, -1], Polytope([[1, -1], [-1, 1], [-1, 0], [0, -1]], [1, 1, 0, 0])),
        ([1, 1e-9], Polytope([[-1, 0]], [0])),
    ],
)
def test_an_unbounded_problem_comes_with_its_ray(c, body):
    result = minimize(c, body)
    assert (result.status, result.value) == (Status.UNBOUNDED, -np.inf)
    assert result.ray @ c < 0
    assert body.contains(result.x + 1e6 * result.ray)


def test_an_empty_set_is_a_status():
    result = minimize([1, 1], Box([0, 2], [1, 1]))
    assert (result.status, result.value, result.x) == (Status.INFEASIBLE, np.inf, None)


def test_heavily_repeated_rows_still_get_a_proof():
    rng = np.random.default_rng(0)
    A, c = rng.normal(size=(48, 6)), rng.normal(size=6)
    A = np.vstack([A, A[rng.integers(0, 3, 600)]])
    optimum = scipy.optimize.linprog(c, A, np.ones(len(A)), bounds=(None, None)).fun
    assert_optimal(minimize(c, Polytope(A, np.ones(len(A)))), optimum)


def test_a_sparse_max_cut_relaxation(monkeypatch):
    monkeypatch.setattr(blocks, "_DENSE_ENTRIES", 0)
    m = 9
    laplacian = 2 * np.eye(m) - np.roll(np.eye(m), 1, 0) - np.roll(np.eye(m), -1, 0)
    body = Spectrahedron(laplacian / 4, [scipy.sparse.diags_array(-row) for row in np.eye(m)])
    assert_optimal(minimize(np.ones(m), body), m * (1 + np.cos(np.pi / m)) / 2)


def test_a_free_semidefinite_direction_does_not_prevent_the_proof():
    # Bisecting a weighted path: the dual must be orthogonal to the all-ones matrix.
    m, edges = 4, np.diff(np.eye(4), axis=0)
    laplacian = edges.T @ edges
    body = Spectrahedron(-laplacian, [*map(np.diag, -np.eye(m)), -np.ones((m, m))])
    X = cvxpy.Variable((m - 1, m - 1), PSD=True)
    balanced = edges.T @ X @ edges
    dual = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.trace(laplacian @ balanced)), [cvxpy.diag(balanced) == 1]
    )
    result = minimize([1] * m + [0], body, tol=1e-5)
    assert result.status is Status.OPTIMAL
    assert result.lower_bound - 1e-8 <= -dual.solve(solver="CLARABEL") <= result.value + 1e-8


def test_rcp_moves_its_artificial_bound_out_to_a_distant_optimum():
    far = Polytope([[-1, 0], [0, -1], [1e-5, 1], [1, -1e6]], [0, 0, 1, 1])
    optimum = scipy.optimize.linprog([-1, 0], far.A, far.b).fun
    assert_optimal(minimize([-1, 0], far, method=RCP(4, 30), x0=[1e-3, 1e-3]), optimum)


def test_rcp_needs_only_membership_and_takes_a_function():
    body = Oracle(lambda x: x @ x <= 1, [0, 0], 1)
    result = minimize(lambda x: jnp.sqrt(jnp.linalg.norm(x - 3)), body, method="rcp", tol=1e-6)
    assert (result.status, result.lower_bound) == (Status.CONVERGED, -np.inf)
    assert result.value == pytest.approx((3 * 2**0.5 - 1) ** 0.5, abs=2e-6)


def test_an_object_with_the_right_methods_is_a_body():
    class Interval:
        def contains(self, x):
            return jnp.abs(x[0]) <= 2

        def chord(self, x, v):
            ends = (jnp.array([-2, 2]) - x[0]) / v[0]
            return ends.min(), ends.max()

    assert minimize([1], Interval(), method="rcp").value == pytest.approx(-2, abs=1e-6)


def test_limits_return_the_best_point_so_far():
    short = minimize([3, 4], DISC, max_iterations=2)
    assert (short.status, short.iterations) == (Status.LIMIT, 2)
    assert short.lower_bound <= -5 < short.value < 0
    late = minimize([3, 4], DISC, time_limit=0)
    assert (late.status, late.message) == (Status.LIMIT, "the time limit was reached")
    assert DISC.contains(late.x)


def test_an_impossible_tolerance_stalls_at_a_verified_point():
    result = minimize([3, 4], DISC, tol=1e-30)
    assert result.status is Status.STALLED
    assert result.lower_bound <= -5 <= result.value + 1e-15 < -5 + 1e-12


def test_ctrl_c_returns_the_best_point_so_far(monkeypatch):
    monkeypatch.setattr(ProgressBar, "show_gap", lambda *_: os.kill(os.getpid(), signal.SIGINT))
    result = minimize([3, 4], DISC)
    assert (result.status, result.message) == (Status.LIMIT, "the run was interrupted")
    assert result.value < 0 and DISC.contains(result.x)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_bar_goes_to_stderr(capsys):
    minimize([3, 4], DISC, progress=True)
    captured = capsys.readouterr()
    assert captured.out == "" and "100%" in captured.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c": [1, 2, 3]}, r"c must have shape \(2,\)"),
        ({"c": [1, np.nan]}, r"c\[1\] is nan"),
        ({"c": lambda x: x}, "c must return one finite number"),
        ({"c": lambda x: float(x[0])}, "c must be a function that JAX can trace"),
        ({"body": np.eye(2)}, "body must be a convex set"),
        ({"method": "simplex"}, "method must be one of"),
        ({"tol": 0}, "tol must be positive"),
        ({"x0": [2, 0]}, "x0 is outside"),
        ({"max_iterations": 2.5}, "max_iterations must be an integer"),
        ({"time_limit": -1}, "time_limit must not be negative"),
        ({"callback": 1}, "callback must be a function"),
        ({"devices": ["cpu"]}, "devices must be a list of JAX devices"),
        ({"c": jnp.sum, "method": Centroid(rounding="barrier")}, "use rounding='covariance'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"c": [3, 4], "body": DISC, **arguments})
