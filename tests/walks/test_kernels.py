import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrcp import Billiard, Boltzmann, Box, Gaussian, HitAndRun, Oracle, Spectrahedron
from jaxrcp.bodies import rows
from jaxrcp.core import cast
from jaxrcp.runtime import DeviceLayout
from jaxrcp.sampling.choices import WALKS
from jaxrcp.walks import Chain, Uniform, move_along
from jaxrcp.walks.adaptation import tuning_of
from jaxrcp.walks.billiard import Flight
from jaxrcp.walks.billiard.accelerated import ReflectionTables
from jaxrcp.walks.recorder import Recorder


def test_a_move_reports_its_chord_and_uses_a_window_on_an_endless_one(x64):
    body, x = Box(0, [1, np.inf]), jnp.array([0.25, 5])
    move = jax.jit(lambda v: move_along(jax.random.key(0), Chain.at(body, x), v, body, width=2.0))
    chain, line = move(jnp.array([1.0, 0]))
    np.testing.assert_allclose([line.low, line.high, chain.x[0]], [-0.25, 0.75, 0.25 + line.step])
    chain, line = move(jnp.array([0, 1.0]))
    assert line.high == np.inf and 0 < abs(line.step) < 2 and chain.failures == 0
    chain, line = move(jnp.array([np.nan, 1.0]))
    assert (chain.x == x).all() and chain.failures == 1


@pytest.mark.parametrize("slope", [-1e200, -3, 1e-200, 0, 1e9])
def test_the_truncated_exponential_is_stable(x64, slope):
    low, high = (-1.0, 0.0) if slope > 0 else (0.0, 1.0)
    uniforms = np.tile(np.linspace(0.01, 0.99, 9), (2, 1))
    t = Boltzmann([slope]).draw(jnp.array(uniforms), jnp.zeros(1), jnp.ones(1), low, high)
    decay = max(abs(slope), 1e-30)
    np.testing.assert_allclose(stats.truncexpon(decay, scale=1 / decay).cdf(abs(t)), uniforms[0])


def test_a_gaussian_slice_keeps_its_digits_far_in_the_tail(x64):
    target = Gaussian([-1e12], 1).pullback(np.zeros(1), np.eye(1))
    low, high = target.slice(jnp.zeros(1), jnp.ones(1), jnp.array(3.0))
    np.testing.assert_allclose([low, high], [-2e12, 3e-12], rtol=1e-12)


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda: Gaussian([0, 0], [[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda: Gaussian([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: Gaussian([0, 0], [1, 1, 1]), "covariance must have shape"),
        (lambda: Boltzmann([0, np.nan]), r"theta\[1\]"),
        (lambda: HitAndRun(thin=0), "thin"),
        (lambda: Billiard(scale=-1), "scale"),
    ],
)
def test_bad_settings_are_named(build, text):
    with pytest.raises(ValueError, match=text):
        build()


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_the_polytope_flight_is_the_general_one(x64, dtype, error):
    rng = np.random.default_rng(0)
    body = rows(rng.normal(size=(37, 4)), np.ones(37))
    flight = Flight(np.zeros(4), rng.normal(size=4), np.float64(3), np.float64(1e-4), np.int32(0))
    travel, walk = jax.jit(Billiard._travel), Billiard(3.0, chords=200)
    general, _ = travel(walk, flight, body)
    quick, inside = travel(*cast((walk, flight), dtype), ReflectionTables.of(body, 37, dtype))
    assert inside and general.left == quick.left == 0
    assert general.reflections == quick.reflections > 5
    np.testing.assert_allclose(quick.position, general.position, atol=error)
    np.testing.assert_allclose(quick.velocity, general.velocity, atol=error)


@pytest.mark.parametrize("name", [*WALKS, "shrinkage"])
def test_a_round_lowers_for_accelerators_without_dynamic_loops(name):
    F = np.random.default_rng(0).normal(size=(3, 4, 4))
    body, target = (
        Spectrahedron(-np.eye(4), F + F.mT) & Box(-1, np.ones(3)),
        Gaussian(F[0, 0, 1:], 1),
    )
    if name == "shrinkage":
        body, target = Oracle(lambda x: jnp.abs(x).sum() <= 1, np.zeros(3), 2), Uniform()
    walk = tuning_of(WALKS.get(name, HitAndRun)(1.0, 2)).suited(body, target, accelerated=True)
    walk = walk.replace(peers=F[0, :, :3]) if name == "multi_point" else walk
    kernel, layout = (
        cast(Recorder(walk, body, target, 8), np.float32),
        DeviceLayout(accelerated=True),
    )

    @jax.jit
    def run(leaves, keys, x):
        traced = jax.tree.unflatten(jax.tree.structure(kernel), leaves)
        return traced.advance(layout, traced.start(layout, keys, x), 16).draws

    args = jax.tree.leaves(kernel), np.zeros((8, 2), np.uint32), np.zeros((8, 3), np.float32)
    program = str(run.trace(*args).jaxpr)
    assert "while[" not in program and "callback" not in program
    for platform in ("cuda", "tpu"):
        exported = jax.export.export(run, platforms=[platform])(*args)
        assert exported.out_avals[0].dtype == np.float32
