"""Methods under an accelerator's settings on a CPU. `test_conformance.py` has those for oracles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp.runtime import DeviceLayout, as_accelerator
from jaxrcp.solvers.loop import Linear, Task
from jaxrcp.solvers.rcp import walks

# Correlation matrices of size 3. The sum of the correlations is least where each is -1/2.
PAIRS = np.zeros((3, 3, 3))
PAIRS[np.arange(3), *np.triu_indices(3, 1)] = -1
ELLIPTOPE = rcp.Spectrahedron(-np.eye(3), PAIRS + PAIRS.mT)


@pytest.mark.parametrize("method", ["centroid", "rcp", "annealing", "interior_point"])
def test_a_semidefinite_program_is_proven(method):
    with as_accelerator(memory=2**20):
        result = rcp.minimize(np.ones(3), ELLIPTOPE, method=method)
    assert result.status is rcp.Status.OPTIMAL
    assert result.lower_bound <= -1.5 <= result.value


def test_the_monotone_method():
    body = rcp.Oracle(lambda x: (x.prod() >= 1) & (x[0] > 0), [5, 5], 100)
    with as_accelerator(memory=2**18):
        result = rcp.minimize([1, 4], body, method="monotone", tol=1e-3)
    assert result.status is rcp.Status.CONVERGED and 4 <= result.value <= 4.008


def task_in(body, n):
    return Task(
        Linear(np.ones(n), np.zeros(())), body, np.zeros(n), np.eye(n), None, DeviceLayout.on()
    )


@pytest.mark.parametrize("kind", [rcp.RCP, rcp.Centroid, rcp.Annealing, rcp.Monotone])
def test_thousands_of_chains_by_default_unless_the_oracle_is_python(kind):
    python = rcp.Oracle(lambda x: x @ x < 1, [0, 0], 2, host=True)
    with as_accelerator():
        assert kind().configure(task_in(rcp.Ball([0, 0], 1), 2)).chains == 4096
        assert kind().configure(task_in(python, 2)).chains <= 64


def walks_in_a_ball(n, chains, steps):
    def run(key):
        c, ball = jnp.eye(n)[0], rcp.Ball(np.zeros(n), (n + 2) ** 0.5)
        objective = Linear(c, np.zeros(()))
        return walks.run_walks(key, ball, objective, c, c.dtype, chains, steps, DeviceLayout())

    return jax.jit(run)(jax.random.key(0))


def test_rcp_finds_the_same_in_segments_as_in_one_piece(x64, monkeypatch):
    whole = walks_in_a_ball(3, 300, 60)
    monkeypatch.setattr(walks, "_SEGMENT_ENTRIES", 3 * 300 * 10)
    assert walks.Schedule.of(300, 60, 3).segments == 6
    for one, other in zip(*map(jax.tree.leaves, (whole, walks_in_a_ball(3, 300, 60))), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)


def test_chains_that_share_their_directions_are_independent_and_uniform(x64):
    n, chains = 32, 1024
    assert walks.Schedule.of(chains, 20 * n, n).shares_directions
    ends = np.asarray(walks_in_a_ball(n, chains, 20 * n).records.waypoints[:, -1])
    gauges = (np.sum(ends**2, 1) / (n + 2)) ** (n / 2)
    assert abs(gauges.mean() - 0.5) < 4 * (12 * chains) ** -0.5
    # The ball has the identity as its covariance. These are the Marchenko-Pastur edges, widened.
    spectrum = np.linalg.eigvalsh(ends.T @ ends / chains) ** 0.5
    assert np.abs(spectrum - 1).max() < 1.2 * (n / chains) ** 0.5
