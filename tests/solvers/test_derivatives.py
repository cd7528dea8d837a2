"""Derivatives of `solve`, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec
from numpy.testing import assert_allclose

from jaxrcp import (
    Ball,
    Box,
    Centroid,
    Ellipsoid,
    InteriorPoint,
    MatrixInequality,
    Polytope,
    SecondOrderCone,
    Solver,
    Spectrahedron,
    Status,
    SublevelSet,
    minimize,
    problems,
)

exhaustive = pytest.mark.exhaustive


def solve(c, body, x0=None, solver=None, **options):
    x0 = jnp.zeros(body.dim) if x0 is None else x0
    return (solver or InteriorPoint()).solve(0, c, body, x0, **options)


def jacobians(problem, *data, mode=jax.jacrev):
    """Of `x` and of the value, by each of the data."""

    def outputs(*data):
        result = problem(*data)
        return jnp.append(result.x, result.value)

    found = mode(outputs, range(len(data)))(*data)
    return [each[:-1] for each in found], [each[-1] for each in found]


def hermitian(rng, *shape):
    matrices = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return matrices + matrices.mT.conj()


@pytest.mark.parametrize(
    ("solver", "dtype", "mode", "error"),
    [
        pytest.param(Centroid(), "float64", jax.jacfwd, 1e-5, marks=exhaustive),
        pytest.param(Ellipsoid(), "float64", jax.jacrev, 1e-5, marks=exhaustive),
        pytest.param(InteriorPoint(), "float32", jax.jacrev, 1e-2, marks=exhaustive),
    ],
)
def test_a_ball(solver, dtype, mode, error):
    def problem(c, center, radius):
        return solve(c, Ball(center, radius), center, solver)

    with jax.enable_x64(dtype == "float64"):
        dx, dvalue = jacobians(problem, jnp.array([3.0, 4]), jnp.array([1.0, -1]), 2.0, mode=mode)
    u = np.array([0.6, 0.8])
    wanted = -0.4 * (np.eye(2) - np.outer(u, u)), np.eye(2), -u, [1, -1] - 2 * u, 5 * u, -5
    for found, exact in zip((*dx, *dvalue), wanted, strict=True):
        assert_allclose(found, exact, atol=error)


def test_a_polytope_with_every_kind_of_optimum(x64):
    """A square, with a row that may cut off its corner (1, 1)."""
    A = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1], [1, 1]])

    def problem(c, A, b):
        return solve(c, Polytope(A, b))

    cases = [([-2, -1], 1.5), ([-1, 0], 3), ([-2, -1], 2), ([-2, -1], -1), ([-2, -1], np.inf)]
    c, b = np.array([c for c, _ in cases], float), np.array([[1, 1, 1, 1, b] for _, b in cases])
    (x_c, x_A, x_b), (v_c, v_A, v_b) = jax.jit(jax.vmap(lambda c, b: jacobians(problem, c, A, b)))(
        c, b
    )
    # A plain vertex, (1, 1/2), and one beside a row without a bound.
    assert_allclose(v_c[0], [1, 0.5], atol=1e-8)
    assert_allclose(v_b[0], [-1, 0, 0, 0, -1], atol=1e-8)
    assert_allclose(v_A[0], -np.outer(v_b[0], [1, 0.5]), atol=1e-8)
    assert_allclose(x_b[0], [[1, 0, 0, 0, 0], [-1, 0, 0, 0, 1]], atol=1e-5)
    assert_allclose(x_A[0], -x_b[0][..., None] * np.array([1, 0.5]), atol=1e-5)
    assert_allclose(x_c[0], 0, atol=1e-5)
    assert_allclose(v_b[4], [-2, -1, 0, 0, 0], atol=1e-8)
    # A whole edge is optimal, and only the value by the bounds has a derivative.
    assert all(np.isnan(each[1]).all() for each in (x_c, x_b, v_c, v_A))
    assert_allclose(v_b[1], [-1, 0, 0, 0, 0], atol=1e-8)
    # Three rows meet at the corner, and the value has a kink in each of their bounds.
    assert_allclose(v_c[2], [1, 1], atol=1e-8)
    assert_allclose(x_c[2], 0, atol=1e-5)
    assert_allclose(v_b[2], [np.nan, np.nan, 0, 0, np.nan], atol=1e-8)
    assert np.isnan(x_b[2][:, [0, 1, 4]]).all()
    # The start is outside.
    assert all(np.isnan(each[3]).all() for each in (x_c, x_A, x_b, v_c, v_A, v_b))


def test_an_intersection_against_finite_differences(x64):
    rng = np.random.default_rng(3)
    data = [
        rng.normal(size=4),
        -np.eye(3) + 0j,
        hermitian(rng, 4, 3, 3) / 4,
        rng.normal(size=(3, 4)),
    ]
    change = [
        rng.normal(size=4),
        hermitian(rng, 3, 3),
        hermitian(rng, 4, 3, 3),
        rng.normal(size=(3, 4)),
    ]

    def body(t):
        c, F0, F, A = (each + t * step for each, step in zip(data, change, strict=True))
        cone = SecondOrderCone(A, np.zeros(3), np.zeros(4), 1 + t)
        return c, Spectrahedron(F0, F) & cone & Box(-np.inf, (2 + t) * np.ones(4))

    def exact(t):
        result = solve(*body(t), tol=1e-11)
        return jnp.append(result.x, result.value)

    def with_slope(t):
        return jax.jvp(exact, (t,), (1.0,))

    h = 2e-3
    values, slopes = jax.jit(jax.vmap(with_slope))(h * np.array([-2.0, -1, 0, 1, 2]))
    assert_allclose(slopes[2], np.array([1, -8, 0, 8, -1]) @ values / (12 * h), atol=1e-4)


@exhaustive
@pytest.mark.parametrize("as_function", [False, True])
def test_the_greatest_eigenvalue_to_the_second_order(x64, as_function):
    A, B = hermitian(np.random.default_rng(0), 2, 3, 3)

    def solved(t):
        matrix = A + t[0] * B + t[1] * jnp.eye(3)[0] * jnp.eye(3)
        body = (
            MatrixInequality(lambda x: matrix - x[0] * jnp.eye(3), 1)
            if as_function
            else Spectrahedron(matrix, -np.eye(3)[None])
        )
        return solve([1], body, [50.0])

    def exact(t):
        return jnp.linalg.eigvalsh(A + t[0] * B + t[1] * jnp.eye(3)[0] * jnp.eye(3))[-1]

    t = jnp.array([0.3, 0.1])
    assert_allclose(jax.grad(lambda t: solved(t).value)(t), jax.grad(exact)(t), atol=1e-8)
    second = jax.jit(jax.hessian(lambda t: solved(t).value))(t)
    assert_allclose(second, jax.hessian(exact)(t), atol=1e-4)
    assert np.isnan(jax.jit(jax.hessian(lambda t: solved(t).x))(t)).all()


@exhaustive
def test_kinks_of_curved_bodies(x64):
    def eigenvalue(d):
        return solve([1], Spectrahedron(jnp.diag(d), -np.eye(3)[None]), [9.0]).value

    slopes = jax.vmap(jax.grad(eigenvalue))(np.array([[1.0, 2, 2], [1, 1, 2]]))
    assert_allclose(slopes, [[0, np.nan, np.nan], [0, 0, 1]], atol=1e-8)

    def grazed(b):
        """The row passes through the ball's optimum, but has no multiplier."""
        return solve([0, 1], Ball([0, 0], 1) & Polytope([[1, 0]], b[None]), [-0.1, 0])

    (dx,), (dvalue,) = jacobians(grazed, 0.0)
    assert np.isnan(dx).all() and abs(dvalue) < 1e-4

    def touching(c):
        """The smaller ball alone decides how the optimum moves, but the barrier feels both."""
        return solve(c, Ball([0, 0], 1) & Ball([0, 1], 2))

    (dx,), (dvalue,) = jacobians(touching, jnp.array([0.0, 1]))
    assert np.isnan(dx).all()
    assert_allclose(dvalue, [0, -1], atol=1e-4)


