"""Sparse products against dense ones, by a CPU's scatter and by an accelerator's tables."""

import jax
import numpy as np
import pytest
import scipy.sparse
from jax.sharding import Mesh, PartitionSpec

from jaxrcp import Polytope
from jaxrcp.bodies.base.image import AffineImage
from jaxrcp.bodies.base.linear import SparseMatrix
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.linalg.segments import Segments
from jaxrcp.optimize.digest import problem_digest
from jaxrcp.runtime import as_accelerator
from jaxrcp.solvers.loop import Linear

pytestmark = pytest.mark.usefixtures("x64")

N = 20_000
LENGTHS = {
    "no entries": np.zeros(5, int),
    "single entries": np.arange(N) % 2,
    "one dense row": np.append(N, np.full(N, 2)),
    "a power law": N // np.arange(1, N),
    "pairs, and long rows of every length": np.append(np.full(N, 2), 2 ** np.arange(14)),
}


@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
def test_few_tables_in_proportion_to_the_entries_sum_any_pattern(lengths):
    rng = np.random.default_rng(0)
    index = rng.permutation(np.repeat(np.arange(len(lengths)), lengths))
    segments, entries = Segments(index, len(lengths)), rng.normal(size=len(index))
    assert len(segments.tables) <= 4
    assert all(table.size <= 3 * len(index) for table in segments.tables)
    with as_accelerator():
        sums = segments.sum(entries)
    np.testing.assert_allclose(sums, np.bincount(index, entries, len(lengths)), atol=1e-10)


@pytest.mark.parametrize("memory", [0, 1e9], ids=["cpu", "accelerator"])
def test_a_product_transposes_and_differentiates_without_a_scatter_on_an_accelerator(memory):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 20)) * (rng.random((30, 20)) < 0.1)
    A[3], A[:, 5], A[7] = 1, 2, 0
    (row, column), x, y = np.nonzero(A), rng.normal(size=(4, 20)), rng.normal(size=(4, 30))

    def products(matrix, x, y):
        by_value = jax.grad(lambda value: y @ matrix.replace(value=value).times(x))(matrix.value)
        tangent = jax.jvp(matrix.times, (0 * x,), (x,))[1]
        return tangent, jax.linear_transpose(matrix.times, x)(y)[0], by_value, matrix.row_at(3)

    arguments = SparseMatrix(row, column, A[row, column], A.shape), x, y
    batched = jax.shard_map(
        jax.vmap(products, (None, 0, 0)),
        mesh=Mesh(np.array(jax.devices()[:1]), ("chains",)),
        in_specs=(PartitionSpec(), PartitionSpec("chains"), PartitionSpec("chains")),
        out_specs=PartitionSpec("chains"),
    )
    with as_accelerator(memory):
        lowered = jax.jit(batched).lower(*arguments)
    assert ("stablehlo.scatter" in lowered.as_text()) == (memory == 0)
    expected = x @ A.T, y @ A, y[:, row] * x[:, column], A[[3] * 4]
    for found, wanted in zip(lowered.compile()(*arguments), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_the_tables_are_no_part_of_a_problems_digest():
    lmi = SparseLMI.from_entries(np.eye(2)[None], np.array([0, 0]), np.array([0, 3]), np.ones(2), 1)

    def digest(part):
        image = AffineImage(part, np.zeros(1), np.ones((1, 1)), np.zeros(()))
        return problem_digest(Linear(np.ones(1), np.zeros(())), image)

    assert digest(lmi) == digest(lmi.replace(variables=None, positions=None))


def test_a_huge_claimed_width_is_refused():
    with pytest.raises(ValueError, match="rows or columns needs about"):
        Polytope(scipy.sparse.coo_array(([1.0], ([0], [0])), (1, 10**15)), [1])
