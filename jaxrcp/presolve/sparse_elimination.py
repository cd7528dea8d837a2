"""Gaussian elimination that keeps sparse equalities sparse, with many pivots at a time."""

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from jaxrcp.presolve.clock import require_time
from jaxrcp.presolve.matrices import row_maxima

# A pivot is at least this fraction of its row's largest entry, which bounds the entries' growth.
_THRESHOLD = 0.25
# The rows' entries start at about one. A smaller pivot is left to a rank-revealing factorisation.
_LEAST_PIVOT = 1e-5
# A sum that is this small, relative to its terms, has cancelled to zero.
_CANCELLED = 1e-13
# Dense QR takes over once more than this fraction of the entries is nonzero.
_FULL = 0.25
# It takes over only if more than this many rows are left.
_MANY = 64


def eliminate_sparse(matrix: csr_array) -> tuple[np.ndarray, csr_array, csr_array]:
    """The columns left, the substitution that gives all variables from them, and the rows left.

    `matrix @ x = 0` just where `x = substitution @ x[columns]` and `rest @ x[columns] = 0`.
    """
    columns = np.arange(matrix.shape[1])
    substitution = scipy.sparse.eye_array(len(columns), format="csr")
    while True:
        require_time()
        matrix = matrix[np.diff(matrix.indptr) > 0]
        is_full = matrix.shape[0] > _MANY and matrix.nnz > _FULL * np.prod(matrix.shape)
        rows, pivots, values = _independent_pivots(matrix)
        if is_full or not len(rows):
            return columns, substitution, matrix
        kept = np.delete(np.arange(len(columns)), pivots)
        spread = csr_array((-1 / values, (pivots, rows)), matrix.shape[::-1])
        step = (scipy.sparse.eye_array(len(columns), format="csr") + spread @ matrix)[:, kept]
        matrix = _product(matrix[np.delete(np.arange(matrix.shape[0]), rows)], step)
        columns, substitution = columns[kept], _product(substitution, step)


def _independent_pivots(matrix: csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values of pivots that bring little fill, and form a diagonal block."""
    entries, counts = matrix.tocoo(), np.diff(matrix.indptr)
    row, column, size = entries.row, entries.col, np.abs(entries.data)
    # Markowitz's bound on the entries that a pivot creates.
    fill = (counts[row] - 1.0) * (np.bincount(column)[column] - 1)
    safe = np.flatnonzero(size >= np.maximum(_THRESHOLD * row_maxima(matrix)[row], _LEAST_PIVOT))
    safe = safe[np.lexsort((column[safe], fill[safe], row[safe]))]
    best = safe[np.unique(row[safe], return_index=True)[1]]
    if len(best):
        best = best[fill[best] <= max(4 * fill[best].min(), np.quantile(fill[best], 0.25))]
        # Of two pivots that meet, the later gives way. In a shuffled order, few do along a chain.
        best = np.random.default_rng(0).permutation(best)
        best = best[np.argsort(fill[best], kind="stable")]
        block = matrix[row[best]][:, column[best]].tocoo()
        best = np.delete(best, np.maximum(block.row, block.col)[block.row != block.col])
    return row[best], column[best], entries.data[best]


def _product(left: csr_array, right: csr_array) -> csr_array:
    """`left @ right` without the entries that are only round-off."""
    product = left @ right
    product = csr_array(product.multiply(abs(product) > _CANCELLED * (abs(left) @ abs(right))))
    product.eliminate_zeros()
    return product
