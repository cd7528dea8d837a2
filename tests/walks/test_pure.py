"""`Walk.sample` under JAX's transformations. `test_laws.py` tests the laws of its draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

from jaxrcp import Affine, Billiard, Box, Coordinate, HitAndRun, Oracle, Polytope, SecondOrderCone


def in_box(key, upper, x0):
    return Coordinate().sample(key, Box(0, upper), x0, 400)


def test_each_member_of_a_batch_has_its_own_body_and_fate():
    upper = np.array([[1, 2], [1e-3, 1e3], [1, 1], [1, 1], [1, 1], [1, np.inf]])
    x0 = np.array([[0.5, 1], [1e-4, 1], [1e-12, 1 - 1e-7], [2, 0.5], [0, 0.5], [0.5, 1]])
    keys, spec = jax.random.split(jax.random.key(0), 6), PartitionSpec("chains")
    mesh = Mesh(np.array(jax.devices()[:1]), ("chains",))
    chains = jax.shard_map(jax.vmap(in_box), mesh=mesh, in_specs=spec, out_specs=spec)
    x = np.asarray(jax.jit(chains)(keys, upper, x0))
    shares = x[:3] / upper[:3, None]
    assert shares.min() >= 0 and shares.max() <= 1
    np.testing.assert_allclose(shares.mean(1), 0.5, atol=4 * (12 * 400) ** -0.5)
    assert np.isnan(x[3:]).all()  # outside, on a wall, and unbounded


@pytest.mark.exhaustive
def test_a_chain_does_not_depend_on_its_batch(x64):
    keys, upper, x0 = jax.random.split(jax.random.key(0), 70), np.array([1.0, 2]), np.full(2, 0.5)
    x = jax.vmap(in_box, (0, None, None))(keys, upper, x0)
    np.testing.assert_allclose(x[69], in_box(keys[69], upper, x0), atol=1e-9)
    assert not np.allclose(x[0], x[1])
    few = jax.vmap(in_box, (0, None, None))(keys[:12], upper, x0)
    np.testing.assert_allclose(few, x[:12], atol=1e-9)


def test_a_log_density_may_close_over_a_mapped_value():
    def mean(centre):
        disc = Oracle(lambda x: x @ x <= 100, [0.0, 0.0], 10)
        draws = HitAndRun().sample(0, disc, [0, 0], 500, lambda x: -50 * ((x - centre) ** 2).sum())
        return draws.mean(0)

    centres = np.array([[1.0, 2], [-3, 0]])
    np.testing.assert_allclose(jax.vmap(mean)(centres), centres, atol=0.04)
    with pytest.raises(ValueError, match="no derivative"):
        jax.jacfwd(mean)(centres[0])


@pytest.mark.exhaustive
@pytest.mark.parametrize("walk", [Billiard(), Coordinate(), HitAndRun(thin=1)])
def test_the_smallest_sizes(walk):
    x = jax.jit(lambda key: walk.sample(key, Box(1, [3]), [2], 1))(jax.random.key(0))
    assert x.shape == (1, 1) and 1 < x[0, 0] < 3
    point = walk.sample(0, Box(0, [1]) & Affine([[2]], [1]), [0.3], 2)
    np.testing.assert_allclose(point, 0.5)


@pytest.mark.exhaustive
def test_traced_equalities_must_be_independent():
    def draws(A):
        return Coordinate().sample(0, Box(0, np.ones(3)) & Affine(A, A.sum(1) / 2), jnp.ones(3) / 3)

    good, bad = jax.vmap(draws)(np.array([[[1.0, -1, 0], [0, 1, -1]], [[1, 1, 0], [2, 2, 0]]]))
    assert np.ptp(good, axis=1).max() < 1e-6 and abs(good.std() - 12**-0.5) < 0.02
    assert np.isnan(bad).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("walk", [Billiard(), HitAndRun()])
def test_outside_a_transformation_a_failure_is_an_error(walk):
    with pytest.raises(ValueError, match="strictly inside"):
        walk.sample(0, Polytope([[1, 1], [-1, -1]], [1, 0]), [2, 2])
    with pytest.raises(ValueError, match="not integrable"):
        walk.sample(0, Polytope([[1, 1], [-1, -1]], [1, 0]), [0.2, 0.2])


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="needs the body's chords"):
        Billiard().sample(0, Oracle(lambda x: x @ x <= 1, [0, 0], 2), [0, 0])
    with pytest.raises(ValueError, match=r"x0 must have shape \(2,\)"):
        Billiard().sample(0, Box(0, [1, 1]), [0.5])
    with pytest.raises(ValueError, match="draws must be an integer"):
        Billiard().sample(0, Box(0, [1, 1]), [0.5, 0.5], 0)


def rotations(count):
    return np.linalg.qr(np.random.default_rng(3).normal(size=(count, 2, 2)))[0]


@pytest.mark.parametrize(
    "dtype", ["float32", pytest.param("float64", marks=pytest.mark.exhaustive)]
)
def test_round_off_does_not_close_a_slanted_strip(dtype):
    def chain(key, Q):
        A = jnp.concatenate([-Q, Q[1:]])
        return Billiard().sample(key, Polytope(A, jnp.ones(3, dtype)), jnp.zeros(2, dtype), 50)

    with jax.enable_x64(dtype == "float64"):
        x = jax.vmap(chain)(jax.random.split(jax.random.key(0), 64), rotations(64).astype(dtype))
    assert np.isnan(x).all()


def test_far_from_the_origin_a_chain_is_right_or_nan():
    def chain(key, A, b, x0):
        return Coordinate().sample(key, Polytope(A, b), x0, 400)

    Q, distances = rotations(1)[0], np.repeat([1e2, 1e4, 1e5, 1e6, 1e7], 64)
    A, centres = np.vstack([Q, -Q]), distances[:, None] * np.ones(2)
    keys = jax.random.split(jax.random.key(0), len(centres))
    x = np.asarray(jax.vmap(chain, (0, None, 0, 0))(keys, A, 1 + centres @ A.T, centres), float)
    is_answered = np.isfinite(x).all((1, 2))
    assert is_answered[distances <= 1e4].all() and np.isnan(x[distances >= 1e7]).all()
    y = ((x - centres[:, None]) @ Q.T)[is_answered]
    # Six standard errors, if a draw is worth half of an independent one.
    np.testing.assert_allclose(y.mean(1), 0, atol=6 * (1 / 3 / 200) ** 0.5)
    np.testing.assert_allclose((y**2).mean(1), 1 / 3, atol=6 * (4 / 45 / 200) ** 0.5)


@pytest.mark.exhaustive
def test_round_off_does_not_close_a_parabola():
    def chain(key):
        parabola = SecondOrderCone([[2, 0], [0, 1]], [0, -1], [0, 1], 1)
        return HitAndRun().sample(key, parabola, [0, 1], 50)

    assert np.isnan(jax.vmap(chain)(jax.random.split(jax.random.key(0), 32))).all()


@pytest.mark.exhaustive
def test_too_few_floats_are_an_error_outside_a_transformation():
    with pytest.raises(ValueError, match="round-off is too coarse"):
        Coordinate().sample(0, Box(2.0**20, [2.0**20 + 2]), [2.0**20 + 1])
