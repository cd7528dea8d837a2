"""ESS and R-hat against ArviZ and a closed form, on the host and on a device."""

import arviz
import jax
import numpy as np
import pytest
from scipy import signal

from jaxrcp.runtime import DeviceLayout
from jaxrcp.sampling import diagnostics
from jaxrcp.sampling.diagnostics import diagnose, ess_of_mean

# It holds three of the coordinates below at once, so that the last block is padded.
DEVICE = DeviceLayout(budget=2**19, accelerated=True, first=jax.devices()[0])


def awkward_draws(draws):
    """Independent, a random walk, with ties, with one chain apart, and antithetic."""
    x = np.random.default_rng(0).normal(size=(4, draws, 5))
    x[..., 1] = x[..., 1].cumsum(1)
    x[..., 2] = x[..., 2].round(1) * [[1], [1], [1], [3]]
    x[0, :, 3] += 2
    x[..., 4] = signal.lfilter([1], [1, 0.6], x[..., 4])
    return x


@pytest.mark.parametrize(("layout", "draws"), [(None, 20), (None, 300), (DEVICE, 300)])
def test_diagnostics_are_those_of_arviz(layout, draws, monkeypatch):
    monkeypatch.setattr(diagnostics, "_WORTH_COMPILING", 0)
    kinds, halves = set(), diagnostics._halves
    monkeypatch.setattr(diagnostics, "_halves", lambda x: kinds.add(type(x)) or halves(x))
    x = awkward_draws(draws)
    stuck = np.dstack([x, np.full((*x.shape[:2], 3), 7.0)])
    ess, rhat, _ = diagnose(stuck, np.arange(8) == 5, layout)
    assert (np.ndarray in kinds) == (layout is None)
    columns = np.moveaxis(x, -1, 0)
    expected = [min(arviz.ess(each), arviz.ess(each, method="tail")) for each in columns]
    np.testing.assert_allclose(ess, [*expected, x[..., 0].size, 1, 1], rtol=1e-4)
    np.testing.assert_allclose(rhat, [*map(arviz.rhat, columns), 1, np.inf, np.inf], rtol=1e-6)


@pytest.mark.parametrize("draws", [4, 7, 301])
def test_the_ess_of_a_mean_is_that_of_arviz(draws):
    for each in np.moveaxis(awkward_draws(draws), -1, 0):
        assert ess_of_mean(each) == pytest.approx(arviz.ess(each, method="mean"), rel=1e-4)


def test_the_ess_of_an_autoregression_is_its_closed_form():
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(100, 4000)))
    expected = x.size * (1 - 0.8) / (1 + 0.8)
    assert ess_of_mean(x) == pytest.approx(expected, rel=0.1)
    assert diagnose(x[..., None], np.zeros(1, bool)).ess == pytest.approx(expected, rel=0.1)
