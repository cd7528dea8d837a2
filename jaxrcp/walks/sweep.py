"""The coordinate walk's sweep in a polytope, at a cost linear in the nonzeros of its rows.

A move along an axis touches only the rows in which that variable stands. The target is a product
over the axes: uniform, Boltzmann, or Gaussian with a diagonal covariance.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import lax

from jaxrcp.bodies import Polytope
from jaxrcp.core import Array, cast
from jaxrcp.linalg.cpu.lanes import get, loop, put, single_kernel
from jaxrcp.walks.targets import Target, quadratic_slice

# Shuffled orders of the axes, of which each sweep takes one. In a single order, the slack that a
# variable frees in a row would only ever pass to its neighbours.
_ORDERS = 32


class ColumnTables(Polytope):
    """A polytope by compressed columns, and the log-density `slope.x - precision.x^2 / 2` on it.

    Attributes:
        starts, row, value: Column `j` has `value[k]` in `row[k]`, for `k` from `starts[j]` on.
        orders: Permutations of the axes.
        density: The slopes and the precisions, (2, n); `None` for the uniform law.
    """

    starts: Array
    row: Array
    value: Array
    orders: Array
    density: Array | None

    @classmethod
    def of(cls, body: Polytope, target: Target, dtype: Any) -> "ColumnTables":
        """For a target that `is_product`."""
        columns, n = scipy.sparse.csc_array(body.host_matrix), body.dim
        orders = np.random.default_rng(0).permuted(np.tile(np.arange(n), (_ORDERS, 1)), axis=1)
        found = target.potential(np.zeros(n))
        density = found and np.stack([-found.slope, np.sum(found.curvature**2, 0)])
        # One entry more, so that a body without any can be indexed.
        starts, row = columns.indptr.astype(np.int32), np.append(columns.indices, 0)
        tables = starts, row.astype(np.int32), np.append(columns.data, 1), orders.astype(np.int32)
        return cast(cls(body.matrix, body.b, *tables, density), dtype)  # type: ignore[arg-type]

    def sweep(self, key: Array, x: Array, slack: Array) -> tuple[Array, Array]:
        """The point and the slack after a move along every axis."""
        order_key, move_key = jax.random.split(key)
        order = jax.random.randint(order_key, (), 0, _ORDERS, jnp.int32)
        uniforms = jax.random.uniform(move_key, (1 if self.density is None else 2, len(x)), x.dtype)
        noise = uniforms.at[1:].set(-jnp.log1p(-uniforms[1:]))
        tables = self.starts, self.row, self.value, self.orders, self.density
        state = _sweep(tables, order, noise, jnp.concatenate([x, slack]))
        return state[: len(x)], state[len(x) :]


def is_product(target: Target, n: int) -> bool:
    """Whether the density is a product of one function of each coordinate."""
    if found := target.potential(np.zeros(n)):
        return bool(np.count_nonzero(found.curvature, axis=1).max(initial=0) <= 1)
    return target.closed_form


@jax.custom_batching.custom_vmap
def _sweep(tables: Any, order: Array, noise: Array, state: Array) -> Array:
    return _sweep_lanes(tables, order, noise[..., None], state[:, None])[:, 0]  # type: ignore[arg-type]


@_sweep.def_vmap
def _sweep_batch(_: int, __: Any, tables: Any, order: Any, noise: Any, state: Any) -> Any:
    # The chains share the first one's order, so that they can go in lockstep. It is independent of
    # where any of them is, and a sweep in any order is exact.
    return _sweep_lanes(tables, order[0], jnp.moveaxis(noise, 0, -1), state.T).T, True


@single_kernel
def _sweep_lanes(tables: Any, order: Any, noise: Any, state: Any) -> jax.Array:
    """`state` holds the point and then the slack, with a lane for each chain."""
    starts, rows, values, orders, density = tables
    n, inverses = orders.shape[1], 1 / values
    zero = jnp.zeros_like(state[0])

    def move(turn: Any, state: Any) -> Any:
        axis = get(orders, order, turn)
        first, last = get(starts, axis), get(starts, axis + 1)

        def narrow(k: Any, ends: Any) -> Any:
            inverse = get(inverses, k)
            wall = lax.max(get(state, n + get(rows, k)), zero) * inverse
            low = jnp.where((inverse < 0) & (wall > ends[0]), wall, ends[0])
            return low, jnp.where((inverse > 0) & (wall < ends[1]), wall, ends[1])

        def shift(k: Any, state: Any) -> Any:
            at = n + get(rows, k)
            return put(state, get(state, at) - get(values, k) * step, at)

        ends: tuple[Array, Array] = zero - jnp.inf, zero + jnp.inf
        if density is not None:
            precision = get(density, 1, axis)
            slope = get(density, 0, axis) - precision * get(state, axis)
            ends = quadratic_slice(slope, precision, get(noise, 1, turn))
        low, high = loop(first, last, narrow, ends)
        step = low + get(noise, 0, turn) * (high - low)
        step = lax.optimization_barrier(lax.select(lax.is_finite(step), step, zero))
        return loop(first, last, shift, put(state, get(state, axis) + step, axis))

    return loop(0, n, move, state)
