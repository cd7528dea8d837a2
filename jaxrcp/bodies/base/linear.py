"""Linear constraints, whose matrix is kept by its nonzeros when it is large and sparse."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jaxrcp.bodies.base.body import Body
from jaxrcp.core import Array, Pytree, as_array, dot, is_sparse, namespace, require_memory, static
from jaxrcp.core.checks import entry
from jaxrcp.linalg.segments import Segments

# Dense products are quicker for a matrix of up to this many entries (2 MB).
DENSE_ENTRIES = 2**18
# They are also quicker if more than this fraction of the entries is nonzero.
_DENSE_SHARE = 0.05


class SparseMatrix(Pytree):
    """A matrix by its nonzeros, in a form that JAX can trace."""

    row: Array
    column: Array
    value: Array
    shape: tuple[int, int] = static()
    rows: Segments
    columns: Segments

    def __init__(self, row: Array, column: Array, value: Array, shape: tuple[int, int]) -> None:
        self._set(row=row, column=column, value=value, shape=shape)
        self._set(rows=Segments(row, shape[0]), columns=Segments(column, shape[1]))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks the tables.
        self._set(**(state if "rows" in state else vars(SparseMatrix(**state))))

    def to_scipy(self) -> scipy.sparse.csr_array:
        row, column, value = map(np.asarray, (self.row, self.column, self.value))
        return scipy.sparse.csr_array((value, (row, column)), self.shape)

    def to_dense(self) -> Array:
        require_memory(8.0 * self.shape[0] * self.shape[1], "A as a dense array")
        if namespace(self) is np:
            return self.to_scipy().toarray()
        zeros = jnp.zeros(self.shape, self.value.dtype)
        return zeros.at[self.row, self.column].set(self.value, unique_indices=True)

    def times(self, x: Array) -> Array:
        """The product with a vector or a matrix."""
        if namespace(self, x) is np:
            return self.to_scipy() @ x
        if x.ndim > 1:
            return dot(self.to_dense(), x)
        return self.rows.sum(self.value * self.columns.spread(x))

    def row_at(self, index: Array) -> Array:
        return self.columns.sum(jnp.where(self.row == index, self.value, 0))


def is_worth_compressing(shape: tuple[int, ...], nonzeros: Any) -> bool:
    size = shape[0] * shape[1]
    return size > DENSE_ENTRIES and nonzeros <= _DENSE_SHARE * size


def stored(matrix: Any) -> Array | SparseMatrix:
    """A dense or scipy.sparse matrix in the form in which a body keeps it."""
    if not is_sparse(matrix):
        return matrix
    if not is_worth_compressing(matrix.shape, matrix.nnz):
        return matrix.toarray()
    entries = scipy.sparse.coo_array(matrix, dtype=float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return SparseMatrix(entries.row, entries.col, entries.data, entries.shape)


def as_matrix(A: Any, name: str = "A") -> Array | SparseMatrix:
    """A checked copy of the user's `A`."""
    is_real_matrix = is_sparse(A) and A.ndim == 2 and A.dtype.kind in "biuf"
    if not (is_real_matrix and is_worth_compressing(A.shape, A.nnz)):
        return as_array(A, name, (None, None))
    matrix = stored(A)
    assert isinstance(matrix, SparseMatrix)
    for at in np.flatnonzero(~np.isfinite(matrix.value))[:1]:
        place = entry(name, (int(matrix.row[at]), int(matrix.column[at])))
        raise ValueError(f"{place} is {matrix.value[at]}, but must be finite")
    return matrix


class DenseOnRequest:
    """A field that may hold a `SparseMatrix`, and reads as a dense array."""

    def __get__(self, body: Any, _: Any = None) -> Array:
        return body._dense() if isinstance(body.matrix, SparseMatrix) else body.matrix

    def __set__(self, body: Any, matrix: Array | SparseMatrix) -> None:
        vars(body)["A"] = matrix


class LinearConstraints(Body):
    """Rows that compare `A x` with `b`. Reading `A` builds a dense array if none is stored."""

    A: Array
    b: Array

    @property
    def matrix(self) -> Array | SparseMatrix:
        """`A` as it is stored."""
        return vars(self)["A"]

    @property
    def host_matrix(self) -> Any:
        """`A` for NumPy's products: a scipy.sparse array if it is stored sparse."""
        matrix = self.matrix
        return matrix.to_scipy() if isinstance(matrix, SparseMatrix) else np.asarray(matrix)

    @property
    def dim(self) -> int:
        return self.matrix.shape[-1]

    def times(self, x: Array) -> Array:
        matrix = self.matrix
        return matrix.times(x) if isinstance(matrix, SparseMatrix) else dot(matrix, x)

    def row_sizes(self) -> Array:
        """The sum of each row's magnitudes."""
        if isinstance(matrix := self.matrix, SparseMatrix):
            ones = np.ones(self.dim, matrix.value.dtype)
            return matrix.replace(value=abs(matrix.value)).times(ones)
        return namespace(matrix).abs(matrix).sum(1)

    def _dense(self) -> Array:
        assert isinstance(self.matrix, SparseMatrix)
        return self.matrix.to_dense()


LinearConstraints.A = DenseOnRequest()  # type: ignore[assignment]
