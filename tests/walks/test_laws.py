"""One statistical suite for every walk, on bodies whose laws are known.

Each law turns draws into columns that are uniform on (0, 1) if, and only if, all is well. Chains
are independent, so the scatter of their means gives standard errors without any estimate of ESS.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrcp import (
    Affine,
    Ball,
    Billiard,
    Body,
    Boltzmann,
    Box,
    Gaussian,
    Oracle,
    Polytope,
    Spectrahedron,
    Walk,
    minimize,
    sample,
)
from jaxrcp.runtime import as_accelerator
from jaxrcp.sampling.choices import WALKS

CHAINS, DRAWS = 64, 600
# About 600 statistics are tested, each with 63 degrees of freedom.
BOUND = 4.8
N = 6


def box():
    widths = np.array([1e-3, 1, 1e3])
    return Box(0, widths), None, lambda x: x / widths


def simplex():
    body = Polytope(np.vstack([-np.eye(5), np.ones(5)]), np.eye(6)[-1])
    return body, None, lambda x: np.dstack([stats.beta(1, 5).cdf(x), x.sum(-1) ** 5])


def ball():
    def columns(x):
        marginal = stats.beta((N + 1) / 2, (N + 1) / 2, -1, 4).cdf(x)
        return np.dstack([marginal, (np.linalg.norm(x - 1, axis=-1) / 2) ** N])

    return Ball(np.ones(N), 2), None, columns


def gauge_power(F0, F, x):
    whitener = np.linalg.inv(np.linalg.cholesky(-F0))
    return np.linalg.eigvalsh(np.tensordot(x, whitener @ F @ whitener.T, 1))[..., -1:] ** len(F)


def correlation_matrices():
    F = np.zeros((N, 4, 4))
    F[np.arange(N), *np.triu_indices(4, 1)] = -1
    F += F.mT

    def columns(x):
        return np.dstack([stats.beta(2, 2, -1, 2).cdf(x), gauge_power(-np.eye(4), F, x)])

    return Spectrahedron(-np.eye(4), F), None, columns


def random_lmi():
    rng = np.random.default_rng(0)
    root, F = rng.normal(size=(4, 4)), rng.normal(size=(N, 4, 4))
    F0, F = -root @ root.T - np.eye(4), F + F.mT
    F -= np.einsum("kii->k", F)[:, None, None] * np.eye(4) / 4  # traceless, and so bounded
    return Spectrahedron(F0, F), None, lambda x: gauge_power(F0, F, x)


def truncated_gaussian():
    lower, upper, deviation = np.array([-1, 0, 40.0]), np.array([4, 1, 41.0]), np.array([2, 0.3, 1])
    law = stats.truncnorm(lower / deviation, upper / deviation, scale=deviation)
    return Box(lower, upper), Gaussian(np.zeros(3), deviation**2), law.cdf


def boltzmann():
    theta = np.array([-1e6, 1e-12, 3])
    return Box(0, np.ones(3)), Boltzmann(theta), lambda x: np.expm1(theta * x) / np.expm1(theta)


def log_density():
    def target(x):
        return jnp.sum(2 * jnp.log(x) + jnp.log1p(-x))

    return Box(0, np.ones(3)), target, stats.beta(3, 2).cdf


def membership_only():
    body = Oracle(lambda x: jnp.abs(x).sum() <= 1, np.full(3, 0.3), 1000)
    return body, None, lambda x: np.dstack([stats.beta(1, 3).cdf(abs(x)), abs(x).sum(-1) ** 3])


def skewed_box():
    """Turned, and with widths from 1e-6 to 1e4."""
    rng = np.random.default_rng(0)
    A = np.linalg.qr(rng.normal(size=(N, N)))[0] / np.geomspace(1e-6, 1e4, N)[:, None]
    return Polytope(np.vstack([A, -A]), np.repeat([1, 0], N)), None, lambda x: x @ A.T


def skewed_oracle():
    A = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0] / [[1e-4], [1], [1e2]]
    body = Oracle(lambda x: jnp.all(jnp.abs(A @ x) <= 1), np.zeros(3), 1e4)
    return body, None, lambda x: (x @ A.T + 1) / 2


def dirichlet():
    """Flat, and with a pole on every wall."""
    body = Box(0, np.ones(4)) & Affine([np.ones(4)], [1])
    return body, lambda x: -0.3 * jnp.log(x).sum(), stats.beta(0.7, 2.1).cdf


def half_space():
    """Unbounded, and with whole lines in it."""

    def columns(x):
        along, across = (x[..., 0] + x[..., 1]) / 2**0.5, (x[..., 0] - x[..., 1]) / 2**0.5
        return np.dstack([stats.halfnorm.cdf(along), stats.norm.cdf(across)])

    return Polytope([[-1, -1]], [0]), Gaussian([0, 0], 1), columns


def singular_gaussian():
    """Three coordinates that follow from two normal variables, of which the first is positive."""
    root, mean = np.array([[1.0, 0], [1, 2], [-3, 1e3]]), np.array([0.0, 5, 7])

    def columns(x):
        z = (x - mean) @ np.linalg.pinv(root).T
        np.testing.assert_allclose(z @ root.T + mean, x, atol=1e-8)
        return np.dstack([stats.halfnorm.cdf(z[..., 0]), stats.norm.cdf(z[..., 1])])

    return Polytope([[-1, 0, 0]], [0]), Gaussian(mean, root @ root.T), columns


def worst_score(law, walk, **options):
    body, target, columns = law()
    samples = sample(body, 1, CHAINS, DRAWS, walk, target, **options)
    assert samples.failures <= 1e-3 * samples.x[..., 0].size
    return score(columns(samples.x))


def score(u):
    """The most standard errors by which a moment or a tail of any column is off."""
    errors = np.dstack([u - 0.5, (u - 0.5) ** 2 - 1 / 12, (u < 0.05) - 0.05, (u > 0.95) - 0.05])
    means = errors.mean(1)
    return np.abs(means.mean(0) / stats.sem(means)).max()


LAWS = [box, simplex, ball, correlation_matrices, random_lmi, truncated_gaussian]
# Every run takes the billiard through all the laws, and each other walk through these.
MAIN_LAWS = [simplex, random_lmi, truncated_gaussian]


@pytest.mark.parametrize(
    ("walk", "law"),
    [
        (walk, law)
        if walk == "billiard" or law in MAIN_LAWS
        else pytest.param(walk, law, marks=pytest.mark.exhaustive)
        for walk in WALKS
        for law in LAWS
    ],
)
def test_every_walk_has_the_right_law(walk, law):
    assert worst_score(law, walk) < BOUND


@pytest.mark.parametrize(
    ("law", "walk"),
    [
        (boltzmann, "hit_and_run"),
        (boltzmann, "billiard"),
        (log_density, "hit_and_run"),
        (log_density, "billiard"),
        (membership_only, "auto"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*moves diverged")
def test_other_targets_and_bodies(law, walk):
    assert worst_score(law, walk) < BOUND


def test_a_singular_covariance_keeps_the_draws_in_its_span():
    assert worst_score(singular_gaussian, "auto") < BOUND


def steep_density():
    return Box(0, np.ones(2)), lambda x: -0.5 * jnp.log(x).sum(), np.sqrt


@pytest.mark.parametrize(
    ("law", "walk"),
    [
        *((random_lmi, walk) for walk in WALKS),
        (truncated_gaussian, "auto"),
        pytest.param(steep_density, "auto", marks=pytest.mark.exhaustive),
        (membership_only, "auto"),
    ],
)
def test_the_accelerator_path(law, walk):
    """Float32, loops of fixed length, checks on the device, and chains in chunks."""
    with as_accelerator(memory=2**19):
        assert worst_score(law, walk) < BOUND


class Misjudged(Body):
    """A body that reports the way to each wall with an error."""

    body: Body
    share: float
    trouble: float

    @property
    def dim(self):
        return self.body.dim

    def slack(self, x):
        return self.body.slack(x)

    def rate(self, v):
        return self.body.rate(v)

    def hit(self, slack, rate):
        t, normal = self.body.hit(slack, rate)
        is_troubled = normal[0] > self.trouble * jnp.linalg.norm(normal)
        return self.share * t, jnp.where(is_troubled, jnp.nan, normal)


class Faulty(Billiard):
    share: float = 1.0
    trouble: float = 2.0

    def step(self, key, chain, body, target):
        return super().step(key, chain, Misjudged(body, self.share, self.trouble), target)


def test_the_suite_catches_a_billiard_that_stops_short():
    assert worst_score(random_lmi, Faulty(share=0.995)) > BOUND


def test_failed_moves_are_counted_and_bring_no_bias():
    body, _, columns = random_lmi()
    samples = sample(body, 1, CHAINS, DRAWS, Faulty(trouble=0.85))
    means = columns(samples.x).mean((1, 2))
    assert samples.failures > 100
    assert abs(means.mean() - 0.5) < BOUND * stats.sem(means)


class Metropolis(Walk):
    """A walk as a user would add it."""

    def move(self, key, x, body, target):
        step_key, level_key = jax.random.split(key)
        y = x + self.scale * jax.random.normal(step_key, x.shape, x.dtype) / len(x) ** 0.5
        gain = target.log_density(y) - target.log_density(x)
        accept = body.contains(y) & (gain > -jax.random.exponential(level_key))
        return jnp.where(accept, y, x), accept


def test_a_walk_from_outside():
    assert worst_score(truncated_gaussian, Metropolis()) < BOUND


def pure_score(law, walk, dtype):
    body, target, columns = law()
    x0 = minimize(np.zeros(body.dim), body).x.astype(dtype)
    with jax.enable_x64(dtype == "float64"):
        keys = jax.random.split(jax.random.key(1), CHAINS)
        x = jax.jit(jax.vmap(lambda key: walk.sample(key, body, x0, DRAWS, target)))(keys)
    assert x.shape == (CHAINS, DRAWS, body.dim) and x.dtype == dtype
    return score(columns(np.asarray(x, float)))


PURE = [
    ("billiard", skewed_box, "float64"),
    ("coordinate", simplex, "float32"),
]
MORE_PURE = [
    ("billiard", random_lmi, "float32"),
    ("hit_and_run", skewed_oracle, "float64"),
    ("own", truncated_gaussian, "float64"),
    *((walk, law, "float64") for walk in WALKS for law in (*LAWS, skewed_box)),
    *(
        (walk, law, "float64")
        for walk in ("billiard", "hit_and_run")
        for law in (boltzmann, log_density, half_space)
    ),
    *((walk, membership_only, "float32") for walk in ("hit_and_run", "coordinate", "ball")),
    *(("billiard", law, "float32") for law in (box, truncated_gaussian, half_space, log_density)),
    ("billiard", dirichlet, "float64"),
]


@pytest.mark.parametrize(
    ("walk", "law", "dtype"),
    [
        *PURE,
        *(
            pytest.param(*case, marks=pytest.mark.exhaustive)
            for case in MORE_PURE
            if case not in PURE
        ),
    ],
)
def test_a_pure_chain_has_the_right_law(walk, law, dtype):
    assert pure_score(law, {**WALKS, "own": Metropolis}[walk](), dtype) < BOUND


@pytest.mark.exhaustive
def test_the_suite_catches_a_pure_billiard_that_stops_short():
    assert pure_score(random_lmi, Faulty(share=0.995), "float64") > BOUND
