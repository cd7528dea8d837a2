"""The paths that large sets take, against their exact laws."""

import math

import numpy as np
import pytest
from scipy import sparse, stats

import jaxrcp as rcp
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.presolve.redundancy import _not_evident
from jaxrcp.sampling import launch
from jaxrcp.walks import tuning
from jaxrcp.walks.billiard.accelerated import ReflectionTables

pytestmark = pytest.mark.filterwarnings("error::jaxrcp.MixingWarning")


def assert_uniform(u):
    errors = np.stack([u - 0.5, (u - 0.5) ** 2 - 1 / 12, (u < 0.01) - 0.01], -1).mean((1, 2))
    assert np.abs(errors.mean(0) / stats.sem(errors)).max() < 4.5


def chain_set(samples):
    return samples._sampler.chain_set


def test_a_large_simplex_stays_sparse_and_buys_no_more_than_was_asked():
    n, widths = 600, np.logspace(-6, 6, 600)
    A = sparse.vstack([-sparse.eye_array(n), 1 / widths[None]])
    samples = rcp.sample(rcp.Polytope(A, np.eye(n + 1)[-1]), target_ess=1000)
    assert isinstance(samples.walk, rcp.Coordinate) and chain_set(samples).coordinates.is_diagonal
    assert 1000 <= samples.ess.min() < 2000
    shares = samples.x / widths
    assert_uniform(stats.beta(1, n).cdf(shares))
    # Sums over many variables are the slowest to mix.
    assert_uniform(stats.beta(n // 2, n // 2 + 1).cdf(shares[..., : n // 2].sum(2, keepdims=True)))


def test_a_skewed_cube_is_flown_in_float32():
    A = np.random.default_rng(0).normal(size=(130, 130))
    samples = rcp.sample(rcp.Polytope(np.vstack([-A, A]), np.repeat([0, 1], 130)), target_ess=3000)
    assert chain_set(samples).body.kicks.dtype == np.float32
    assert_uniform(u := samples.x @ A.T)
    assert_uniform(np.abs(2 * u - 1).max(2, keepdims=True) ** 130)


TRIANGLE = rcp.Box(0, [np.inf] * 2) & rcp.Polytope([[1, 1]], [1])


def test_rows_left_out_of_the_flight_bring_no_bias(monkeypatch):
    monkeypatch.setattr(tuning, "count_near", lambda *_: 2)
    samples = rcp.sample(TRIANGLE, walk="billiard")
    assert len(chain_set(samples).body.kicks) == 2 and samples.failures == 0
    assert_uniform(stats.beta(1, 2).cdf(samples.x))


def test_a_table_that_would_not_fit_is_done_without(monkeypatch):
    monkeypatch.setattr(tuning, "memory_limit", lambda: 1)
    samples = rcp.sample(TRIANGLE, walk="billiard")
    assert not isinstance(chain_set(samples).body, ReflectionTables)
    assert_uniform(stats.beta(1, 2).cdf(samples.x))


def test_the_walk_suits_the_set_even_after_a_wrong_guess(monkeypatch):
    slant = np.array([[100, -100], [1, 1]])
    needle = rcp.Polytope(np.vstack([-slant, slant]), [0, 0, 1, 1])
    assert isinstance(rcp.sample(needle, draws=100).walk, rcp.Billiard)
    monkeypatch.setattr(launch, "sweeps_needed", lambda *_: 1)
    samples = rcp.sample(needle)
    assert isinstance(samples.walk, rcp.Billiard)
    assert_uniform(samples.x @ slant.T)


def test_a_round_sparse_lmi_is_not_filled_in():
    m = 15
    F = np.zeros((m * (m - 1) // 2, m, m))
    F[np.arange(len(F)), *np.triu_indices(m, 1)] = -1
    samples = rcp.sample(rcp.Spectrahedron(-np.eye(m), F + F.mT), target_ess=1000)
    assert isinstance(chain_set(samples).body, SparseLMI)
    assert_uniform(stats.beta(m / 2, m / 2, -1, 2).cdf(samples.x))


def test_the_volume_of_a_cube_in_many_dimensions():
    estimate = rcp.volume(rcp.Box(0, np.full(40, 3)), rel_error=0.1)
    assert abs(estimate.log_volume - 40 * math.log(3)) < 4 * estimate.std_error < 0.14


def test_evidently_redundant_rows_go():
    rows = {
        (1, 0, 1): True,
        (3, 0, 6): False,  # behind a parallel row
        (-1, 0, 0): True,
        (0, -1, 0): True,
        (0, 0, 1): False,
        (-1, -2, 0): False,  # implied by the bounds
        (1, 1, 5): False,
        (2, 2, 8): True,
        (1, 1 + 1e-9, 4): True,  # only nearly parallel
    }
    table = np.array(list(rows))
    assert _not_evident(table[:, :2], table[:, 2]).tolist() == list(rows.values())
