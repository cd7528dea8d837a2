"""Complex Hermitian LMIs, in their real form.

`A + iB` is semidefinite just when `[[A, -B], [B, A]]` is, which has each of its eigenvalues twice.
The variables stay as they are, and so do draws and volumes. Only multipliers must be turned back.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from jaxrcp.bodies.lmi.dense import DenseLMI
from jaxrcp.bodies.lmi.low_rank import LowRankLMI
from jaxrcp.core import Array, namespace


def real_form(matrices: Array) -> Array:
    """From (..., k, m) to (..., 2 k, 2 m)."""
    A, B = matrices.real, matrices.imag
    return namespace(matrices).block([[A, -B], [B, A]])


def complex_form(Z: Any) -> Any:
    """The transpose of `real_form`: the multiplier of a Hermitian matrix, from that of its form."""
    m = Z.shape[-1] // 2
    return Z[..., :m, :m] + Z[..., m:, m:] + 1j * (Z[..., m:, :m] - Z[..., :m, m:])


def hermitian_part(matrices: Array) -> Array:
    """The projection of symmetric matrices on the real forms."""
    return real_form(complex_form(matrices)) / 2


class HermitianBlock(DenseLMI):
    """The real form of traced data."""

    is_hermitian = True


class HermitianLowRank(LowRankLMI):
    """The real form of outer products, of which it has twice as many."""

    is_hermitian = True


@dataclasses.dataclass(frozen=True)
class InRealForm:
    """A function whose Hermitian values come in their real form."""

    fn: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return real_form(self.fn(x))


def sparse_real_form(F0: Any, F: Any) -> tuple[Any, Any, np.ndarray]:
    """The real form of `F0` (m, m) and of flattened `F` (n, m * m), and the rows that it repeats.

    A diagonal block that is real throughout is not repeated.
    """
    m, F0 = F0.shape[0], scipy.sparse.coo_array(F0).reshape(1, -1)
    entries = scipy.sparse.vstack([F0, scipy.sparse.coo_array(F)], format="coo")
    entries.eliminate_zeros()
    matrix, value, (row, column) = entries.row, entries.data, np.divmod(entries.col.astype(int), m)
    pattern = scipy.sparse.coo_array((np.ones(len(row), bool), (row, column)), (m, m))
    block = connected_components(pattern, directed=False)[1]
    is_repeated = np.isin(block, block[row[value.imag != 0]])
    copy, size = m - 1 + np.cumsum(is_repeated), m + int(is_repeated.sum())
    again = is_repeated[row]
    matrix_, row_, column_, value_ = matrix[again], row[again], column[again], value[again]
    pieces = [
        (matrix, row * size + column, value.real),
        (matrix_, copy[row_] * size + copy[column_], value_.real),
        (matrix_, copy[row_] * size + column_, value_.imag),
        (matrix_, row_ * size + copy[column_], -value_.imag),
    ]
    matrix, place, value = map(np.concatenate, zip(*pieces, strict=True))
    real = scipy.sparse.csr_array((value, (matrix, place)), (entries.shape[0], size * size))
    real.eliminate_zeros()
    return real[[0]].reshape(size, size), real[1:], np.flatnonzero(is_repeated)


def sparse_complex_form(Z: Any, repeated: np.ndarray) -> Any:
    """`complex_form`, for a dense or sparse multiplier of `sparse_real_form`."""
    m = Z.shape[0] - len(repeated)
    weights, rows = np.r_[np.ones(m), np.full(len(repeated), 1j)], np.r_[:m, repeated]
    fold = scipy.sparse.csr_array((weights, (rows, np.arange(len(rows)))))
    return fold @ Z @ fold.conj().T
