"""Scalings that make the host's linear algebra independent of the user's units."""

import numpy as np
import scipy.sparse

from jaxrcp.bodies.polytope import REMOTE
from jaxrcp.core import Array
from jaxrcp.presolve.matrices import Matrix, row_maxima, scaled

# Alternating passes over the rows and the columns in the fit of the scales.
_SWEEPS = 20
# A bound's weight in that fit, beside a coefficient's: a loose bound says little about a scale.
_BOUND_WEIGHT = 0.25


def column_scales(A: Matrix, b: np.ndarray) -> np.ndarray:
    """Powers of two `s` that bring the nonzeros of `[A * s, b]` near one, up to row factors.

    This is a least-squares fit to the entries' logarithms (Curtis and Reid, 1972).
    """
    both = scipy.sparse.hstack([scipy.sparse.csr_array(A), scipy.sparse.csr_array(b[:, None])])
    row, column, value = scipy.sparse.find(both)
    size = np.log2(np.abs(value))
    weight = np.where(column == A.shape[1], _BOUND_WEIGHT, 1.0)

    def mean(index: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
        total = np.bincount(index, weight, length)
        return np.bincount(index, weight * values, length) / np.where(total > 0, total, 1)

    by_column = np.zeros(both.shape[1])
    for _ in range(_SWEEPS):
        by_row = mean(row, size - by_column[column], len(b))
        by_column = mean(column, size - by_row[row], both.shape[1])
    return 2.0 ** np.round(by_column[-1] - by_column[:-1])


def peaks(matrix: Array, axis: int) -> np.ndarray:
    """The power of two nearest the largest magnitude along `axis`; 1 where all are zero."""
    largest = row_maxima(matrix if axis else matrix.T) if matrix.ndim > 1 else np.abs(matrix).max()
    return 2.0 ** np.minimum(np.round(np.log2(np.where(largest > 0, largest, 1))), 1023)


def unit_rows(A: Matrix, b: np.ndarray) -> tuple[Matrix, np.ndarray]:
    size, largest = np.maximum(peaks(A, 1), np.finfo(float).tiny), np.finfo(float).max
    with np.errstate(over="ignore"):
        bounds = np.where(np.isfinite(b), np.clip(b / size, -largest, largest), b)
    return scaled(A, 1 / size[:, None]), bounds


def is_remote(A: Matrix, b: np.ndarray) -> np.ndarray:
    """Which rows of `A x <= b` lie so far from the origin that they may stand for no bound."""
    return b / REMOTE >= row_maxima(A)
