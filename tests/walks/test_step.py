"""`Walk.warm_up` and its kernel: one step from exact draws must give exact draws."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrcp import Affine, Ball, Billiard, Box, Gaussian, Walk
from jaxrcp.sampling.choices import WALKS

COUNT = 20_000
# Some tens of p-values are tested.
LEAST_P = 1e-5
CUBE = Box(0, np.ones(3))
slow = pytest.mark.exhaustive


class Independent(Walk):
    """A user's walk whose proposals are about the origin of the rounded coordinates."""

    acceptance = None

    def move(self, key, x, body, target):
        proposal_key, level_key = jax.random.split(key)
        y = 2 * jax.random.normal(proposal_key, x.shape, x.dtype)
        gain = target.log_density(y) - target.log_density(x) + (y @ y - x @ x) / 8
        accept = body.contains(y) & (gain > -jax.random.exponential(level_key))
        return jnp.where(accept, y, x), accept


class Biased(Walk):
    """It proposes anew until it is inside, and so it shuns the walls."""

    acceptance = None

    def move(self, key, x, body, target):
        y = x + jax.random.normal(key, (8, len(x)), x.dtype)
        inside = jax.vmap(body.contains)(y)
        return jnp.where(inside.any(), y[inside.argmax()], x), True


# Each law is a body, a target, exact draws, and their distribution function.


def shifted_box(rng):
    """It does not hold the centre of the cube."""
    law = stats.uniform([0.6, 0, -0.5], [0.7, 0.4, 2])
    return Box(*law.support()), None, law.rvs((COUNT, 3), rng), law.cdf


def gaussian(rng):
    law = stats.truncnorm(1, 3, -0.5, 0.5)
    return CUBE, Gaussian(np.full(3, -0.5), 0.25), law.rvs((COUNT, 3), rng), law.cdf


def steep(rng):
    law = stats.beta(0.5, 1)
    return CUBE, lambda x: -0.5 * jnp.log(x).sum(), law.rvs((COUNT, 3), rng), law.cdf


def ball(rng):
    x = rng.normal(size=(COUNT, 5))
    x = x[:, :3] / np.linalg.norm(x, axis=1, keepdims=True)
    return Ball(np.zeros(3), 1), None, x, stats.beta(2, 2, -1, 2).cdf


def simplex(rng):
    weights = np.array([1, 2, 0.5])
    body, x = Box(0, np.full(3, 9)) & Affine([weights], [1]), rng.dirichlet(np.ones(3), COUNT)
    return body, None, x / weights, lambda x: stats.beta(1, 2).cdf(x * weights)


ALL_WALKS = {**WALKS, "own": Independent}


@functools.cache
def tuned(walk, dtype, body):
    return ALL_WALKS[walk]().warm_up(0, body, np.full(3, 1 / 3, dtype))


def least_p(name, law, dtype="float32", warm=CUBE, **changes):
    body, target, x, cdf = law(np.random.default_rng(0))
    with jax.enable_x64(dtype == "float64"):
        kernel = tuned(name, dtype, warm)[0].replace(**changes)
        step = jax.jit(jax.vmap(lambda k, key, x: k.step(key, x, body, target), (None, 0, 0)))
        y = np.asarray(step(kernel, jax.random.split(jax.random.key(1), COUNT), x.astype(dtype)))
    assert y.dtype == dtype and np.isfinite(y).all()
    assert np.mean(np.abs(y - x).max(1) > 1e-3) > 0.1
    return stats.kstest(cdf(y.astype(float)), "uniform").pvalue.min()


USUAL = [
    ("billiard", shifted_box),
    ("billiard", steep),
    ("coordinate", shifted_box),
    ("coordinate", simplex),
    ("hit_and_run", gaussian),
    ("own", shifted_box),
]


