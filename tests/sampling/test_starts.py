"""Where the chains of `sample` start, and what R-hat can then see."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrcp import Affine, Billiard, Box, MixingWarning, sample

pytestmark = pytest.mark.filterwarnings("error::jaxrcp.MixingWarning")

SQUARE = Box(0, [1, 1])


def two_modes(x):
    return jnp.logaddexp(-((x - 0.4) ** 2).sum() / 2e-4, -((x - 0.8) ** 2).sum() / 2e-4)


def test_a_second_mode_is_seen_unless_every_chain_starts_in_the_first():
    with pytest.warns(MixingWarning, match="R-hat is .*x0"):
        x = sample(SQUARE, chains=64, draws=100, walk="billiard", target=two_modes).x
    assert 0 < np.mean(x > 0.6) < 1
    starts = np.full((64, 2), 0.8)
    x = sample(SQUARE, draws=100, walk="billiard", target=two_modes, x0=starts).x
    assert x.shape == (64, 100, 2) and x.min() > 0.7


@pytest.mark.exhaustive
@pytest.mark.parametrize("walk", ["auto", "hit_and_run", "ball"])
@pytest.mark.parametrize(
    ("target", "law"),
    [
        (lambda x: -(((x - 0.9) / 1e-6) ** 2).sum() / 2, stats.norm(0.9, 1e-6)),
        (lambda x: jnp.where((x > 0.8).all(), 0.0, -jnp.inf), stats.uniform(0.8, 0.2)),
    ],
    ids=["narrow and far", "on a corner"],
)
def test_chains_that_start_apart_find_a_single_mode(walk, target, law):
    means = law.cdf(sample(SQUARE, walk=walk, target=target).x).mean(1)
    assert np.abs((means.mean(0) - 0.5) / stats.sem(means)).max() < 4.5


def test_each_chain_has_its_own_start_even_on_the_boundary_of_a_flat_set():
    body = Box(0, np.ones(3)) & Affine([[1, 0, -1]], [0])
    starts = np.array([[0, 0, 0], [0.2, 0.9, 0.2], [1, 0.5, 1]])
    # With no time for a warm-up, and with short moves, the chains stay where they start.
    with pytest.warns(MixingWarning):
        x = sample(body, walk=Billiard(1e-6, 1), x0=starts, time_limit=0).x
    np.testing.assert_allclose(x[:, 0], starts, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"x0": [[0.5, 0.5], [2, 0.5]]}, "outside"),
        ({"x0": np.full((3, 2), 0.5), "chains": 4}, r"x0 must have shape \(4, 2\)"),
        ({"x0": np.full((3, 3), 0.5)}, r"x0 must have shape \(any, 2\)"),
        ({"x0": [[0.5, 0.5], [0.1, 0.5]], "target": lambda x: jnp.log(x[0] - 0.2)}, r"x0\[1\]"),
    ],
)
def test_bad_starts_are_named(options, text):
    with pytest.raises(ValueError, match=text):
        sample(SQUARE, **options)
