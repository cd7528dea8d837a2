"""RCP, Centroid and the dual bound, through the pure `solve`."""

import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrcp import RCP, Annealing, Ball, Centroid, Polytope, Spectrahedron, Status, problems
from jaxrcp.runtime import as_accelerator, in_float64
from jaxrcp.solvers.loop import Linear, dual_bound


def planted(seed, n=6, m=5):
    """An SDP with a known optimum: complementary slack and dual matrices at a random point."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(m, m)))[0]
    slack, dual = basis[:, 2:] @ basis[:, 2:].T, basis[:, :2] @ basis[:, :2].T
    F = rng.normal(size=(n, m, m))
    F, best = F + F.mT, rng.normal(size=n)
    F[0] = -np.eye(m)
    c = -np.tensordot(F, dual)
    return c, -slack - np.tensordot(best, F, 1), F, best + np.eye(n)[0], c @ best


def solve(solver, key, c, F0, F, x0):
    return solver.solve(key, c, Spectrahedron(F0, F), x0, max_iterations=150)


def test_a_batch_is_solved_and_its_bad_members_harm_no_other(x64):
    c, F0, F, x0, optimum = map(np.array, zip(*map(planted, range(8)), strict=True))
    F0[1, 0, 0], x0[2, 0], c[3, 0] = np.nan, -100, -100
    chex.clear_trace_counter()
    batch = jax.jit(jax.vmap(chex.assert_max_traces(solve, n=1), (None, 0, 0, 0, 0, 0)))
    result = batch(Centroid(), jax.random.split(jax.random.key(0), 8), c, F0, F, x0)
    assert result.status[1:4].tolist() == [Status.NO_INTERIOR] * 2 + [Status.UNBOUNDED]
    assert np.linalg.eigvalsh(np.tensordot(result.ray[3], F[3], 1)).max() < 0 > c[3] @ result.ray[3]
    for i in (0, 4, 5, 6, 7):
        assert result.status[i] == Status.OPTIMAL
        assert result.lower_bound[i] <= optimum[i] <= result.value[i]
        assert result.value[i] - optimum[i] <= 1e-7 * max(1, abs(optimum[i]))
        assert np.linalg.eigvalsh(F0[i] + np.tensordot(result.x[i], F[i], 1)).max() < 0
    again = batch(Centroid(), jax.random.split(jax.random.key(1), 8), 2 * c, F0, F, x0)
    np.testing.assert_allclose(again.value[4:], 2 * optimum[4:], atol=1e-5)


def test_an_artificial_bound_next_to_the_start_gives_no_false_convergence(x64):
    result = Centroid().solve(0, [3, 4], Ball([0, 0], 1), [0.6 - 1e-11, 0.8])
    assert result.status == Status.OPTIMAL
    assert result.lower_bound <= -5 <= result.value


def test_walls_give_the_barriers_gradient_and_a_safe_speed(x64):
    _, F0, F, x, _ = planted(0)
    A, v = np.random.default_rng(1).normal(size=(4, 6)), np.ones(6)
    b = A @ x + [1, 2, 3, 4]
    body = Spectrahedron(F0, F) & Polytope(A, b) & Ball(x + 0.1, 1)

    def barrier(y):
        determinant = jnp.linalg.det(-F0 - jnp.tensordot(y, F, 1))
        return -jnp.log(determinant * jnp.prod(b - A @ y) * (1 - jnp.sum((y - x - 0.1) ** 2)))

    normal, speed = body.walls(body.slack(jnp.asarray(x)))
    np.testing.assert_allclose(normal, jax.grad(barrier)(x), rtol=1e-9)
    assert 0.8 < speed(body.rate(jnp.asarray(v))) * body.chord(x, v)[1] < 1.5
    assert np.isnan(body.walls(body.slack(jnp.asarray(x + 9)))[0]).all()


def test_the_walks_centre_a_set_with_hundreds_of_near_walls(x64):
    """A billiard that met them one by one would need hundreds of reflections for each cut."""
    n = 200
    c = np.random.default_rng(0).uniform(1, 2, n)
    result = Centroid().solve(0, c, Polytope(-np.eye(n), np.zeros(n)), np.geomspace(0.01, 100, n))
    assert result.status == Status.OPTIMAL and result.lower_bound <= 0 <= result.value
    assert result.iterations < 60 and result.oracle_calls / result.iterations < n / 2


@pytest.mark.exhaustive
def test_three_cuts_with_each_hessian_take_fewer_hessians(x64):
    *data, optimum = planted(2, n=30, m=12)
    one, three = (solve(Centroid(cuts=cuts), 0, *data) for cuts in (1, 3))
    assert three.status == Status.OPTIMAL and three.iterations < 0.7 * one.iterations
    assert three.lower_bound <= optimum <= three.value <= optimum + 1e-7 * max(1, abs(optimum))


def test_float32_with_an_accelerators_settings():
    *data, optimum = planted(0)
    with as_accelerator(memory=2**20):
        result = solve(Centroid(), 0, *data)
    assert result.x.dtype == jnp.float32
    assert result.status == Status.OPTIMAL
    assert result.lower_bound <= optimum <= result.value + 1e-5


@pytest.mark.parametrize("solver", [Centroid(), RCP(), Annealing()])
def test_lowers_for_accelerators_without_callbacks(solver):
    with as_accelerator():
        exported = jax.export.export(
            jax.jit(lambda *data: solve(solver, 0, *data).x), platforms=["cuda", "tpu"]
        )(*map(jnp.asarray, planted(0)[:4]))
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


def test_rcp_meets_the_papers_figure_on_the_half_cross_polytope(x64):
    problem, solver = problems.half_cross_polytope(10), RCP(chains=1, steps=40)

    def run(key):
        return solver.solve(key, problem.c, problem.body, problem.x0, tol=1e-12, max_iterations=85)

    result = jax.vmap(run)(jax.random.split(jax.random.key(0), 5))
    assert np.median(result.value + 1) < 1e-6
    assert np.all(result.lower_bound <= -1)


@pytest.mark.parametrize("rounding", [True, "covariance"])
def test_rcp_converges_with_thousands_of_chains(rounding, x64):
    simplex = Polytope(np.vstack([-np.eye(3), np.ones(3)]), [0, 0, 0, 1])
    result = RCP(4096, 6, rounding).solve(0, [1, -2, 3], simplex, np.full(3, 0.2))
    assert result.status == Status.OPTIMAL
    assert result.lower_bound <= -2 <= result.value <= -2 + 2e-7


def bounds_at(objective, body, points):
    return jax.vmap(lambda x: dual_bound(objective, body, x, jnp.eye(len(x)))[0])(points)


def test_no_point_however_placed_proves_too_much():
    c, F0, F, x0, optimum = planted(1)
    rng = np.random.default_rng(0)
    spread = 10.0 ** rng.uniform(-12, 1, (400, 1))
    points = x0 - np.eye(6)[0] + spread * (np.eye(6)[0] + 0.1 * rng.normal(size=(400, 6)))
    bounds = in_float64(bounds_at, Linear(c, np.zeros(())), Spectrahedron(F0, F), points)
    assert not np.isnan(bounds).any()
    assert optimum - 1e-6 < bounds.max() <= optimum


@pytest.mark.parametrize(
    "make",
    [lambda: RCP(chains=0), lambda: RCP(steps=1.5), lambda: Centroid(rounding="newton")],
)
def test_bad_settings_are_named(make):
    with pytest.raises(ValueError, match=r"(chains|steps|rounding) must be"):
        make()
