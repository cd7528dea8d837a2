"""The feasible set of a semidefinite program."""

from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float

from jaxrcp.bodies.base.body import Body, Intersection
from jaxrcp.bodies.lmi.blocks import assemble, split
from jaxrcp.bodies.lmi.dense import DenseLMI
from jaxrcp.bodies.lmi.low_rank import LowRankLMI
from jaxrcp.bodies.lmi.symmetric import as_flat_symmetric, as_symmetric
from jaxrcp.core import ArrayLike, as_array, is_sparse, is_traced, namespace

# A larger multiplier that has several blocks is given as a sparse matrix.
_LARGEST_DENSE_DUAL = 4096


class Spectrahedron(Intersection):
    """The set where `F0 + sum x[i] F[i]` is negative semidefinite.

    `F0` is (m, m). `F` is (n, m, m), a list of dense or scipy.sparse matrices, or one sparse
    matrix (n, m * m) whose rows are the flattened `F[i]`. Diagonal blocks are found from the
    pattern of nonzeros, in any order of the rows: those of one size are batched, and those of
    size one become linear rows. Large sparse data stays sparse. Traced data is one dense block.

    >>> disc = Spectrahedron([[-1, 0], [0, -1]], [[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    >>> [round(float(t), 12) for t in disc.chord([0.6, 0], [0, 1])]
    [-0.8, 0.8]
    """

    def __init__(self, F0: Float[ArrayLike, "m m"], F: Float[ArrayLike, "n m m"]) -> None:
        if is_sparse(F0):
            m = np.shape(F0)[0]
            F0 = as_flat_symmetric([F0], "F0", m, single=True).reshape(m, m)
        else:
            F0 = as_symmetric(F0, "F0", (None, None))
            m = len(F0)
        if is_sparse(F) or (isinstance(F, list | tuple) and any(map(is_sparse, F))):
            F = as_flat_symmetric(F, "F", m)
        else:
            F = as_symmetric(F, "F", (None, m, m))
            if is_traced(F0, F):
                self._set(members=(DenseLMI.from_blocks(-F0[None], F[:, None]),))
                return
            F = F.reshape(len(F), -1)
        A, b, blocks, places = split(F0, F)
        self._set(members=tuple(assemble(A, b, blocks)), _places=places)

    @classmethod
    def from_factors(
        cls,
        F0: Float[ArrayLike, "m m"],
        vectors: Float[ArrayLike, "n rank m"],
        weights: Float[ArrayLike, "n rank"],
    ) -> "Spectrahedron":
        """The set with `F[i] = sum_k weights[i, k] outer(vectors[i, k], vectors[i, k])`.

        `vectors` is (n, rank, m) and `weights` is (n, rank). The `F[i]` are never formed.

        >>> body = Spectrahedron.from_factors([[-1, 0], [0, -1]], [[[1, 1]]], [[1]])
        >>> round(float(body.chord([0], [1])[1]), 12)
        0.5
        """
        F0 = as_symmetric(F0, "F0", (None, None))
        vectors = as_array(vectors, "vectors", (None, None, len(F0)))
        if vectors.size == 0:
            raise ValueError(f"vectors must not be empty, but has shape {vectors.shape}")
        weights = as_array(weights, "weights", vectors.shape[:2])
        shift = namespace(weights).zeros_like(weights[:, 0])
        return cls._from_fields(members=(LowRankLMI(-F0[None], vectors, weights, shift),))

    @property
    def operands(self) -> tuple[Body, ...]:
        return (self,) if hasattr(self, "_places") or len(self.members) == 1 else self.members

    def multiplier(self, of_parts: list[np.ndarray]) -> Any:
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
