import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp import Status, problems
from jaxrcp.runtime import compiled
from jaxrcp.walks.grid import GridWalk

pytestmark = pytest.mark.usefixtures("x64")


def _solve(solver, c, body, x0):
    return solver.solve(0, c, body, x0, tol=0.01)


def test_algorithms_a_b_and_c_come_within_one_per_cent():
    problem = problems.independent_demands(4)
    mean = problem.data["mean"]
    # Zero bounds are Algorithm A, and share their program with C.
    for solver in (rcp.Monotone(0 * mean), rcp.Monotone(mean), rcp.Monotone(mean, 0.01)):
        result = compiled(_solve, True, True)(solver, problem.c, problem.body, problem.x0)
        assert result.status == Status.CONVERGED and result.lower_bound == -np.inf
        assert 0 <= result.value / problem.optimum - 1 < 0.01


def test_a_lower_bound_that_cuts_off_the_optimum_does_not_pass_for_convergence():
    problem = problems.independent_demands(4)
    solver = rcp.Monotone(problem.x0 * [0.7, 0, 0, 0])
    result = compiled(_solve, True, True)(solver, problem.c, problem.body, problem.x0)
    assert result.status == Status.STALLED and result.value > 1.01 * problem.optimum


def test_correlated_demand_is_served_on_fresh_draws():
    problem = problems.component_commonality(3, 2, 2000, 0.9, confidence=0.99)
    result = rcp.minimize(problem.c, problem.body, method="monotone", tol=0.01)
    mean, covariance, usage = (problem.data[key] for key in ("mean", "covariance", "usage"))
    fresh = np.random.default_rng(5).multivariate_normal(mean, covariance, 100_000)
    assert result.status == Status.CONVERGED
    assert 0.9 < (fresh @ usage.T <= result.x).all(1).mean() < 0.95


def test_the_grid_walk_has_the_papers_density():
    body, c, anchor = rcp.Polytope([[-1, -2]], [-6]), np.array([1.0, 1.0]), np.array([9.0, 9.0])
    walk = GridWalk(c, anchor, np.zeros(2), 20.0, 0.8, 1.0, 2.0)

    def run(key):
        def move(x, key):
            return walk.step(key, x, body)[0], None

        return jax.lax.scan(move, jnp.array([3.0, 3.0]), jax.random.split(key, 300))[0]

    points = np.asarray(jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 4000)))
    grid = np.stack(np.meshgrid(np.arange(40.0), np.arange(40.0)), -1).reshape(-1, 2)

    def features(x):
        gauge = (anchor - x) @ [1, 2] / (anchor @ [1, 2] - 6)
        return np.column_stack([x, gauge > 1, np.maximum(gauge - 1, 0)])

    density = np.exp(-20 * features(grid)[:, 3] - 0.8 * grid @ c)
    expected, found = density @ features(grid) / density.sum(), features(points)
    assert (np.abs(found.mean(0) - expected) < 4 * found.std(0) / len(found) ** 0.5).all()
