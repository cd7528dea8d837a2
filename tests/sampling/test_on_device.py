"""What an accelerator does in place of the host gives the host's answers."""

import jax
import numpy as np
from scipy import stats

import jaxrcp as rcp
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.runtime import DeviceLayout, as_accelerator
from jaxrcp.sampling import adaptation, diagnostics, samples, verification
from jaxrcp.walks.covariance import moments

SMALL = DeviceLayout(budget=2**16, accelerated=True, first=jax.devices()[0])
TRIANGLE = rcp.Box(0, np.ones(3)) & rcp.Affine([[1, 1, 1]], [1])


def test_moments_agree(x64):
    z = np.random.default_rng(0).normal(size=(6, 5, 3)).astype(np.float32)
    np.testing.assert_allclose(adaptation.moments_on_device(SMALL, z)[0], moments(z.astype(float)))


def test_the_check_agrees_on_points_inside_and_outside(x64):
    disc = rcp.Spectrahedron(-np.eye(2), [np.diag([2, -2]), [[0, 2], [2, 0]], np.zeros((2, 2))])
    presolved = prepare(TRIANGLE & disc & rcp.Oracle(lambda x: x[2] < 0.8, [0, 0, 0], 5))
    rng = np.random.default_rng(0)
    x = 1.2 * rng.dirichlet(np.ones(3), (8, 50)) - 0.2 / 3
    x[..., 2] += rng.choice([0, 1e-12, 1e-8], (8, 50))
    constraints = verification.device_constraints(presolved, SMALL)
    check = jax.jit(verification.check_on_device)
    _, inside = check(SMALL, x, constraints, np.zeros(3), np.eye(3))
    np.testing.assert_array_equal(inside, feasible(presolved, x))
    assert 0.05 < inside.mean() < 0.5


def test_a_default_run_has_thousands_of_short_chains_and_spares_the_host(monkeypatch):
    monkeypatch.setattr(diagnostics, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(adaptation, "_WORTH_COMPILING", 0)
    monkeypatch.delattr(verification, "feasible")
    with as_accelerator():
        found = rcp.sample(TRIANGLE)
        assert found.x.shape == (4096, 50, 3) and found.ess.min() > 50_000
    assert found.x.min() >= 0 and np.abs(found.x.sum(2) - 1).max() < 1e-12
    means = stats.beta(1, 2).cdf(found.x).mean(1)
    assert np.abs((means.mean(0) - 0.5) / stats.sem(means)).max() < 4


def test_a_target_ess_is_not_far_exceeded_and_a_rejected_draw_is_replaced(monkeypatch):
    def doubting(*arguments):
        x, inside = verification.lifted_and_checked(*arguments)
        return x, inside & (x[..., 0] < 0.95)

    monkeypatch.setattr(samples, "lifted_and_checked", doubting)
    with as_accelerator():
        found = rcp.sample(TRIANGLE, target_ess=1000)
    assert 1000 <= found.ess.min() < 5000
    assert found.failures > 0 and found.x[:, 1:, 0].max() < 0.95


def test_a_volume():
    with as_accelerator(memory=2**20):
        found = rcp.volume(TRIANGLE)
    assert abs(found.log_volume - np.log(3**0.5 / 2)) < 4 * found.std_error
