"""The feasible set of a semidefinite program."""

from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float, Inexact

from jaxrcp.bodies.base.body import Body, Intersection
from jaxrcp.bodies.base.linear import DENSE_ENTRIES
from jaxrcp.bodies.lmi.blocks import assemble, split
from jaxrcp.bodies.lmi.dense import DenseLMI, pack
from jaxrcp.bodies.lmi.hermitian import (
    HermitianBlock,
    HermitianLowRank,
    real_form,
    sparse_complex_form,
    sparse_real_form,
)
from jaxrcp.bodies.lmi.low_rank import LowRankLMI
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.bodies.lmi.symmetric import as_flat_symmetric, as_symmetric
from jaxrcp.core import ArrayLike, as_array, is_sparse, is_traced, namespace

# A larger multiplier that has several blocks is given as a sparse matrix.
_LARGEST_DENSE_DUAL = 4096


class Spectrahedron(Intersection):
    """The set where `F0 + sum x[i] F[i]` is negative semidefinite.

    `F0` is (m, m). `F` is (n, m, m), a list of dense or scipy.sparse matrices, or one sparse
    matrix (n, m * m) whose rows are the flattened `F[i]`. Diagonal blocks are found from the
    pattern of nonzeros, in any order of the rows: those of one size are batched, and those of
    size one become linear rows. Large sparse data stays sparse. Traced data is one block.

    The matrices may be complex Hermitian. `x` is still real, and the multiplier is Hermitian.

    >>> disc = Spectrahedron([[-1, 0], [0, -1]], [[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    >>> [round(float(t), 12) for t in disc.chord([0.6, 0], [0, 1])]
    [-0.8, 0.8]
    """

    def __init__(
        self,
        F0: Inexact[ArrayLike, "m m"],
        F: Inexact[ArrayLike, "n m m"] | Inexact[ArrayLike, "n m*m"],
    ) -> None:
        if is_sparse(F0):
            m = np.shape(F0)[0]
            F0 = as_flat_symmetric([F0], "F0", m, single=True).reshape(m, m)
        else:
            F0 = as_symmetric(F0, "F0", (None, None), allow_complex=True)
            m = len(F0)
        if is_sparse(F) or (isinstance(F, list | tuple) and any(map(is_sparse, F))):
            F = as_flat_symmetric(F, "F", m)
        else:
            F = as_symmetric(F, "F", (None, m, m), allow_complex=True)
            F = F.reshape(len(F), -1)
        if is_traced(F0, F):
            self._set(members=(_one_block(F0, F),))
            return
        if _is_complex(F0, F):
            F0, F, repeated = sparse_real_form(F0, F)
            self._set(_repeated=repeated)
        A, b, blocks, places = split(F0, F)
        self._set(members=tuple(assemble(A, b, blocks)), _places=places)

    @classmethod
    def from_factors(
        cls,
        F0: Inexact[ArrayLike, "m m"],
        vectors: Inexact[ArrayLike, "n rank m"],
        weights: Float[ArrayLike, "n rank"],
    ) -> "Spectrahedron":
        """The set with `F[i] = sum_k weights[i, k] outer(vectors[i, k], vectors[i, k])`.

        `vectors` is (n, rank, m) and `weights` is (n, rank). The `F[i]` are never formed. Of
        complex vectors, the second factor is conjugated.

        >>> body = Spectrahedron.from_factors([[-1, 0], [0, -1]], [[[1, 1]]], [[1]])
        >>> round(float(body.chord([0], [1])[1]), 12)
        0.5
        """
        F0 = as_symmetric(F0, "F0", (None, None), allow_complex=True)
        vectors = as_array(vectors, "vectors", (None, None, len(F0)), allow_complex=True)
        if vectors.size == 0:
            raise ValueError(f"vectors must not be empty, but has shape {vectors.shape}")
        weights = as_array(weights, "weights", vectors.shape[:2])
        shift = namespace(weights).zeros_like(weights[:, 0])
        if not _is_complex(F0, vectors):
            return cls._from_fields(members=(LowRankLMI(-F0[None], vectors, weights, shift),))
        vectors, weights = real_form(vectors.conj()), namespace(weights).tile(weights, (1, 2))
        block = HermitianLowRank(-real_form(F0)[None], vectors, weights, shift)
        return cls._from_fields(members=(block,), _repeated=np.arange(len(F0)))

    @property
    def operands(self) -> tuple[Body, ...]:
        return (self,) if hasattr(self, "_places") or len(self.members) == 1 else self.members

    def multiplier(self, of_parts: list[np.ndarray]) -> Any:
        Z, repeated = self._real_multiplier(of_parts), getattr(self, "_repeated", None)
        return Z if repeated is None else sparse_complex_form(Z, repeated)

    def _real_multiplier(self, of_parts: list[np.ndarray]) -> Any:
        if (places := getattr(self, "_places", None)) is None:
            return super().multiplier(of_parts)
        m = sum(place.size for place in places)
        if len(places) == 1 and places[0].shape == (1, m):
            return of_parts[0].reshape(m, m)
        row = np.concatenate([np.repeat(place, place.shape[1], 1).ravel() for place in places])
        column = np.concatenate([np.tile(place, place.shape[1]).ravel() for place in places])
        values = np.concatenate([z.ravel() for z in of_parts])
        Z = scipy.sparse.csr_array((values, (row, column)), (m, m))
        return Z.toarray() if m <= _LARGEST_DENSE_DUAL else Z


def _is_complex(*arrays: Any) -> bool:
    return any(array.dtype.kind == "c" for array in arrays)


def _one_block(F0: Any, F: Any) -> Body:
    """For traced data, whose zeros cannot be seen. A sparse real `F` stays sparse."""
    F0 = F0.toarray() if is_sparse(F0) else F0
    if is_sparse(F) and F.shape[0] * F.shape[1] > DENSE_ENTRIES and not _is_complex(F0, F):
        F = F.tocoo()
        return SparseLMI.from_entries(-F0[None], F.row, F.col, F.data, F.shape[0])
    F = (F.toarray() if is_sparse(F) else F).reshape(-1, 1, *F0.shape)
    if _is_complex(F0, F):
        return HermitianBlock(-real_form(F0)[None], pack(real_form(F)))
    return DenseLMI(-F0[None], pack(F))