@exhaustive
def test_blocks_that_are_traced_as_one(x64):
    """The dual is not unique between the blocks, but no datum stands there."""

    def value(a):
        F0 = jax.scipy.linalg.block_diag(*(jnp.array([[0, k], [k, 0]]) for k in a))
        F = -np.stack([np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])])
        return solve([1, 2], Spectrahedron(F0, F), [9.0, 9]).value

    assert_allclose(jax.grad(value)(jnp.array([1.0, -3])), [1, -2], atol=1e-8)


@exhaustive
def test_a_run_cut_short_has_none_and_can_be_masked(x64):
    def total(radius, is_masked):
        results = jax.vmap(lambda x0: solve([3, 4], Ball([0, 0], radius), x0))(
            np.array([[0.0, 0], [5, 5]])
        )
        return jnp.where((results.status == Status.OPTIMAL) | ~is_masked, results.value, 0).sum()

    slope = jax.jit(jax.grad(total))
    assert_allclose(slope(1.0, np.True_), -5, atol=1e-8)
    assert np.isnan(slope(1.0, np.False_))
    assert np.isnan(jax.grad(lambda r: solve([3, 4], Ball([0, 0], r), max_iterations=2).value)(1.0))


def test_under_shard_map_with_shared_data():
    mesh, spec = Mesh(np.array(jax.devices()[:1]), ("problems",)), PartitionSpec("problems")

    def total(radius, costs):
        values = jax.vmap(lambda c: solve(c, Ball([0, 0], radius)).value)(costs)
        return jax.lax.psum(values.sum(), "problems")

    shared = PartitionSpec()
    total = jax.shard_map(total, mesh=mesh, in_specs=(shared, spec), out_specs=shared)
    assert_allclose(jax.jit(jax.grad(total))(2.0, np.array([[3.0, 4], [0, 1]])), -6, rtol=1e-3)


