"""Draws are right, or say that they may not be: steep densities, stuck chains and huge bounds."""

import copy
import pickle
import signal

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrcp import Affine, Billiard, Boltzmann, Box, Gaussian, MixingWarning, Polytope, sample
from jaxrcp.sampling import adaptation, samples
from jaxrcp.sampling.convergence import advice_on
from jaxrcp.sampling.diagnostics import diagnose
from jaxrcp.walks import InterleavedBilliard

pytestmark = pytest.mark.filterwarnings("error::jaxrcp.MixingWarning")

LARGEST = np.finfo(float).max
SQUARE, QUADRANT = Box(0, [1, 1]), Box(0, [np.inf, np.inf])


def tail_scores(u, share=0.001):
    """The standard errors by which the mass in each tail of uniform draws is off."""
    shares = np.stack([(u < share).mean((1, 2)), (u > 1 - share).mean((1, 2))])
    errors = np.maximum(stats.sem(shares, axis=1), (share / u.size) ** 0.5)
    return (shares.mean(1) - share) / errors


def gamma(shape):
    return lambda x: jnp.sum((shape - 1) * jnp.log(x) - x)


def test_the_default_walk_reaches_a_pole_and_a_steep_layer():
    shapes = np.array([0.5, 1.3])
    found = sample(Box(0, [1e30, 1e30]), target=gamma(shapes), draws=500)
    u = stats.gamma(shapes).cdf(found.x)
    assert max(np.abs(tail_scores(column)).max() for column in np.split(u, 2, 2)) < 4


def test_the_billiard_alone_misses_that_layer_and_warns():
    with pytest.warns(MixingWarning, match=r"moves diverged .* use walk='auto'"):
        found = sample(QUADRANT, walk="billiard", target=gamma(1.3))
    assert tail_scores(stats.gamma(1.3).cdf(found.x))[0] < -4


def test_divergences_that_warm_up_missed_still_change_the_walk(monkeypatch):
    observe = adaptation.observe
    monkeypatch.setattr(adaptation, "observe", lambda *a: observe(*a)._replace(divergences=0))
    assert type(sample(QUADRANT, target=gamma(1.3), draws=60).walk) is InterleavedBilliard


def test_a_chain_that_sticks_is_warned_of():
    found = sample(SQUARE, draws=400)
    counts = found._sampler.counts()
    assert advice_on(found, None, True, counts, None) is None
    found.x[3, 100:160] = found.x[3, 100]
    assert "stood still there for 59 draws" in advice_on(found, None, True, counts, None)


def test_chains_that_stand_still_get_no_full_ess():
    x = np.zeros((16, 100, 3))
    x[0, :, 1] = np.random.default_rng(0).normal(size=100)
    x[..., 2] = np.arange(16)[:, None]
    assert diagnose(x, np.zeros(3, bool)).ess.max() < 101
    # These steps are too short to change a float.
    with pytest.warns(MixingWarning, match="the ESS is"):
        found = sample(Box(1, [1 + 1e-9] * 2), walk=Billiard(scale=1e-12, thin=1), draws=100)
    assert found.ess.max() < 0.05 * found.x[..., 0].size


def test_the_limit_on_rhat_allows_for_chance_and_no_more():
    x = np.random.default_rng(0).normal(size=(16, 50, 1000))
    found = diagnose(x, np.zeros(1000, bool))
    assert found.rhat.max() > 1.01 and np.all(found.rhat < found.rhat_limit)
    x[:4, :, 0] += 1
    found = diagnose(x, np.zeros(1000, bool))
    assert found.rhat[0] > found.rhat_limit[0]
    assert diagnose(x.reshape(16, -1, 10), np.zeros(10, bool)).rhat_limit.max() == 1.01


HUGE = {
    "a Gaussian": (Box(0, [1e30] * 2), Gaussian([0, 0], 1), stats.halfnorm()),
    "both sides": (Box(-LARGEST, [LARGEST] * 2), Gaussian([0, 0], 1), stats.norm()),
    "merely large": (Box(0, [1e15] * 2), Boltzmann([-1, -1]), stats.expon()),
    "a simplex": (Box(0, [LARGEST] * 3) & Affine([[1, 1, 1]], [1]), None, stats.beta(1, 2)),
    "a huge box": (Box(-1e200, [1e200] * 2), None, stats.uniform(-1e200, 2e200)),
    "a huge triangle": (QUADRANT & Polytope([[1, 1]], [1e30]), None, stats.beta(1, 2, 0, 1e30)),
}


@pytest.mark.parametrize("name", HUGE)
def test_huge_bounds_behave_as_any_others(name):
    body, target, law = HUGE[name]
    assert np.abs(tail_scores(law.cdf(sample(body, target=target).x), 0.1)).max() < 4


def test_samples_can_be_pickled_and_go_on():
    first = sample(SQUARE, draws=100, names=["a", "b"])
    for clone in (pickle.loads(pickle.dumps(first)), copy.deepcopy(first)):
        assert repr(clone) == repr(first) and clone.names == first.names
        assert not np.shares_memory(clone.x, first.x)
        np.testing.assert_array_equal(clone.resume(5).x, first.resume(5).x)


def test_samples_of_a_lambda_keep_their_draws():
    first = sample(SQUARE, target=lambda x: -x @ x, draws=100)
    assert type(first.walk) is Billiard  # a smooth density needs no slice moves
    clone = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(first))))
    np.testing.assert_equal((clone.x, clone.ess), (first.x, first.ess))
    with pytest.raises(ValueError, match="cannot go on"):
        clone.resume()
    assert copy.deepcopy(first).resume(1).x.shape == (128, 1, 2)


def test_a_time_limit_keeps_the_draws_so_far():
    with pytest.warns(MixingWarning, match="time limit was reached"):
        found = sample(SQUARE, draws=5000, time_limit=0)
    assert 1 <= found.x.shape[1] < 5000 and np.all((found.x > 0) & (found.x < 1))
    assert found.resume(600).x.shape[1] == 600
    with pytest.raises(ValueError, match="time_limit"):
        sample(SQUARE, time_limit=-1)


def test_ctrl_c_keeps_the_draws_so_far(monkeypatch):
    whole, verified, batches = sample(SQUARE, draws=2000), samples._verified, []

    def interrupting(*arguments):
        batches.append(None)
        if len(batches) == 3:
            signal.raise_signal(signal.SIGINT)
        return verified(*arguments)

    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    monkeypatch.setattr(samples, "_verified", interrupting)
    with pytest.warns(MixingWarning, match="interrupted"):
        found = sample(SQUARE, draws=2000)
    kept = found.x.shape[1]
    assert 250 < kept < 2000
    np.testing.assert_array_equal(found.x, whole.x[:, :kept])