@pytest.mark.parametrize(
    ("walk", "law"),
    [
        (walk, law) if (walk, law) in USUAL else pytest.param(walk, law, marks=slow)
        for walk in ALL_WALKS
        for law in (shifted_box, gaussian, steep, ball, simplex)
    ],
)
def test_a_step_keeps_a_law_that_it_was_not_tuned_for(walk, law):
    assert least_p(walk, law) > LEAST_P


@slow
@pytest.mark.parametrize("walk", ALL_WALKS)
@pytest.mark.parametrize("law", [simplex, shifted_box])
def test_equalities_may_change_or_go(walk, law):
    warm = CUBE & Affine([[1, 1, 1]], [1])
    assert least_p(walk, law, "float64", warm) > LEAST_P


def test_the_test_catches_a_biased_walk():
    assert least_p("own", shifted_box, walk=Biased(1.0, 4)) < LEAST_P


def test_a_gibbs_sampler_changes_the_body_and_the_target():
    # The density is exp(-s sum(x)) on 0 < x < s < 1, so that of s is ((1 - exp(-s^2)) / s)^3.
    def sweep(state, key):
        (x, s), (first, second) = state, jax.random.split(key)
        x = kernel.step(first, x, Box(0, s * jnp.ones(3)), lambda x: -s * x.sum())
        low, high = jnp.exp(-x.sum()), jnp.exp(-x.sum() * x.max())
        s = -jnp.log(jax.random.uniform(second, minval=low, maxval=high)) / x.sum()
        return (x, s), s

    kernel, x = tuned("hit_and_run", "float32", CUBE)
    keys = jax.random.split(jax.random.key(1), (32, 600))
    s = jax.vmap(lambda keys: jax.lax.scan(sweep, (x, jnp.ones(())), keys)[1])(keys)
    means, grid = np.asarray(s)[:, 100:].mean(1), np.linspace(0.0005, 0.9995, 1000)
    exact = np.average(grid, weights=(np.expm1(-(grid**2)) / grid) ** 3)
    assert abs(means.mean() - exact) < 4.5 * stats.sem(means)


def test_a_start_outside_is_nan_or_an_error_unless_that_is_round_off():
    kernel, _ = tuned("coordinate", "float32", CUBE)
    x = np.full((4, 3), 0.5, "float32")
    x[:, 0] = 1, 1 + 2e-7, 1.01, np.nan
    y = np.asarray(jax.vmap(lambda x: kernel.step(0, x, CUBE))(x))
    assert np.all((y[:2] > 0) & (y[:2] < 1)) and np.isnan(y[2:]).all()
    with pytest.raises(ValueError, match="inside the body"):
        kernel.step(0, x[2], CUBE)
    with pytest.raises(ValueError, match="the kernel has 3"):
        kernel.step(0, [0.5], Box(0, [1]))


@slow
def test_round_off_does_not_build_up_across_an_equality():
    body = CUBE & Affine([[1, 1, 1]], [1])
    kernel, x = Billiard().warm_up(0, body, np.full(3, 1 / 3))
    keys = jax.random.split(jax.random.key(0), 200_000)
    x = np.asarray(jax.lax.scan(lambda x, key: (kernel.step(key, x, body),) * 2, x, keys)[1])
    assert np.abs(x.sum(1) - 1).max() < 1e-6 and abs(x[-50_000:, 0].var() - 1 / 18) < 0.003
    assert np.isnan(jax.jit(kernel.step)(keys[0], x[0] / 2, body)).all()


def test_a_function_is_read_afresh_at_each_step():
    kernel, x = tuned("hit_and_run", "float32", CUBE)
    kernel = kernel.replace(walk=kernel.walk.replace(thin=200))
    centre = np.zeros(3)

    def target(x):
        return -1e4 * jnp.sum((x - centre) ** 2)

    for place in (0.2, 0.8):
        centre = np.full(3, place)
        np.testing.assert_allclose(x := kernel.step(0, x, CUBE, target), place, atol=0.05)
