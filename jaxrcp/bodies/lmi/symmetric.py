"""Checks that users' matrices are square, finite, and symmetric or Hermitian."""

from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.core import Array, as_array, is_sparse
from jaxrcp.core.checks import entry

# Asymmetry, relative to a matrix's largest entry, that round-off in float64 can explain.
_FLOAT64_ROUND_OFF = 1e-10
# The same, for data that comes in float32.
_FLOAT32_ROUND_OFF = 1e-5


def as_symmetric(
    value: Any, name: str, shape: tuple[int | None, ...], allow_complex: bool = False
) -> Array:
    """`as_array` for a matrix or a stack of them, with round-off asymmetry averaged away."""
    matrices = as_array(value, name, shape, allow_complex=allow_complex)
    if matrices.shape[-1] != matrices.shape[-2] or matrices.size == 0:
        raise ValueError(f"{name} must be square and not empty, but has shape {matrices.shape}")
    if not isinstance(matrices, np.ndarray):
        return (matrices + matrices.mT.conj()) / 2
    for index in np.ndindex(matrices.shape[:-2]):
        matrix = matrices[index]
        skew = np.abs(matrix - matrix.T.conj())
        if (worst := skew.max()) > _tolerance(value) * np.abs(matrix).max():
            row, column = divmod(int(skew.argmax()), len(matrix))
            raise _asymmetry(entry(name, index), row, column, worst, matrices)
        if worst:
            matrices[index] = (matrix + matrix.T.conj()) / 2
    return matrices


def as_flat_symmetric(value: Any, name: str, m: int, single: bool = False) -> Any:
    """Sparse (n, m * m) rows from such an array, or from a list of dense or sparse matrices."""

    def label_of(i: int) -> str:
        return name if single else f"{name}[{i}]"

    if not is_sparse(value):
        matrices = [
            item if is_sparse(item) else as_array(item, label_of(i), (m, m), allow_complex=True)
            for i, item in enumerate(value)
        ]
        for i, matrix in enumerate(matrices):
            if matrix.shape != (m, m):
                raise ValueError(f"{label_of(i)} must have shape {(m, m)}, but has {matrix.shape}")
        value = scipy.sparse.vstack([scipy.sparse.coo_array(M).reshape(1, -1) for M in matrices])
    if value.ndim != 2 or value.shape[1] != m * m or value.shape[0] == 0:
        raise ValueError(f"sparse {name} must have shape (n, {m * m}), but has {value.shape}")
    F = scipy.sparse.csr_array(value, dtype=np.result_type(value.dtype, np.float64)).tocoo()
    row, column = np.divmod(F.col.astype(np.int64), m)
    for e in np.flatnonzero(~np.isfinite(F.data))[:1]:
        where = entry(label_of(F.row[e]), (row[e], column[e]))
        raise ValueError(f"{where} is {F.data[e]}, but must be finite")
    mirrored = scipy.sparse.csr_array((F.data.conj(), (F.row, column * m + row)), F.shape)
    skew = abs(F.tocsr() - mirrored).tocoo()
    largest = np.zeros(F.shape[0])
    np.maximum.at(largest, F.row, np.abs(F.data))
    for e in np.flatnonzero(skew.data > _tolerance(value) * largest[skew.row])[:1]:
        raise _asymmetry(label_of(skew.row[e]), *divmod(int(skew.col[e]), m), skew.data[e], F)
    return F.tocsr() / 2 + mirrored / 2


def _tolerance(value: Any) -> float:
    is_float32 = getattr(value, "dtype", None) in (np.float32, np.complex64)
    return _FLOAT32_ROUND_OFF if is_float32 else _FLOAT64_ROUND_OFF


def _asymmetry(name: str, row: int, column: int, difference: float, data: Any) -> ValueError:
    is_complex = data.dtype.kind == "c"
    kind, mirrored = ("Hermitian", "the conjugate of ") if is_complex else ("symmetric", "")
    return ValueError(
        f"{name} must be {kind}, but its entries [{row}, {column}] and {mirrored}[{column}, {row}] "
        f"differ by {difference:.3g}"
    )
