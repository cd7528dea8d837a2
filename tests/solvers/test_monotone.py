import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import jaxrcp as rcp
from jaxrcp import Status, problems
from jaxrcp.runtime import as_accelerator, compiled
from jaxrcp.walks.exchange import ExchangeWalk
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
    walk = GridWalk(c, anchor, np.zeros(2), 20.0, 0.8, 1.0, np.array([3.0, 2.0]))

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


def _exchange(c, beta, needs, misses, steps, chains, accelerated):
    """The ends of so many walks from the stock that meets every scenario, and their cheapest."""

    def run(key):
        walk = ExchangeWalk.of(c, beta, needs, jnp.int32(misses), accelerated)
        return walk.run(key, needs.max(1), steps)

    return jax.device_get(jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), chains)))


@pytest.mark.parametrize("accelerated", [False, True])
def test_the_exchange_walk_has_the_boltzmann_law_on_corners(accelerated):
    # Each scenario leads in a coordinate of its own, so every choice of two gives its own corner.
    # The first three lead in further coordinates, which must not make them likelier to be drawn.
    rng = np.random.default_rng(0)
    needs = rng.random((9, 5)) + 1.5 * np.eye(5)[[0, 1, 2, 3, 4, 0, 0, 1, 2]]
    c, beta, chains = rng.uniform(0.5, 1, 9), 0.8, 8000
    corners = np.array([needs[:, kept].max(1) for kept in itertools.combinations(range(5), 3)])
    expected = np.exp(-beta * corners @ c) / np.exp(-beta * corners @ c).sum()
    ends, _ = _exchange(c, beta, needs, 2, 40, chains, accelerated)
    found = (ends[:, None] == corners).all(2).mean(0)
    assert found.sum() == pytest.approx(1)
    assert (np.abs(found - expected) < 4.5 * np.sqrt(expected / chains)).all()


@pytest.mark.parametrize(
    ("misses", "accelerated"), [(0, False), (31, False), (32, False), (69, False), (32, True)]
)
def test_a_cold_exchange_walk_finds_the_quantile_of_nested_scenarios(misses, accelerated):
    # The counts lie on both sides of the end of a word in the walk's table.
    sizes = np.random.default_rng(0).permutation(70) + 1.0
    needs = np.outer([1.0, 2.0], sizes)
    ends, bests = _exchange(np.ones(2), 1e3, needs, misses, 5000, 2, accelerated)
    assert (ends == bests).all() and (ends == np.array([1, 2]) * (70 - misses)).all()


def _least_cost(c, needs, misses, lower=0):
    """By a mixed-integer program in the stocks and a flag for each scenario that is dropped."""
    n, scenarios = needs.shape
    flags = scipy.sparse.vstack([scipy.sparse.diags_array(row) for row in needs])
    meets = scipy.sparse.hstack([scipy.sparse.kron(np.eye(n), np.ones((scenarios, 1))), flags])
    is_flag = np.arange(n + scenarios) >= n
    return scipy.optimize.milp(
        np.append(c, np.zeros(scenarios)),
        integrality=is_flag,
        bounds=(np.where(is_flag, 0, lower), np.where(is_flag, 1, np.inf)),
        constraints=[(meets, needs.ravel(), np.inf), (1.0 * is_flag, 0, misses)],
        options={"mip_rel_gap": 0},
    ).fun


def _demands(family):
    rng = np.random.default_rng(2)
    noise = rng.normal(size=(60, 6))
    if family == "correlated":
        return 100 + 10 * (noise + rng.normal(size=(60, 1)))
    if family == "heavy-tailed":
        return 100 * np.exp(noise)
    return rng.poisson(10, (60, 6)) * 1.0


PRICES = np.linspace(1, 3, 6)


@pytest.mark.parametrize("family", ["correlated", "heavy-tailed", "tied"])
def test_scenarios_are_dropped_as_well_as_by_a_mixed_integer_program(family):
    demands = _demands(family)
    body = rcp.ChanceConstraint(demands, 0.9)
    result = rcp.minimize(PRICES, body, method="monotone")
    assert result.status in (Status.CONVERGED, Status.STALLED) and body.contains(result.x)
    assert result.value == pytest.approx(_least_cost(PRICES, demands.T, 6), rel=1e-6)


def test_a_recurring_bulk_order_is_dropped_though_no_single_drop_saves_anything():
    demands = _demands("correlated")
    demands[:12, 2] = 1000
    result = rcp.minimize(PRICES, rcp.ChanceConstraint(demands, 0.8), method="monotone", tol=0.01)
    assert result.value == pytest.approx(PRICES @ demands[12:].max(0))


def test_chains_that_end_at_corners_of_different_costs_do_not_pass_for_convergence():
    # Either order can be dropped, and no exchange leads from one choice to the other.
    demands = _demands("correlated")
    demands[:12, 2], demands[12:24, 3] = 1000, 1000
    result = rcp.minimize(PRICES, rcp.ChanceConstraint(demands, 0.8), method="monotone", tol=0.01)
    assert result.status == Status.STALLED
    assert result.value == pytest.approx(PRICES @ np.delete(demands, slice(12, 24), 0).max(0))


def test_corners_are_walked_on_a_mesh_of_devices():
    demands = _demands("correlated")
    body = rcp.ChanceConstraint(demands, 0.9)
    result = rcp.minimize(PRICES, body, method="monotone", tol=1e-3, devices=jax.devices())
    assert result.value == pytest.approx(_least_cost(PRICES, demands.T, 6), rel=1e-3)


def test_corners_keep_to_a_lower_bound_that_cuts_off_the_optimum():
    demands = _demands("tied")
    result = rcp.minimize(PRICES, rcp.ChanceConstraint(demands, 0.9), method=rcp.Monotone(16))
    assert result.status == Status.STALLED
    assert result.value == pytest.approx(_least_cost(PRICES, demands.T, 6, lower=16), rel=1e-6)


def test_a_batch_of_scenario_sets_is_solved_in_float32_with_an_accelerators_settings():
    def least(demands):
        body = rcp.ChanceConstraint(demands, 0.9)
        return _solve(rcp.Monotone(chains=32), PRICES, body, body.inner_point()).value

    batch = np.stack([_demands("correlated"), _demands("heavy-tailed")])
    with jax.enable_x64(False), as_accelerator(memory=2**16):
        values = np.asarray(jax.jit(jax.vmap(least))(batch))
    assert values.dtype == np.float32
    assert values == pytest.approx([_least_cost(PRICES, each.T, 6) for each in batch], rel=1e-3)


@pytest.mark.parametrize("probability", [1, 0.98, 0.5])
def test_one_stock_is_a_quantile_whether_few_or_many_scenarios_are_missed(probability):
    demands = np.random.default_rng(0).uniform(50, 150, (200, 1))
    body = rcp.ChanceConstraint(demands, probability)
    result = rcp.minimize([2], body, method="monotone", tol=1e-3)
    quantile = np.quantile(demands, probability, method="inverted_cdf")
    assert result.status == Status.CONVERGED and 1 <= result.x[0] / quantile <= 1.001
