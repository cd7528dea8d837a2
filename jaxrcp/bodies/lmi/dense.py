"""LMIs whose matrices are stored whole, as packed triangles."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.body import Body
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array, cast, dot, namespace
from jaxrcp.linalg.batched import gram, inverse_root, times_vector
from jaxrcp.runtime import map_in_chunks


class DenseLMI(LMI):
    """Row `i` of `basis` is `pack(F[i])`: the upper triangles of its blocks.

    Where many entries are zero in every `F[i]`, they are left out, and `support` lists the rest.
    """

    takes_longdouble = True

    basis: Array
    support: Array | None = None

    @property
    def dim(self) -> int:
        return self.basis.shape[-2]

    def rate(self, v: Array) -> Array:
        return self.unpack(dot(v, self.basis))

    def unpack(self, packed: Array) -> Array:
        return self._at(packed, layout(*self.constant.shape[:2])[1])

    def entries(self, chosen: Array) -> np.ndarray:
        return np.asarray(self._at(self.basis, layout(*self.constant.shape[:2])[1][chosen])).T

    def _at(self, packed: Array, positions: Array) -> Array:
        """The entries at these places of the whole triangles."""
        xp = namespace(self, packed)
        if self.support is not None:
            # Entries outside the support read the zero appended after it.
            found = xp.minimum(xp.searchsorted(self.support, positions), len(self.support) - 1)
            positions = xp.where(self.support[found] == positions, found, len(self.support))
            packed = xp.pad(packed, [(0, 0)] * (packed.ndim - 1) + [(0, 1)])
        return _take(packed, positions)

    def adjoint(self, matrices: Array) -> Array:
        return dot(self.basis, self.packed_dual(matrices))

    def quadratic(self, u: Array) -> Array:
        return times_vector(self.basis, self.packed_dual(u[:, :, None] * u[:, None, :]))

    def packed_dual(self, matrices: Array) -> Array:
        """The vector whose product with a packed matrix is the inner product with `matrices`."""
        return self._on_support(pack(matrices) * self._multiplicity())

    def _multiplicity(self) -> Array:
        """How often each packed entry stands in its matrix."""
        blocks, m, _ = self.constant.shape
        return np.tile(2 - np.eye(m)[np.triu_indices(m)], blocks).astype(self.basis.dtype)

    def _on_support(self, packed: Array) -> Array:
        return packed if self.support is None else _take(packed, self.support)

    def pullback(self, origin: Array, matrix: Array) -> "DenseLMI":
        return DenseLMI(self.slack(origin), dot(matrix.T, self.basis), self.support)

    def localize(self, x: Array, rounding: Array | None) -> Body:
        if rounding is None:
            return super().localize(x, None)
        return self._whitened(inverse_root(self.slack(x)), rounding)

    def weighted_gram(self, whitener: Array, rounding: Array | None) -> Array:
        return self._whitened(whitener, rounding).gram(whitener.dtype)

    def _whitened(self, whitener: Array, rounding: Array | None) -> "DenseLMI":
        def whiten(packed: Array) -> Array:
            # With a transpose between the two products, jax 0.10 cannot compile this for a GPU.
            return pack(dot(whitener, dot(self.unpack(packed), whitener.mT)))

        mixed = self.basis if rounding is None else dot(rounding.T, self.basis)
        # A part of the usual chunk keeps the matrices in cache between the two products.
        basis = map_in_chunks(whiten, 8 * whitener.size, mixed)
        return DenseLMI(self.cone.identity(whitener), basis)

    def gram(self, dtype: Any) -> Array:
        weight = self._on_support(np.sqrt(self._multiplicity()))
        return gram(cast(self.basis, dtype) * weight.astype(dtype))

    def functionals(self) -> np.ndarray:
        return np.asarray(self.basis).T

    def contains_each(self, points: np.ndarray) -> np.ndarray:
        if self.in_cone(slacks := self.slack(points)):
            return np.ones(len(points), bool)
        return np.array([self.in_cone(slack) for slack in slacks])

    def adjoint_factors(self, multiplier: np.ndarray) -> tuple[Array, Any]:
        return self.packed_dual(multiplier), self.functionals()

    def ray_conditions(self) -> tuple[np.ndarray, np.ndarray]:
        is_diagonal = self._on_support(pack(self.cone.identity(self.constant))) > 0
        return self.functionals()[is_diagonal], self.functionals()[~is_diagonal]

    def relaxed(self) -> "DenseLMI":
        xp, identity = namespace(self), self.cone.identity(self.constant)
        basis = self.basis if self.support is None else pack(self.unpack(self.basis))
        return DenseLMI(self.constant, xp.concatenate([basis, -pack(identity)[None]]))

    def work(self) -> float:
        # The products with the basis run several times faster than the eigenvalue kernel.
        return super().work() + 0.5 * self.basis.size

    def hessian_work(self) -> float:
        return dense_hessian_work(self.dim, *self.constant.shape[:2])


def dense_hessian_work(n: int, blocks: int, m: int) -> float:
    """Two products a matrix and its copies; then the rounding and the Gram matrix."""
    return float(n) * blocks * m * m * (4 * m + 300 + 1.6 * n)


@functools.cache
def layout(blocks: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of each packed entry, and the packed index of each (block, row, column)."""
    row, column = np.triu_indices(m)
    positions = np.empty((m, m), np.int32)
    positions[row, column] = positions[column, row] = np.arange(len(row))
    block = np.arange(blocks, dtype=np.int32)
    entries = (block[:, None] * m * m + row * m + column).astype(np.int32).ravel()
    return entries, block[:, None, None] * np.int32(len(row)) + positions


def pack(matrices: Array) -> Array:
    """The upper triangles of (..., blocks, m, m), end to end."""
    entries, _ = layout(*matrices.shape[-3:-1])
    return _take(matrices.reshape(*matrices.shape[:-3], -1), entries)


def _take(array: Array, indices: Array) -> Array:
    if namespace(array, indices) is np:
        return array[..., indices]
    return jnp.asarray(array).at[..., indices].get(mode="promise_in_bounds")
