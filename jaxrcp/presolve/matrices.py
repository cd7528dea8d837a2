"""Presolve's matrices: dense arrays, or for a large sparse problem, compressed rows."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from jaxrcp.core import Array, is_sparse

Matrix: TypeAlias = Any  # np.ndarray or scipy.sparse.csr_array


def stack(*matrices: Matrix) -> Matrix:
    """One above the other; sparse if any of them is."""
    if not any(map(is_sparse, matrices)):
        return np.vstack(matrices)
    return scipy.sparse.vstack([scipy.sparse.csr_array(each) for each in matrices], format="csr")


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if is_sparse(matrix) else matrix


def row_counts(matrix: Matrix) -> np.ndarray:
    """The nonzeros in each row."""
    return (matrix != 0).sum(1)


def row_maxima(matrix: Matrix) -> np.ndarray:
    """The largest magnitude in each row."""
    if not is_sparse(matrix):
        return np.maximum(matrix.max(1, initial=0), -matrix.min(1, initial=0))
    largest, entries = np.zeros(matrix.shape[0]), matrix.tocoo()
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return largest


def scaled(matrix: Matrix, factors: Array) -> Matrix:
    """The product, entry by entry, with a row or a column of factors."""
    return scipy.sparse.csr_array(matrix * factors) if is_sparse(matrix) else matrix * factors


def singletons(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, column and value of each entry that is alone in its row, as a bound's is."""
    rows = np.flatnonzero(row_counts(matrix) == 1)
    at, column, value = scipy.sparse.find(scipy.sparse.csr_array(matrix[rows]))
    return rows[at], column, value
