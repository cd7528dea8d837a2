"""RCP and annealing on bodies with a barrier, whose chains live on."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jaxrcp as rcp
from jaxrcp import Status
from jaxrcp.runtime import DeviceLayout, as_accelerator, compiled
from jaxrcp.solvers.annealing.barrier import BarrierAnnealing
from jaxrcp.solvers.ensemble.chains import Ensemble, Walker
from jaxrcp.solvers.ensemble.solver import Descent
from jaxrcp.solvers.rcp.barrier import BarrierRCP

each_loop = pytest.mark.parametrize("kind", [rcp.RCP, rcp.Annealing])
each_walk = pytest.mark.parametrize("walk", ["billiard", "hit_and_run"])
exhaustive = pytest.mark.exhaustive


def planted(n, m, seed=0):
    """An SDP with a known optimum: complementary slack and dual matrices at a random point."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(m, m)))[0]
    slack, dual = (half @ half.T for half in np.split(basis, 2, axis=1))
    F, best = rng.normal(size=(n, m, m)), rng.normal(size=n)
    F = F + F.mT
    F[0] = -np.eye(m)
    c = -np.tensordot(F, dual)
    body = rcp.Spectrahedron(-slack - np.tensordot(best, F, 1), F)
    return c, body, best + np.eye(n)[0], c @ best


def assert_proven(result, optimum, tol=1e-7):
    assert result.status == Status.OPTIMAL
    assert result.lower_bound <= optimum <= result.value <= optimum + tol * max(1, abs(optimum))


@each_loop
@pytest.mark.parametrize("walk", ["billiard", pytest.param("hit_and_run", marks=exhaustive)])
def test_a_hundred_variables_are_solved_and_proven_by_the_loop_itself(kind, walk):
    c, body, x0, optimum = planted(100, 24)
    result = rcp.minimize(c, body, method=kind(walk=walk), x0=x0, tol=1e-6)
    assert_proven(result, optimum, 1e-6)
    assert result.method == kind.name and body.contains(result.x)
    # A bound that came only after the run would stand in the last entry alone.
    assert result.value - result.history.lower_bound[-2] < 1e-3 * abs(optimum)


def _solve(solver, c, A, b, x0):
    return solver.solve(0, c, rcp.Polytope(A, b), x0)


# The rows of an orthant in four dimensions, and sixty more.
ROWS = np.vstack([-np.eye(4), np.random.default_rng(0).uniform(-1, -0.5, (60, 4))])


@each_loop
@each_walk
def test_hard_polytopes(kind, walk, x64):
    def solve(c, A=ROWS, offset=1.0, x0=(1.0, 1, 1, 1)):
        b = np.append(np.zeros(4), np.full(60, offset))
        arrays = (np.array(each, float) for each in (c, A, b, x0))
        return compiled(_solve, True, True)(kind(walk=walk), *arrays), b

    c = [1, 2, 3, 4]
    # Redundant rows near the optimum push the barrier's centre away from the centre of gravity.
    assert 0 <= solve(c, offset=1e-3)[0].value <= 1e-7
    assert_proven(solve(c, x0=[1e-9, 1e3, 1e-6, 1])[0], 0)
    # The optimum is a whole face, along which the set is unbounded.
    assert 0 <= solve([1, 1, 0, 0])[0].value <= 1e-7
    assert solve([0, 0, 0, 0])[0].status == Status.CONVERGED
    ray = solve([1, 1, -9, 1])[0]
    assert ray.status == Status.UNBOUNDED and (ROWS @ ray.ray).max() < 0 > ray.ray @ np.array(
        [1, 1, -9, 1]
    )
    A = np.vstack([ROWS[:4], -ROWS[4:]]) * [1e-6, 1, 1e3, 1e6]
    result, b = solve(c := np.array([-1e-6, -1, -1e3, 1e6]), A, 9.0, [1e6, 1, 1e-3, 1e-6])
    assert_proven(result, scipy.optimize.linprog(c, A, b).fun - 1e-12, 2e-7)


@each_loop
@exhaustive
def test_sparse_matrices_are_walked_without_a_rounding(kind):
    problem = rcp.problems.max_cut(210)
    reference = rcp.minimize(problem.c, problem.body, method="interior_point", tol=1e-9)
    result = rcp.minimize(problem.c, problem.body, method=kind.name, tol=1e-4)
    assert_proven(result, reference.value, 1e-4)


