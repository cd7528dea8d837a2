"""LMIs stored by their nonzero entries."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array, dot, namespace, static
from jaxrcp.runtime import CHUNK_ENTRIES
from jaxrcp.runtime.chunking import chunk_length

# Pairing two nonzeros, with its gathers, takes about as long as this many dense operations.
_PAIR_COST = 100


class SparseLMI(LMI):
    """Entry `e` adds `value[e]` to `F[variable[e]]` at the flat `position[e]`; both triangles.

    The Hessian pairs the first `light` entries with each other. The rest belong to the `heavy`
    variables, whose matrices are full enough for dense products to be quicker.
    """

    variable: Array
    position: Array
    value: Array
    heavy: Array
    light: int = static()
    size: int = static()

    @classmethod
    def from_entries(
        cls, constant: Array, variable: Array, position: Array, value: Array, n: int
    ) -> "SparseLMI":
        counts = np.bincount(variable, minlength=n)
        order = np.argsort(counts, kind="stable")
        pairs = _PAIR_COST * counts[order] * (2.0 * np.cumsum(counts[order]))
        heavy = np.sort(order[pairs > 8.0 * constant.size * constant.shape[-1]])
        is_heavy = np.isin(variable, heavy)
        by_kind = np.lexsort((variable, is_heavy))
        light = int(len(variable) - is_heavy.sum())
        return cls(constant, variable[by_kind], position[by_kind], value[by_kind], heavy, light, n)

    @property
    def dim(self) -> int:
        return self.size

    def rate(self, v: Array) -> Array:
        terms = self.value * v[self.variable]
        if namespace(terms) is np:
            flat: Array = np.bincount(self.position, terms, self.constant.size)
        else:
            flat = jnp.zeros(self.constant.size, terms.dtype).at[self.position].add(terms)
        return flat.reshape(self.constant.shape)

    def quadratic(self, u: Array) -> Array:
        block, row, column = jnp.unravel_index(self.position, self.constant.shape)
        terms = self.value * u[block, row] * u[block, column]
        return jax.ops.segment_sum(terms, self.variable, self.size)

    def functionals(self) -> np.ndarray:
        positions, row = np.unique(self.position, return_inverse=True)
        if len(positions) > 8 * self.dim:
            return super().functionals()
        matrix = np.zeros((len(positions), self.dim))
        np.add.at(matrix, (row, self.variable), self.value)
        return matrix

    def weighted_gram(self, whitener: Array, rounding: Array) -> Array:
        hessian = self._paired_entries(dot(whitener.mT, whitener))
        if len(self.heavy):
            axes = jax.nn.one_hot(self.heavy, self.size, dtype=rounding.dtype)
            columns = self.weighted_columns(whitener, axes)
            hessian = hessian.at[self.heavy].set(columns).at[:, self.heavy].set(columns.T)
        return dot(rounding.T, dot(hessian, rounding))

    def _paired_entries(self, inverse: Array) -> jax.Array:
        """`trace(F[i] W F[j] W)` over the light entries, for `W` the inverse slack."""
        hessian = jnp.zeros((self.size, self.size), inverse.dtype)
        if not self.light:
            return hessian
        variable, value = self.variable[: self.light], self.value[: self.light]
        block, row, column = jnp.unravel_index(self.position[: self.light], self.constant.shape)

        def against_all(variable_: Array, value_: Array, *at: Array) -> Array:
            products = inverse[at[0], at[1]][row] * inverse[at[0], at[2]][column]
            terms = jnp.where(block == at[0], value_ * value * products, 0)
            return jax.ops.segment_sum(terms, variable, self.size, indices_are_sorted=True)

        def add(hessian: jax.Array, entries: tuple[Array, ...]) -> tuple[jax.Array, None]:
            return hessian.at[entries[0]].add(jax.vmap(against_all)(*entries)), None

        width = chunk_length(self.light, CHUNK_ENTRIES // max(self.light, self.size))
        # Padding adds entries of value zero.
        chunks = tuple(
            jnp.pad(field, (0, -self.light % width)).reshape(-1, width)
            for field in (variable, value, block, row, column)
        )
        return jax.lax.scan(add, hessian, chunks)[0]

    def relaxed(self) -> "SparseLMI":
        identity = np.broadcast_to(np.eye(self.constant.shape[-1]), self.constant.shape)
        diagonal = np.flatnonzero(identity)
        return SparseLMI.from_entries(
            self.constant,
            np.append(self.variable, np.full(len(diagonal), self.size)),
            np.append(self.position, diagonal),
            np.append(self.value, -np.ones(len(diagonal))),
            self.size + 1,
        )

    def work(self) -> float:
        return super().work() + 20.0 * len(self.value)
