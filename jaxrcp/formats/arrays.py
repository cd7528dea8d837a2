"""Checks on the named arrays that NumPy's and MATLAB's files hold."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.bodies.base.linear import SparseMatrix, as_matrix, is_worth_compressing
from jaxrcp.core import as_array, is_sparse
from jaxrcp.formats.source import Source, listed

# The most empty rows of a sparse array. They take no room in a file, so more mean a corrupt size.
_MOST_EMPTY_ROWS = 100_000
# Peak bytes for each entry of a dense array, which may take one byte in the file: two float copies.
_BYTES_PER_ENTRY = 18
# For each nonzero of a sparse array, and for each row: copies with their indices, or limits.
_BYTES_PER_INDEXED = 48


def entries(value: Any) -> int:
    """An array's size, with the zeros of a sparse one."""
    return math.prod(np.shape(value))


def stored_entries(value: Any) -> int:
    return value.nnz if is_sparse(value) else entries(value)


def has_numbers(value: Any) -> bool:
    """Whether it is an array of numbers, or a structure, and is not empty."""
    return isinstance(value, dict) or (
        entries(value) > 0 and (is_sparse(value) or np.asarray(value).dtype.kind in "biufcV")
    )


def require_filled(name: str, rows: int, arrays: Iterable[Any]) -> None:
    """Refuse a count of rows that is out of all proportion to the numbers in `arrays`."""
    if rows > _MOST_EMPTY_ROWS + (stored := sum(map(stored_entries, arrays))):
        message = f"{name} claims {rows:,} rows, but the problem has only {stored:,} numbers"
        raise ValueError(message)


def require_room_for(source: Source, arrays: Mapping[str, Any]) -> None:
    """Refuse matrices and vectors that could not be turned into the rows of a body."""
    size = 0
    for name, value in arrays.items():
        rows = max(np.shape(value), default=1)
        require_filled(name, rows, arrays.values())
        stays_sparse = is_sparse(value) and is_worth_compressing(value.shape, value.nnz)
        size += _BYTES_PER_INDEXED * (rows + (value.nnz if is_sparse(value) else 0))
        size += 0 if stays_sparse else _BYTES_PER_ENTRY * entries(value)
    source.reserve("arrays", None, size, f"converting {listed(list(arrays))}")


def warn_of_skipped(source: Source, names: Iterable[str]) -> None:
    if skipped := list(names):
        source.warn(None, f"these arrays are skipped: {listed(skipped)}")


def matrix(value: Any, name: str) -> Any:
    """A checked matrix of floats, which is a scipy.sparse one if it is large and sparse."""
    checked = as_matrix(value, name)
    return checked.to_scipy() if isinstance(checked, SparseMatrix) else checked


def stacked(source: Source, matrices: list[Any]) -> Any:
    if len(matrices) == 1:
        return matrices[0]
    size = _BYTES_PER_INDEXED * sum(map(stored_entries, matrices))
    source.reserve("stacked", None, size, "joining its matrices")
    return scipy.sparse.vstack([scipy.sparse.csr_array(each) for each in matrices], format="csr")


def vector(value: Any, name: str, length: int, infinite: bool = False) -> np.ndarray:
    """A checked vector of floats. A sparse one of another size is refused before it is filled."""
    if entries(value) != length:
        raise ValueError(f"{name} must have shape ({length},), but has shape {np.shape(value)}")
    value = np.reshape(value, 1) if np.ndim(value) == 0 else value
    return np.asarray(as_array(value, name, (length,), infinite))


def strings(value: Any, name: str, count: int) -> tuple[str, ...]:
    """From an array of strings, or from MATLAB's cells, which hold one array each."""
    items = [np.ravel(item) for item in np.ravel(value)] if entries(value) == count else []
    if len(items) != count or not all(len(item) == 1 and item.dtype.kind in "US" for item in items):
        raise ValueError(f"{name} must hold {count} strings")
    return tuple(str(item.astype(str)[0]).strip() for item in items)
