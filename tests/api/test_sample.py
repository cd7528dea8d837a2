"""Most sets here reduce to a quadrilateral, so that they share one compiled program."""

import gc
import tracemalloc
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, sparse, stats

from jaxrcp import (
    Affine,
    Billiard,
    Boltzmann,
    Box,
    Gaussian,
    MixingWarning,
    Oracle,
    Polytope,
    SublevelSet,
    gauge_test,
    sample,
)
from jaxrcp.presolve.redundancy import _facets

pytestmark = pytest.mark.filterwarnings("error::jaxrcp.MixingWarning")

SQUARE = Box(0, [1, 1])
SIDES = np.vstack([np.eye(2), -np.eye(2)])
CUBE = Box(0, [1, 1, 1])
SLANT = np.array([[1e9, -1e9], [1, 1]])


def assert_uniform(u):
    assert u.min() >= 0 and u.max() <= 1
    means = np.dstack([u - 1 / 2, u**2 - 1 / 3]).mean(1)
    assert np.abs(means.mean(0) / stats.sem(means)).max() < 4.5


def first_two(x):
    return x[..., :2]


SETS = {
    "an equality as two rows": (CUBE & Polytope([[1, 0, -1], [-1, 0, 1]], [0, 0]), first_two),
    "pinned by bounds": (Box([0, 0, 7], [1, 1, 7]), first_two),
    "pinned by bounds and a row": (CUBE & Polytope([[0, 0, -1]], [-1]), first_two),
    "dependent equalities and a tight row": (
        Box(0, [1, 1, 9]) & Affine([[1, 1, 1], [2, 2, 2]], [5, 10]) & Polytope([[1, 1, 1]], [5]),
        first_two,
    ),
    "wide beside narrow": (Box(0, [1e-9, 1e6]), lambda x: x / [1e-9, 1e6]),
    "rows of any scale": (
        Polytope(SIDES * [[1], [1e17], [1e9], [1e3]], [1, 1e17, 0, 0]),
        first_two,
    ),
    "small and far away": (Box(1e6, [1e6 + 2**-13] * 2), lambda x: (x - 1e6) * 2**13),
    "a slanted slab": (Polytope(SIDES @ SLANT, [1, 1, 0, 0]), lambda x: x @ SLANT.T),
    "idle rows": (
        SQUARE & Polytope([[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1, 5, np.inf]),
        first_two,
    ),
    "sparse and float32": (Polytope(sparse.csr_array(SIDES), jnp.array([1.0, 1, 0, 0])), first_two),
    "an interval": (Box([2], [5]), lambda x: (x - 2) / 3),
}


@pytest.mark.parametrize("name", SETS)
def test_awkward_sets_are_sampled_uniformly(name):
    body, to_unit = SETS[name]
    samples = sample(body, draws=200)
    assert samples.x.shape == (128, 200, body.dim) and samples.x.dtype == np.float64
    assert_uniform(to_unit(samples.x))
    assert samples.rhat.max() < 1.01 and samples.ess.min() > 5000


def test_a_single_point():
    samples = sample(Box([1, 2], [1, 2]), chains=2, draws=3)
    np.testing.assert_array_equal(samples.resume().x, np.tile([1, 2], (2, 3, 1)))
    assert samples.rhat.tolist() == [1, 1] and samples.walk is None


def test_a_start_on_the_boundary_moves_inside():
    assert_uniform(sample(SQUARE, x0=[0, 1], draws=200).x)


@pytest.mark.parametrize(
    ("body", "options", "text"),
    [
        (Box([0, 1], [1, 0]), {}, "empty"),
        (Box(0, [1, np.inf]), {}, r"unbounded along \[0. 1.\]"),
        (Box([0, -np.inf], [1, np.inf]), {}, "unbounded"),
        (Box(0, [1, np.inf]), {"target": Boltzmann([-1, 0])}, "unbounded"),
        (SublevelSet(lambda x: x[0] ** 2 - x[1], 2, [0, 1]), {"walk": "ball"}, "without end"),
        (SQUARE, {"x0": [2, 0]}, "outside"),
        (SQUARE, {"chains": 0}, "chains"),
        (SQUARE, {"draws": 2.5}, "draws"),
        (SQUARE, {"draws": 10**13}, "over the limit"),
        (SQUARE, {"target_ess": -1}, "target_ess"),
        (SQUARE, {"walk": "gibbs"}, "walk must be one of"),
        (SQUARE, {"walk": "multi_point", "chains": 3}, "at least 6"),
        (SQUARE, {"target": Boltzmann([1])}, "target has 1 coordinates"),
        (SQUARE, {"target": "normal"}, "target must be"),
        (SQUARE, {"target": lambda x: x}, "one number"),
        (SQUARE, {"target": lambda x: float(x[0])}, "jax.numpy"),
        (SQUARE, {"target": lambda x: jnp.nan * x[0]}, "not finite"),
        (SQUARE, {"names": ["a"]}, "names"),
        (SQUARE, {"dtype": "int8"}, "dtype"),
        (Oracle(lambda x: True, [0, 0], 1, host=True), {"walk": "billiard"}, "needs the body's"),
    ],
)
def test_bad_input_is_named(body, options, text):
    with pytest.raises(ValueError, match=text):
        sample(body, **options)


def test_a_target_can_make_an_unbounded_set_integrable():
    half_plane = Box([1e3, -np.inf], np.inf)
    x = sample(half_plane, target=Gaussian([0, 5], [1e-4, 4]), draws=400).x
    assert_uniform(
        np.dstack([stats.expon(1e3, 1e-7).cdf(x[..., 0]), stats.norm(5, 2).cdf(x[..., 1])])
    )


def test_keys_decide_the_draws_and_cores_do_not(monkeypatch):
    first, other = (sample(SQUARE, key, draws=200).x for key in (3, 4))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    np.testing.assert_array_equal(sample(SQUARE, 3, draws=200).x, first)
    assert not np.isin(first, other).any() and len(np.unique(first)) == first.size


def test_a_run_continues_from_where_it_stopped():
    with pytest.warns(MixingWarning, match=r"R-hat is .* for '[ab]'.*more draws"):
        first = sample(SQUARE, draws=20, walk=Billiard(scale=1e-3, thin=1), names=["a", "b"])
    second = first.resume(10)
    assert first.walk.scale == 1e-3 and second.names == ("a", "b")
    assert 0 < np.abs(second.x[:, 0] - first.x[:, -1]).max() < 0.01
    chunks = list(first.stream(25, chunk=10))
    assert [chunk.x.shape[1] for chunk in chunks] == [10, 10, 5]
    np.testing.assert_array_equal(chunks[0].x, second.x)
    np.testing.assert_array_equal(chunks[1].x, second.resume().x)
    assert first.oracle_calls < second.oracle_calls < chunks[1].oracle_calls


def test_too_few_draws_to_judge_are_warned_of():
    with pytest.warns(MixingWarning, match="too few draws"):
        assert sample(SQUARE, draws=6).x.shape == (128, 6, 2)


def test_target_ess_runs_until_there_is_enough(capsys):
    samples = sample(SQUARE, draws=100, target_ess=30_000, progress=True)
    assert 30_000 <= samples.ess.min() < 60_000
    assert_uniform(samples.x)
    assert "sampling" in capsys.readouterr().err and "128 chains" in repr(samples)


def test_streaming_holds_one_chunk_at_a_time():
    first = sample(SQUARE, draws=200)
    gc.collect()
    tracemalloc.start()
    streamed = sum(chunk.x.nbytes for chunk in first.stream(6000, chunk=100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < streamed / 4


def test_a_host_oracle_is_asked_sparingly_and_counted():
    asked = []

    def contains(x):
        asked.append(x)
        return abs(x).sum() <= 1

    body = Oracle(contains, [0, 0], 1e4, host=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixingWarning)
        first = sample(body, chains=1, draws=4)
    asked.clear()
    second = first.resume(100)
    assert second.x.shape == (1, 100, 2)
    assert 0.9 < len(asked) / (second.oracle_calls - first.oracle_calls) <= 1
    assert len(asked) < 2 * 100 * (3.5 * second.walk.thin + 1)


def test_pruning_keeps_just_the_facets():
    rng = np.random.default_rng(0)
    A = np.vstack([np.eye(3), -np.eye(3), rng.normal(size=(30, 3))])

    def reach(row):
        others = np.delete(A, row, 0)
        return -optimize.linprog(-A[row], others, np.ones(len(others)), bounds=(-9, 9)).fun

    facets = np.array([reach(row) > 1 for row in range(len(A))])
    kept = _facets(np.vstack([A, A, A / 2, 0 * A])).reshape(4, -1)
    np.testing.assert_array_equal(kept.sum(0), facets)
    assert not kept[2:].any()


def test_the_gauge_test_tells_uniform_draws_from_others():
    body = Box(0, [1, 1, 1, 1]) & Affine([[1, 1, 1, 1]], [1])
    rng = np.random.default_rng(0)
    result = gauge_test(body, rng.dirichlet(np.ones(4), (4, 2000)))
    assert result.p_value > 0.01 and stats.kstest(result.values.ravel(), "uniform").pvalue > 0.01
    np.testing.assert_allclose(result.std_error, (12 * 8000) ** -0.5, rtol=0.1)
    assert gauge_test(body, rng.dirichlet(np.full(4, 1.1), 8000)).p_value < 1e-4
