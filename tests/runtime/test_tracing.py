"""Users' functions are read afresh by each call, and by a checkpoint."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrcp as rcp

BODIES = {
    "sublevel set": lambda radius: rcp.SublevelSet(lambda x: x @ x - radius[0] ** 2, 2),
    "oracle": lambda radius: rcp.Oracle(lambda x: x @ x <= radius[0] ** 2, [0, 0], 3),
    "matrix inequality": lambda radius: rcp.MatrixInequality(
        lambda x: jnp.array([[x[0], x[1]], [x[1], -x[0]]]) - radius[0] * jnp.eye(2), 2
    ),
}


@pytest.mark.parametrize(
    "kind",
    ["sublevel set", "oracle", pytest.param("matrix inequality", marks=pytest.mark.exhaustive)],
)
def test_minimize_sees_a_body_whose_closure_has_changed(kind):
    body = BODIES[kind](radius := [2.0])
    for radius[0] in (2.0, 0.5):
        result = rcp.minimize([3, 4], body, tol=1e-5)
        assert result.value == pytest.approx(-5 * radius[0], rel=1e-5)
        assert body.contains(np.array([1.0, 0])) == (radius[0] > 1)


def test_minimize_sees_an_objective_whose_array_was_changed_in_place():
    target = np.zeros(2)

    def distance(x):
        return jnp.sum((x - target) ** 2)

    for target[:] in ([0.2, 0.3], [-0.5, 0.1]):
        result = rcp.minimize(distance, rcp.Ball([0, 0], 1))
        np.testing.assert_allclose(result.x, target, atol=1e-3)


def test_sample_sees_a_changed_body_and_a_changed_target():
    body, slope = BODIES["oracle"](radius := [2.0]), [0.0]

    def log_density(x):
        return slope[0] * x[0]

    for radius[0], slope[0] in ((2.0, -8.0), (0.5, 8.0)):
        x = rcp.sample(body, target=log_density, target_ess=200).x.reshape(-1, 2)
        assert 0.9 * radius[0] < np.linalg.norm(x, axis=1).max() <= radius[0]
        assert x[:, 0].mean() * np.sign(slope[0]) > 0.5 * radius[0]


@pytest.mark.exhaustive
def test_volume_sees_a_changed_body():
    body = BODIES["oracle"](radius := [2.0])
    for radius[0] in (2.0, 0.5):
        assert rcp.volume(body).volume == pytest.approx(np.pi * radius[0] ** 2, rel=0.15)


def test_an_unchanged_function_is_not_compiled_again(caplog):
    body = BODIES["sublevel set"]([2.0])
    rcp.minimize([3, 4], body)
    with jax.log_compiles():
        rcp.minimize([4, 3], body)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize("host", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_a_checkpoint_knows_the_arrays_that_a_function_closes_over(host, tmp_path):
    radius = np.array([1.0, 1.0])
    body = rcp.Oracle(lambda x: (abs(x) <= radius).all(), [0, 0], 3, host=host)
    arguments = {"c": [1, 1], "body": body, "checkpoint": tmp_path / "run", "max_iterations": 1}
    for _ in range(2):
        assert rcp.minimize(**arguments).iterations == 1
    radius[1] = 2  # The saved point is still inside, and has the same value.
    with pytest.raises(ValueError, match="different problem"):
        rcp.minimize(**arguments)


@dataclasses.dataclass
class Tilt:
    slope: float

    def __call__(self, x):
        return self.slope * x[0]


def test_a_target_is_compiled_again_only_if_it_has_changed():
    compilations, slope, segment = [], [3.0], rcp.Box(0, [1])

    def target(x):
        return slope[0] * x[0]

    def listen(event, *_, **__):
        compilations.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    first = rcp.sample(segment, target=target)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        np.testing.assert_array_equal(rcp.sample(segment, target=target).x, first.x)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compilations
    slope[0], mean = -3.0, 1 / (1 - np.exp(-3)) - 1 / 3
    second = rcp.sample(segment, target=target)
    assert first.resume().x.mean() == pytest.approx(mean, abs=0.02)
    assert second.resume().x.mean() == pytest.approx(1 - mean, abs=0.02)
    assert rcp.sample(segment, target=Tilt(3.0)).x.mean() == pytest.approx(mean, abs=0.02)
