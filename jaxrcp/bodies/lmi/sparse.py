"""LMIs stored by their nonzero entries."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array, namespace, times
from jaxrcp.linalg.batched import triangular_gram
from jaxrcp.linalg.segments import Segments

# Moving one number through memory takes about as long as this many operations of a product.
_MOVE_COST = 100
# One entry of the inverse slack costs this many times more alone than as part of the whole inverse.
_GATHER_COST = 100
# The most rows in all the variables' supports together (n times k). It bounds the scratch arrays.
_MOST_SUPPORT = 8000


class SparseLMI(LMI):
    """Entry `e` adds `value[e]` to `F[variable[e]]` at the flat `position[e]`; both triangles.

    For the Hessian, a matrix that touches few rows is also kept as its submatrix on those rows,
    which bounds its rank. The `heavy` variables touch too many, and take dense products.

    Attributes:
        support: (n, k): those rows, counted through the blocks, and padded with zeros.
        submatrices: (n, k, k), and zero for the heavy variables.
        variables, positions: The entries, grouped for sums by variable and by position.
    """

    is_structured = True

    variable: Array
    position: Array
    value: Array
    support: Array
    submatrices: Array
    heavy: Array
    variables: Segments
    positions: Segments

    @classmethod
    def from_entries(
        cls, constant: Array, variable: Array, position: Array, value: Array, n: int
    ) -> "SparseLMI":
        blocks, m, _ = constant.shape
        row, base = np.asarray(position, np.int64) // m, np.asarray(variable, np.int64) * blocks * m
        touched = np.unique(base + row)
        counts = np.bincount(touched // (blocks * m), minlength=n)
        widths = [k for k in np.unique([1, *counts]) if k == 1 or 1 < k <= _MOST_SUPPORT / n]
        k = min(widths, key=lambda k: _hessian_work(n, k, np.sum(counts > k), constant, len(value)))
        light = counts[variable] <= k
        starts = (np.cumsum(counts) - counts)[variable]
        across, down = (
            (np.searchsorted(touched, base + index) - starts)[light]
            for index in (row, row // m * m + position % m)
        )
        support, submatrices = np.zeros((n, k), np.int32), np.zeros((n, k, k))
        support[variable[light], across] = row[light]
        np.add.at(submatrices, (variable[light], across, down), value[light])
        heavy = np.flatnonzero(counts > k)
        segments = Segments(variable, n), Segments(position, constant.size)
        return cls(constant, variable, position, value, support, submatrices, heavy, *segments)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
        if "variables" not in state:  # an earlier release's pickle lacks the tables
            self._set(variables=Segments(self.variable, self.dim))
            self._set(positions=Segments(self.position, self.constant.size))

    @property
    def dim(self) -> int:
        return self.support.shape[-2]

    def rate(self, v: Array) -> Array:
        if namespace(self.value, v) is np:
            flat = np.bincount(self.position, self.value * v[self.variable], self.constant.size)
        else:
            flat = self.positions.sum(self.value * self.variables.spread(v))
        return flat.reshape(self.constant.shape)

    def quadratic(self, u: Array) -> Array:
        block, row, column = jnp.unravel_index(self.position, self.constant.shape)
        return self.variables.sum(self.value * u[block, row] * u[block, column])

    def adjoint_of_inverse(self, whitener: Array) -> Array:
        if _GATHER_COST * len(self.value) > self.constant.size:
            return super().adjoint_of_inverse(whitener)
        block, row, column = jnp.unravel_index(self.position, self.constant.shape)
        entries = jnp.sum(whitener.mT[block, row] * whitener.mT[block, column], -1)
        return self.variables.sum(self.value * entries)

    def functionals(self) -> np.ndarray:
        positions, row = np.unique(self.position, return_inverse=True)
        if len(positions) > 8 * self.dim:
            return super().functionals()
        matrix = np.zeros((len(positions), self.dim))
        np.add.at(matrix, (row, self.variable), self.value)
        return matrix

    def adjoint_factors(self, multiplier: np.ndarray) -> tuple[Array, Any]:
        entries = self.value, (self.position, self.variable)
        return multiplier.ravel(), scipy.sparse.coo_array(entries, (multiplier.size, self.dim))

    def weighted_gram(self, whitener: Array, rounding: Array | None) -> Array:
        (n, k), (blocks, m, _) = self.support.shape, self.constant.shape
        # With W the inverse slack, entry (i, j) is trace(F[i] W F[j] W). On the supports, that
        # is the sum of a k by k piece of F W times the mirrored piece.
        rows_of_inverse = triangular_gram(whitener).reshape(-1, m)[self.support.T]
        products = jnp.sum(self.submatrices.T[..., None] * rows_of_inverse[:, None], 0)  # (k, n, m)
        mirrored = products.mT
        block, column = jnp.divmod(self.support.T, m)

        def add_term(term: Array, hessian: Array) -> Array:
            a, b = jnp.divmod(term, k)
            forth = products[a].at[:, column[b]].get(mode="promise_in_bounds")
            back = mirrored[b].at[column[a]].get(mode="promise_in_bounds")
            is_same_block = block[a][:, None] == block[b][None] if blocks > 1 else True
            return hessian + jnp.where(is_same_block, forth * back, 0)

        hessian = jax.lax.fori_loop(0, k * k, add_term, jnp.zeros((n, n), whitener.dtype))
        if len(self.heavy):
            axes = jax.nn.one_hot(self.heavy, n, dtype=whitener.dtype)
            columns = self.weighted_columns(whitener, axes)
            hessian = hessian.at[self.heavy].set(columns, unique_indices=True)
            hessian = hessian.at[:, self.heavy].set(columns.T, unique_indices=True)
        return times(times(hessian, rounding).T, rounding)

    def relaxed(self) -> "SparseLMI":
        identity = np.broadcast_to(np.eye(self.constant.shape[-1]), self.constant.shape)
        diagonal = np.flatnonzero(identity)
        return SparseLMI.from_entries(
            self.constant,
            np.append(self.variable, np.full(len(diagonal), self.dim)),
            np.append(self.position, diagonal),
            np.append(self.value, -np.ones(len(diagonal))),
            self.dim + 1,
        )

    def work(self) -> float:
        return super().work() + 20.0 * len(self.value)

    def hessian_work(self) -> float:
        n, k = self.support.shape
        return _hessian_work(n, k, len(self.heavy), self.constant, len(self.value))


def _hessian_work(n: int, k: int, heavy: Any, constant: Array, entries: int) -> float:
    m = constant.shape[-1]
    moves = 2.0 * (n * k) ** 2 + n * k * k * m + heavy * (3.0 * entries + 2 * constant.size)
    return float(_MOVE_COST * moves + 8.0 * heavy * constant.size * m)