@each_loop
@exhaustive
def test_more_chains_need_fewer_moves(kind):
    c, body, x0, optimum = planted(30, 12)
    moves = {}
    for chains in (16, 1024):
        with as_accelerator():
            result = rcp.minimize(c, body, method=kind(chains), x0=x0, tol=1e-6)
        assert_proven(result, optimum, 1e-6)
        moves[chains] = result.oracle_calls / chains
    assert moves[1024] < 0.7 * moves[16]


@each_loop
@exhaustive
def test_a_batch_in_float32(kind):
    c = np.random.default_rng(0).normal(size=(5, 3)).astype(np.float32)
    ball = rcp.Ball(np.zeros(3), 1)
    result = jax.vmap(lambda c: kind().solve(0, c, ball, jnp.zeros(3)))(c)
    assert result.value.dtype == jnp.float32 and (result.status == Status.OPTIMAL).all()
    np.testing.assert_allclose(result.value, -np.linalg.norm(c, axis=1), rtol=2e-4)


N, CHAINS = 20, 256


def descent_in_an_orthant(solver, points, level, allowance, count, is_billiard=True):
    """The ensemble, level and sampled heights after each walk. The height is `sum(z) / sqrt(N)`."""
    body, uphill = rcp.Polytope(-np.eye(N), np.zeros(N)), jnp.full(N, N**-0.5)
    settings = {"is_billiard": is_billiard, "steps": 8, "layout": DeviceLayout()}
    walker = Walker(body, uphill, *jnp.array([2.0, 0.5]), **settings)
    ensemble = Ensemble.at_zero(CHAINS, uphill).replace(points=points, centre=points.mean(0))

    def advance(now, key):
        now, walked = solver.advance(key, now)
        return now, (now.ensemble, now.level, walked.heights)

    first = Descent(walker, ensemble, *jnp.array([level, 0, allowance, 0, 0]))
    keys = jax.random.split(jax.random.key(0), count)
    return jax.device_get(jax.jit(lambda first: jax.lax.scan(advance, first, keys)[1])(first))


def test_rcp_cuts_at_a_sampled_point_and_keeps_its_chains_under_the_cut(x64):
    simplex = np.random.default_rng(0).dirichlet(np.ones(N + 1), CHAINS)[:, 1:]
    ensembles, levels, heights = descent_in_an_orthant(BarrierRCP(), simplex, N**-0.5, 1, 10)
    assert (np.diff(levels) < 0).all()
    for points, level, sampled in zip(ensembles.points, levels, heights, strict=True):
        assert level in sampled and (sampled < level).mean() < 0.25
        assert points.min() > 0 and points.sum(1).max() / N**0.5 < level


@each_walk
def test_annealing_brings_its_chains_to_the_boltzmann_law_and_keeps_them_there(walk, x64):
    """There the coordinates are independent and exponential, with the mean `sqrt(N) T`."""
    is_billiard = walk == "billiard"
    count, start = 300 if is_billiard else 1500, np.full((CHAINS, N), 0.3)
    ensembles, levels, _ = descent_in_an_orthant(
        BarrierAnnealing(), start, N**-0.5, 0.3 / count, count, is_billiard
    )
    assert levels[-1] == pytest.approx(np.exp(-0.3) * N**-0.5)
    scaled = (ensembles.points / (N**0.5 * levels[:, None, None]))[count // 2 :]
    # From key to key these vary by 0.005 and 0.007. Short flights add a bias of 0.01 and 0.02.
    assert scaled.mean() == pytest.approx(1, abs=0.03)
    assert scaled.std() == pytest.approx(1, abs=0.05)


def test_annealing_reheats_chains_that_are_far_above_their_temperature(x64):
    _, levels, _ = descent_in_an_orthant(BarrierAnnealing(), np.ones((CHAINS, N)), 1e-6, 0.1, 20)
    assert levels[-1] > 3e-6


DISC = rcp.Ball([0, 0], 1)
DIAMOND = rcp.Oracle(lambda x: abs(x).sum() <= 1, [0, 0], 2)
REFUSALS = {
    "walk must be": lambda: rcp.RCP(walk="ball"),
    "walk must be 'auto'": lambda: rcp.Annealing(walk=rcp.Billiard()),
    "rounding must be": lambda: rcp.RCP(rounding="barrier"),
    "takes no billiard": lambda: rcp.Annealing(algorithm=3, walk="billiard"),
    "chords and normals": lambda: rcp.RCP(walk="billiard").solve(0, [1, 1], DIAMOND, [0, 0]),
    "a linear objective": lambda: rcp.Annealing(walk="billiard").solve(0, jnp.sum, DISC, [0, 0]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_walk_that_cannot_run_is_named(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()
