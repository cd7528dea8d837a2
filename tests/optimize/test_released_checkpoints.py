"""Files that earlier releases wrote must open for ever. The fixtures are never written again.

Each is a run of `RUNS` that was stopped after three iterations.
"""

import itertools
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxrcp as rcp
from jaxrcp.bodies.lmi import blocks
from jaxrcp.optimize.checkpoint_v1 import digest_v1
from jaxrcp.optimize.digest import problem_digest
from jaxrcp.solvers.loop import Nonlinear

DATA = Path(__file__).parent / "data"
C, DISC = [3.0, 4.0], rcp.Ball([0, 0], 1)
DIAMOND = rcp.Oracle(lambda x: jnp.abs(x).sum() <= 1, [0.1, 0.1], 2)
# x y >= 1 with x, y >= 0, which is unbounded, so that the run has an artificial bound.
HYPERBOLA = rcp.Spectrahedron([[0, -1], [-1, 0]], [[[-1, 0], [0, 0]], [[0, 0], [0, -1]]])
STOCKS = rcp.Oracle(lambda x: (x.prod() >= 1) & (x[0] > 0), [5, 5], 100)
SIMPLEX = rcp.Box(0, [np.inf] * 3) & rcp.Affine([[1, 1, 1]], [2])

# For each: the arguments of `minimize`, and the optimum.
RUNS = {
    "centroid": ({"c": [1, 2, 3], "body": SIMPLEX, "method": rcp.Centroid(chains=4), "key": 3}, 2),
    "covariance-centroid": ({"c": C, "body": DIAMOND, "method": "centroid"}, -4),
    "rcp": ({"c": [1, 4], "body": HYPERBOLA, "method": "rcp", "x0": [2, 2]}, 4),
    "annealing": ({"c": C, "body": DIAMOND}, -4),
    "localization": ({"c": C, "body": DISC, "method": "localization"}, -5),
    "ellipsoid": ({"c": lambda x: jnp.sum((x - 3) ** 2), "body": DISC}, (18**0.5 - 1) ** 2),
    "monotone": ({"c": [1, 4], "body": STOCKS, "method": "monotone", "tol": 1e-3}, 4),
    "interior-point": ({"c": [1, 4], "body": HYPERBOLA, "method": "interior_point"}, 4),
    "barrier-annealing": ({"c": C, "body": DISC, "method": rcp.Annealing(chains=24)}, -5),
    "papers-rcp": ({"c": C, "body": DISC, "method": rcp.RCP(chains=1, steps=30)}, -5),
}
FIXTURES = [
    (name, version)
    for version in (1, 2)
    for name in RUNS
    if (name, version) != ("interior-point", 1)
]


@pytest.mark.parametrize(("name", "version"), FIXTURES)
def test_a_released_file_resumes(name, version, tmp_path):
    fixture = DATA / f"checkpoint-v{version}-{name}.npz"
    arguments, optimum = RUNS[name]
    result = rcp.minimize(**arguments, checkpoint=shutil.copy(fixture, tmp_path))
    assert result.status in (rcp.Status.OPTIMAL, rcp.Status.CONVERGED)
    assert result.value == pytest.approx(optimum, rel=2 * arguments.get("tol", 1e-7))
    assert result.history.value[:3].tolist() == np.load(fixture)["history"][0].tolist()
    # The file has no times, and only the total of its calls.
    seconds, calls = result.history.seconds, result.history.oracle_calls
    assert np.isnan(seconds[:3]).all() and np.isnan(calls[:2]).all()
    assert np.all(np.diff(seconds[3:], prepend=0) > 0) and np.all(np.diff(calls[2:]) > 0)
    assert calls[2] == np.load(fixture)["run.calls" if version == 1 else "run.10"]
    assert calls[-1] == result.oracle_calls


@pytest.mark.parametrize("name", RUNS)
def test_a_file_of_version_3_resumes_with_all_its_history(name, tmp_path):
    stored = np.load(fixture := DATA / f"checkpoint-v3-{name}.npz")
    arguments, optimum = RUNS[name]
    result = rcp.minimize(**arguments, checkpoint=shutil.copy(fixture, tmp_path))
    assert result.status in (rcp.Status.OPTIMAL, rcp.Status.CONVERGED)
    assert result.value == pytest.approx(optimum, rel=2 * arguments.get("tol", 1e-7))
    assert result.history.value[:3].tolist() == stored["history"][0].tolist()
    assert result.history.seconds[:3].tolist() == stored["seconds"].tolist()
    assert result.history.oracle_calls[:3].tolist() == stored["oracle_calls"].tolist()


def test_chains_that_now_live_on_begin_where_the_released_ones_were(tmp_path):
    old = np.load(fixture := DATA / "checkpoint-v2-barrier-annealing.npz")
    path = shutil.copy(fixture, tmp_path)
    rcp.minimize(**RUNS["barrier-annealing"][0], checkpoint=path, max_iterations=3)
    new = np.load(path)
    np.testing.assert_allclose(new["run.1.0"], old["run.1.0.0"].mean(0))
    assert new["version"] == 3 and new["run.1.4"] == old["run.1.1"]  # the temperature


