"""Large sparse rows, against the same rows stored and analysed dense."""

import jax
import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

import jaxrcp as rcp
from jaxrcp.bodies.base import linear
from jaxrcp.optimize.checkpoint_v1 import digest_v1
from jaxrcp.optimize.digest import problem_digest
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.presolve import reduce
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.lineality import eliminate
from jaxrcp.presolve.presolved import EmptySet
from jaxrcp.solvers.loop import Nonlinear

pytestmark = pytest.mark.usefixtures("x64")
N = 600


def network():
    """Balances with dependent rows, and fluxes that they and the bounds block."""
    rng = np.random.default_rng(0)
    values = lambda size: rng.choice([-2, -1, -1e-3, 0.3, 1, 1], size)  # noqa: E731
    S = sparse.random_array((450, N), density=0.008, rng=rng, data_sampler=values).tocsr()
    return sparse.vstack([S, 0.1 * S[:20] + 0.7 * S[20:40]]), np.where(rng.random(N) < 0.3, 0, -10)


def bodies():
    S, lower = network()
    return rcp.Box(lower, 10), rcp.Polytope(S, np.ones(470)), rcp.Affine(S, np.zeros(470))


def test_sparse_storage_changes_no_answer(monkeypatch, tmp_path):
    compact = bodies()
    monkeypatch.setattr(linear, "DENSE_ENTRIES", np.inf)
    x, v = np.full(N, 0.01), np.random.default_rng(1).normal(size=N)
    for ours, plain in zip(compact, bodies(), strict=True):
        assert max(leaf.size for leaf in jax.tree.leaves(ours)) < 15 * N
        assert isinstance(ours.A, np.ndarray) and np.array_equal(ours.A, plain.A)
        assert digest_v1(ours) == digest_v1(plain)
        assert problem_digest(Nonlinear(sum), ours) == problem_digest(Nonlinear(sum), plain)
        assert ours.contains(x) == plain.contains(x) and ours.contains(0 * x)
        np.testing.assert_allclose(ours.chord(x, v), plain.chord(x, v))
        if isinstance(ours, rcp.Polytope):
            hit = jax.jit(lambda body: body.hit(body.slack(x), body.rate(v))[1])
            np.testing.assert_array_equal(hit(ours), hit(plain))
        for name, body in (("ours", ours), ("plain", plain)):
            rcp.write(tmp_path / f"{name}.dat-s", v, body)
        assert (tmp_path / "ours.dat-s").read_text() == (tmp_path / "plain.dat-s").read_text()


def test_a_bad_sparse_entry_is_named():
    A = sparse.coo_array(([1, np.nan], ([0, 7], [0, 9])), (N, N))
    with pytest.raises(ValueError, match=r"A\[7, 9\] is nan"):
        rcp.Polytope(A, np.ones(N))


def test_sparse_elimination_finds_the_null_space():
    S = sparse.csr_array(network()[0])
    free, basis = eliminate(S)
    assert len(free) == scipy.linalg.null_space(S.toarray()).shape[1]
    np.testing.assert_array_equal(basis[free], np.eye(len(free)))
    assert np.abs(S @ basis).max() < 1e-12 * np.abs(basis).max()


def test_the_sparse_hull_is_the_dense_one(monkeypatch):
    box, _, balances = bodies()
    ours = prepare(box & balances)
    monkeypatch.setattr(reduce, "_DENSE_VARIABLES", np.inf)
    plain = prepare(box & balances)
    assert ours.dim == plain.dim > 0 and ours.flat[0].any()
    np.testing.assert_array_equal(ours.flat[0], plain.flat[0])
    assert feasible(ours, ours.lift(ours.point)) and ours.body.contains(ours.point)


def test_sparse_lines_and_contradictions_are_found():
    lower = np.append(np.zeros(N - 2), [-np.inf] * 2)
    total = sparse.csr_array(np.ones((1, N)))
    line = prepare(rcp.Box(lower, np.inf) & rcp.Affine(total, [1])).lineality[:, 0]
    np.testing.assert_allclose(line / line[-1], np.append(np.zeros(N - 2), [-1, 1]))
    with pytest.raises(EmptySet, match=r"equalities \[0\]"):
        prepare(rcp.Box(0, np.ones(N)) & rcp.Affine(total, [N + 1]))
