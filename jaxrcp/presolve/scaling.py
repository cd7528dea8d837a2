"""Scalings that make the host's linear algebra independent of the user's units."""

import numpy as np

from jaxrcp.core import Array

_SWEEPS = 20
# A loose bound says less about a variable's scale than a coefficient does.
_BOUND_WEIGHT = 0.25


def column_scales(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Powers of two `s` that bring the nonzeros of `[A * s, b]` near one, up to row factors.

    This is a least-squares fit to the entries' logarithms (Curtis and Reid, 1972).
    """
    both = np.column_stack([A, b])
    row, column = np.nonzero(both)
    size = np.log2(np.abs(both[row, column]))
    weight = np.where(column == A.shape[1], _BOUND_WEIGHT, 1.0)

    def mean(index: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
        total = np.bincount(index, weight, length)
        return np.bincount(index, weight * values, length) / np.where(total > 0, total, 1)

    by_column = np.zeros(both.shape[1])
    for _ in range(_SWEEPS):
        by_row = mean(row, size - by_column[column], len(both))
        by_column = mean(column, size - by_row[row], both.shape[1])
    return 2.0 ** np.round(by_column[-1] - by_column[:-1])


def peaks(matrix: Array, axis: int) -> np.ndarray:
    """The power of two nearest the largest magnitude along `axis`; 1 where all are zero."""
    largest = np.maximum(matrix.max(axis, initial=0), -matrix.min(axis, initial=0))
    return 2.0 ** np.round(np.log2(np.where(largest > 0, largest, 1)))


def unit_rows(A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = peaks(A, 1)
    return A / size[:, None], b / size