@exhaustive
def test_a_larger_sparse_problem(x64):
    problem = problems.max_cut(80)

    def value(F0):
        return solve(problem.c, Spectrahedron(F0, problem.data["F"]), problem.x0).value

    (Z,) = minimize(problem.c, problem.body, tol=1e-9).dual
    assert_allclose(jax.jit(jax.grad(value))(problem.data["F0"].toarray()), Z, atol=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        lambda t: ([1, 0], SublevelSet(lambda x: x @ x - t, 2)),
        lambda t: (lambda x: (x[0] - t) ** 2, Ball([0, 0], 2)),
    ],
)
def test_without_a_barrier_the_error_says_so(problem):
    with pytest.raises(ValueError, match="only for a linear objective and a body with a barrier"):
        jax.jit(jax.jacfwd(lambda t: solve(*problem(t), solver=RandomSearch()).value))(1.0)


class RandomSearch(Solver):
    """A method as a user would add it."""

    def init(self, key, task):
        return task.x0, jnp.ones((), task.x0.dtype)

    def step(self, key, task, state):
        x, width = state
        trials = x + width * jax.random.normal(key, (256, len(x)), x.dtype)
        values = jax.vmap(lambda y: jnp.where(task.region.contains(y), task.objective(y), jnp.inf))(
            trials
        )
        x = jnp.where(values.min() < task.objective(x), trials[values.argmin()], x)
        return (x, 0.9 * width), self.report(
            x, len(trials), estimate=task.objective(x) - 10 * width
        )


def test_a_solver_from_outside():
    result = minimize([3, 4], Ball([0, 0], 1), method=RandomSearch())
    assert result.status <= Status.CONVERGED and abs(result.value + 5) < 1e-3


TURN = np.linalg.qr(np.random.default_rng(5).normal(size=(3, 3)))[0]
SIDES = np.vstack([-TURN, TURN])


@jax.jit
def in_a_turned_box(c, b, x0):
    return jacobians(lambda c, b: solve(c, Polytope(SIDES, b), x0), c, b, mode=jax.jacfwd)


def assert_right_or_nan(found, expected, error):
    assert not (np.abs(found - np.asarray(expected)) > error).any(), found


@pytest.mark.parametrize(
    ("dtype", "error", "near"),
    [pytest.param("float32", 2e-2, 10, marks=exhaustive), ("float64", 1e-4, 1e8)],
)
def test_far_from_the_origin_a_gradient_is_right_or_nan(dtype, error, near):
    for distance in 10.0 ** np.arange(16):
        centre = np.full(3, distance)
        data = [1, 2, 1] @ TURN, 1 + SIDES @ centre, centre + 0.2
        with jax.enable_x64(dtype == "float64"):
            slopes = np.asarray(in_a_turned_box(*(each.astype(dtype) for each in data))[1][1])
        assert_right_or_nan(slopes, [-1, -2, -1, 0, 0, 0], 2 * error)
        assert distance > near or np.isfinite(slopes).all()


def test_a_small_cost_does_not_move_a_vertex(x64):
    for small in 10.0 ** -np.arange(15):
        (by_c, by_b), _ = in_a_turned_box([small, 1, 1] @ TURN, np.ones(6), np.zeros(3))
        assert_right_or_nan(by_c, 0, 1e-12)
        assert_right_or_nan(by_b, np.hstack([-TURN.T, np.zeros((3, 3))]), 1e-4)
        assert small < 1e-6 or np.isfinite(by_c).all()


def test_the_cost_leans_on_one_side_of_a_thin_box(x64):
    for width in 10.0 ** -np.arange(15):
        b = np.array([width, 1, 1, width, 1, 1])
        slopes = in_a_turned_box(TURN.sum(0), b, np.zeros(3))[1][1]
        assert_right_or_nan(slopes, [-1, -1, -1, 0, 0, 0], 1e-4)
        assert width < 1e-5 or np.isfinite(slopes).all()


@exhaustive
def test_a_small_cost_along_a_cylinder(x64):
    body = SecondOrderCone(np.eye(3)[1:], [0, 0], np.zeros(3), 1) & Box([-1, -9, -9], [1, 9, 9])
    derivative = jax.jit(jax.jacfwd(lambda c: solve(c, body).x))
    for small in 10.0 ** -np.arange(15):
        found = derivative(np.array([small, 0, 1]))
        assert_right_or_nan(found, np.diag([0, -1, 0]), 1e-4)
        assert small < 1e-3 or np.isfinite(found).all()
