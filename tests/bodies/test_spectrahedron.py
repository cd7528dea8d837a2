import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from jaxrcp import Ball, MatrixInequality, Spectrahedron
from jaxrcp.barrier import Barrier
from jaxrcp.bodies.base.relaxed import relax
from jaxrcp.bodies.lmi.dense import DenseLMI, pack
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.runtime import in_float64


def symmetric(rng, *shape):
    matrices = rng.normal(size=(*shape, shape[-1]))
    return matrices + matrices.mT


def test_shuffled_blocks_are_found_and_batched():
    rng, sizes = np.random.default_rng(0), [3, 1, 2, 3, 1]
    F = np.array([scipy.linalg.block_diag(*(symmetric(rng, m) for m in sizes)) for _ in range(4)])
    order = rng.permutation(10)
    F = F[:, order][:, :, order]
    for given in (
        F,
        [scipy.sparse.csr_array(M) for M in F],
        scipy.sparse.coo_array(F.reshape(4, -1)),
    ):
        body = Spectrahedron(-scipy.sparse.eye_array(10), given)
        assert [part.slack(np.zeros(4)).shape for part in body.parts] == [
            (2,),
            (2, 3, 3),
            (1, 2, 2),
        ]
        x = rng.normal(size=4)
        found = np.sort(in_float64(Spectrahedron.violations, body, x))
        np.testing.assert_allclose(found, np.linalg.eigvalsh(np.tensordot(x, F, 1) - np.eye(10)))


def test_large_sparse_data_stays_sparse():
    m = 300
    ring = scipy.sparse.eye_array(m, k=1) + scipy.sparse.eye_array(m, k=-1)
    F = scipy.sparse.coo_array((-np.ones(m), (np.arange(m), np.arange(m) * (m + 1))), (m, m * m))
    stored = sum(leaf.nbytes for leaf in jax.tree.leaves(Spectrahedron(ring, F)))
    assert stored < 2 * 8 * m * m


def storages():
    """One LMI of rank-one matrices, stored in each way."""
    rng, n, m = np.random.default_rng(1), 5, 6
    vectors = rng.normal(size=(n, m)) * (np.arange(m) < np.array([1, 2, 2, 3, 5])[:, None])
    weights = rng.normal(size=n)
    F0, F = -np.eye(m) - 0.1, np.einsum("i,ia,ib->iab", weights, vectors, vectors)
    dense = DenseLMI(-F0[None], pack(F[:, None]))
    support = np.flatnonzero(dense.basis.any(0))
    variable, position = np.nonzero(F.reshape(n, -1))
    entries = variable, position, F.reshape(n, -1)[variable, position]
    bodies = {
        "dense": dense,
        "support": DenseLMI(dense.constant, dense.basis[:, support], support),
        "sparse": SparseLMI.from_entries(-F0[None], *entries, n),
        "factors": Spectrahedron.from_factors(F0, vectors[:, None], weights[:, None]),
        "function": MatrixInequality(lambda x: F0 + jax.numpy.tensordot(x, F, 1), n),
    }
    return F0, F, bodies


def derivatives(body, x):
    barrier = Barrier.at(body, x, jax.numpy.eye(len(x)))
    v = jax.numpy.ones_like(x)
    normal = body.hit(body.slack(x), body.rate(v))[1]
    return barrier.gradient, barrier.root @ barrier.root.T, normal


@pytest.mark.parametrize("storage", ["dense", "support", "sparse", "factors", "function"])
def test_every_storage_gives_the_barrier_of_the_relaxed_lmi(storage):
    F0, F, bodies = storages()
    F, x = np.concatenate([F, -np.eye(6)[None]]), np.array([0.01, -0.02, 0.01, 0.02, -0.01, 0.1])
    slack = -F0 - np.tensordot(x, F, 1)
    products = np.linalg.solve(slack, F)
    u = scipy.linalg.eigh(F.sum(0), slack)[1][:, -1]
    gradient, inverse, normal = in_float64(derivatives, relax(bodies[storage]), x)
    np.testing.assert_allclose(gradient, np.trace(products, axis1=1, axis2=2), rtol=1e-9)
    hessian = np.einsum("iab,jba->ij", products, products)
    np.testing.assert_allclose(inverse @ hessian, np.eye(6), atol=1e-8)
    np.testing.assert_allclose(normal, F @ u @ u, rtol=1e-7)


def test_the_barrier_of_a_ball():
    x = np.array([0.3, -0.5])
    gradient, inverse, _ = in_float64(derivatives, Ball([0, 0], 1), x)
    room = 1 - x @ x
    np.testing.assert_allclose(gradient, 2 * x / room)
    hessian = 2 * np.eye(2) / room + 4 * np.outer(x, x) / room**2
    np.testing.assert_allclose(inverse @ hessian, np.eye(2), atol=1e-12)


@pytest.mark.parametrize("form", [np.array, lambda F: [scipy.sparse.coo_array(M) for M in F]])
def test_faulty_matrices_are_named(form):
    F = np.array([np.eye(2), [[0, 1], [1 + 1e-14, 0]]])
    assert Spectrahedron(-np.eye(2), form(F)).dim == 2
    F[1, 1, 0] = 2
    with pytest.raises(ValueError, match=r"F\[1\] must be symmetric.*\[0, 1\] and \[1, 0\]"):
        Spectrahedron(-np.eye(2), form(F))
    F[1, 1, 0] = np.nan
    with pytest.raises(ValueError, match=r"F\[1(, |\]\[)1, 0\] is nan"):
        Spectrahedron(-np.eye(2), form(F))
    with pytest.raises(ValueError, match=r"F(\[0\])? must have shape"):
        Spectrahedron(-np.eye(3), form(F))


def test_a_function_that_is_not_affine_is_refused():
    with pytest.raises(ValueError, match="fn must be affine"):
        MatrixInequality(lambda x: jax.numpy.diag(x**2), 2)