class Cube(rcp.Body):
    width: float
    dim = 3

    def contains(self, x):
        return jnp.abs(x).max() <= self.width


class Plain:
    dim = 3

    def contains(self, x):
        return x @ x <= 1


def every_kind_of_body():
    eye, ring = (
        np.eye(3),
        2 * np.eye(210) - np.roll(np.eye(210), 1, 0) - np.roll(np.eye(210), -1, 0),
    )
    axes = [scipy.sparse.diags_array(-row).tocsr() for row in np.eye(210)]
    yield rcp.Polytope(eye, [1, 2, 3]) & rcp.Box(0, [1, 2, 3]) & rcp.Affine([[1, 1, 1]], [1])
    yield rcp.Ball([0, 0, 1], 2) & rcp.SecondOrderCone(eye[:2], [0, 1], eye[2], 1)
    yield rcp.Spectrahedron(-eye - 1, [eye, eye[::-1], eye + 2])
    yield rcp.Spectrahedron(ring[:70, :70], [axis[:70, :70] for axis in axes[:70]])
    yield rcp.Spectrahedron(ring, axes)
    yield rcp.Spectrahedron.from_factors(-eye, eye[:, None], np.ones((3, 1)))
    yield rcp.MatrixInequality(lambda x: jnp.diag(x) - eye, 3)
    yield rcp.RobustSpectrahedron(-eye, [eye, eye[::-1]], [0, 0.5, 0.25])
    yield (
        rcp.SublevelSet(lambda x: x @ x - 1, 3, [0, 0, 0])
        & rcp.Oracle(lambda x: x @ x <= 1, [0, 0, 0], 2)
        & rcp.SeparationOracle(lambda x: (2 * x, x @ x - 1), [0, 0, 0], 3)
    )
    yield rcp.Copositive(2) & rcp.ChanceConstraint(eye + 1, 0.5)
    yield Cube(2.0) & Plain()


def test_every_kind_of_body_keeps_its_released_digests():
    bodies = list(every_kind_of_body())
    first = "2fc38b ed3b9f 0e9649 b2b851 20ac88 1edaae 85b88c 34d591 5f188d 75db22 1565df"
    second = "5a772e a18a00 db013f 7b5823 cc5da0 be02ad a990e8 5df709 1b2355 0e64a8 28af4c"
    assert [digest_v1(body)[:6] for body in bodies] == first.split()
    assert [problem_digest(Nonlinear.of(sum, 3), body)[:6] for body in bodies] == second.split()


def test_version_2_does_not_depend_on_how_a_body_is_stored(monkeypatch):
    dense = next(itertools.islice(every_kind_of_body(), 3, None))
    monkeypatch.setattr(blocks, "_DENSE_ENTRIES", 0)
    sparse = next(itertools.islice(every_kind_of_body(), 3, None))
    assert type(dense.parts[0]) is not type(sparse.parts[0])
    assert problem_digest(Nonlinear.of(sum, 3), dense) == problem_digest(
        Nonlinear.of(sum, 3), sparse
    )


def test_a_released_run_on_low_rank_matrices_drops_its_rounding(tmp_path):
    # diag(x) is at least the matrix of ones, so the least cost is the square of sum(sqrt(c)).
    body = rcp.Spectrahedron.from_factors(np.ones((3, 3)), np.eye(3)[:, None], -np.ones((3, 1)))
    path = shutil.copy(DATA / "checkpoint-v1-low-rank.npz", tmp_path)
    arguments = {"c": [1, 4, 9], "body": body, "method": "centroid", "x0": [40, 50, 60]}
    rcp.minimize(**arguments, checkpoint=path, max_iterations=3)
    # The artificial bound is still a level of the barrier's tangent at the start.
    tangent = np.diag(np.linalg.inv(np.diag(arguments["x0"]) - np.ones((3, 3))))
    np.testing.assert_allclose(np.load(path)["run.1.2.0"], tangent, rtol=1e-9)
    result = rcp.minimize(**arguments, checkpoint=path)
    assert result.status is rcp.Status.OPTIMAL and result.value == pytest.approx(36, rel=2e-7)


def large_and_sparse():
    """Enough variables for sparse elimination, which version 1 did not have, and three freedoms."""
    n = 503
    steps = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, 3], shape=(n - 3, n))
    return np.ones(n), rcp.Affine(steps, np.full(n - 3, 1e-3)) & rcp.Box(0, np.ones(n))


def test_a_large_sparse_run_keeps_its_released_coordinates(tmp_path):
    path = shutil.copy(DATA / "checkpoint-v1-sparse.npz", tmp_path)
    assert rcp.minimize(*large_and_sparse(), checkpoint=path, max_iterations=5).iterations == 5
    result = rcp.minimize(*large_and_sparse(), checkpoint=path)
    assert result.status is rcp.Status.OPTIMAL
    assert result.value == pytest.approx(1e-3 * np.sum(np.arange(503) // 3), rel=2e-7)
