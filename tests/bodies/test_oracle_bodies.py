"""What is particular to the bodies that an interior-point solver cannot take."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats

import jaxrcp as rcp
from jaxrcp.runtime import compiled
from jaxrcp.walks import Chain, move_along


def test_a_host_oracle_is_called_in_float64_and_only_as_often_as_is_counted():
    asked = []

    def contains(x):
        asked.append(x)
        return np.abs(x).sum() <= 1

    def move(key):
        chain = Chain.at(body, jnp.array([0.1, 0.2]))
        return move_along(key, chain, jnp.array([1.0, 1.0]), body, width=50.0)[0]

    body = rcp.Oracle(contains, [0, 0], 5, host=True)
    asked.clear()
    with jax.enable_x64(True):
        chains = jax.device_get(jax.jit(jax.vmap(move))(jax.random.split(jax.random.key(0), 64)))
    assert len(asked) == chains.calls.sum() < 64 * chains.calls.max() / 2
    assert np.linalg.norm(asked, axis=1).max() <= 5
    np.testing.assert_allclose(np.diff(asked), 0.1, atol=1e-14)


def awkward(x):
    """Each coordinate has its own trouble for a root finder."""
    return jnp.array(
        [
            jnp.exp(1e9 * x[0]) - 2,  # steep, and overflows at the first trial
            (x[1] / 1e12) ** 10 - 1,  # flat at the start, and far away
            -jnp.log(x[2] + 1) - 20,  # NaN just beyond its root
            jnp.maximum(x[3] - 2, 1e6 * (-x[3] - 3)),  # a kink
            (x[4] + 1) ** 1.5 - 8,  # its domain ends before it turns positive
            jnp.exp(-x[5]) - 3,  # never rises on one side
        ]
    )


def test_sublevel_chords_of_awkward_functions(x64):
    body, x = rcp.SublevelSet(awkward, 6), np.zeros(6)

    def ends(v):
        return body.span(jnp.asarray(x), -v), body.hit(jnp.asarray(x), v)

    directions = np.vstack([np.eye(6), np.zeros(6)])
    (low, high), (_, normals) = compiled(jax.vmap(ends), True, True)(directions)
    np.testing.assert_allclose(
        low, [-np.inf, -1e12, np.exp(-20) - 1, -3, -1, -np.log(3), -np.inf], rtol=4e-15
    )
    np.testing.assert_allclose(
        high, [np.log(2) / 1e9, 1e12, np.inf, 2, 3, np.inf, np.inf], rtol=4e-15
    )
    # A walk must not reflect by the gradient at the edge of the domain.
    assert np.isnan(normals[4]).all() and normals[3, 3] < 0


def least_on_simplex(matrix):
    """By the conditions for a minimum on each face in turn."""
    least, m = np.inf, len(matrix)
    for size in range(1, m + 1):
        for face in itertools.combinations(range(m), size):
            block = matrix[np.ix_(face, face)]
            u = np.linalg.solve(block, np.ones(size))
            if (u > 0).all() or (u < 0).all():
                least = min(least, 1 / u.sum())
    return least


def test_copositivity_against_every_face(x64):
    cone, noise = rcp.Copositive(5), np.random.default_rng(0).normal(size=(100, 5, 5))
    # Horn's matrix is copositive, and no sum of a semidefinite and a nonnegative one.
    horn = scipy.linalg.circulant([1, -1, 1, 1, -1])
    near_horn = horn + 1e-9 * (noise + noise.mT + 3 * np.eye(5))[:50]
    matrices = np.concatenate([near_horn, (noise + noise.mT)[50:] / 2 + 0.5 + 1.2 * np.eye(5)])
    least = np.array([least_on_simplex(matrix) for matrix in matrices])
    ask = jax.vmap(lambda x: (cone.contains(x), cone.violations(x)[0]))
    inside, violation = compiled(ask, True, True)(rcp.svec(matrices))
    assert 5 < (least[:50] > 0).sum() < 45 and 5 < (least[50:] > 0).sum() < 45
    assert np.array_equal(inside, least > 0)
    np.testing.assert_allclose(-violation, least, atol=1e-13)


def test_copositivity_with_zero_pivots():
    cone = rcp.Copositive(2)
    matrices = [[[0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, -1], [-1, 0]], [[0, -1e-3], [-1e-3, 9]]]
    assert [bool(cone.contains(rcp.svec(X))) for X in matrices] == [True, True, False, False]


def test_a_confidence_makes_the_service_level_hold_for_the_true_law():
    # In one dimension the least stock is an order statistic, whose service level has a beta law.
    demands = np.random.default_rng(0).random((500, 1))
    plain = rcp.ChanceConstraint(demands, 0.9).required
    safe = rcp.ChanceConstraint(demands, 0.9, confidence=0.99).required
    risk, next_risk = (scipy.stats.beta.cdf(0.9, k, 501 - k) for k in (safe, safe - 1))
    assert plain == 450 and risk <= 0.01 < next_risk
    assert rcp.ChanceConstraint(np.tile(demands, 4), 0.9, confidence=0.99).required > safe
