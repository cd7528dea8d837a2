"""Tools for CPU kernels written as loop nests over arrays with the batch on the last axis.

Each member of the batch is a *lane*. A kernel reads like scalar code, and each of its
statements acts on all lanes at once, which the compiler turns into SIMD instructions. A kernel
for one matrix does the same along its rows.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

State = TypeVar("State")
Index = Array | int
Arrays = Any  # a tuple of arrays that a loop carries

# Rows that `combine` adds in one pass, so that the total is loaded and stored less often.
GROUP = 4


def single_kernel(function: Callable[..., Array]) -> Callable[..., Array]:
    """Ask XLA's CPU backend to compile `function`, loops included, as one native function.

    XLA does so by itself only for the very smallest loops. It interprets the others, at a cost
    per statement far above that of the arithmetic. The request is a hint and changes no result.
    `function` must return one array and keep to loops, slices and elementwise operations:
    XLA may turn products and reductions into library calls, which such a kernel cannot make.
    """
    compiled = jax.jit(function)

    @functools.wraps(function)
    def kernel(*arrays: Array) -> Array:
        return set_xla_metadata(compiled(*arrays), xla_cpu_small_call="true", inlineable="false")

    return kernel


def one_by_one(function: Callable[..., Array]) -> Callable[..., Array]:
    """`function` as a `single_kernel` that `vmap` runs for one member of the batch after another.

    No member then waits for another's loops. Arguments that they share are not copied.
    """

    def batched(size: int, is_mapped: list[bool], *arrays: Array) -> tuple[Array, bool]:
        own = [index for index, has in enumerate(is_mapped) if has]

        def for_each(*arrays: Array) -> Array:
            def member(slices: dict[int, Array]) -> Array:
                return function(*(slices.get(index, each) for index, each in enumerate(arrays)))

            return lax.map(member, {index: arrays[index] for index in own})

        return single_kernel(for_each)(*arrays), True

    kernel = jax.custom_batching.custom_vmap(single_kernel(function))
    kernel.def_vmap(batched)
    return kernel


def is_partitioned(array: Array) -> bool:
    """Whether the compiler, rather than `shard_map`, spreads work on `array` over devices.

    It may then put communication inside a loop, which a `single_kernel` cannot hold.
    """
    meshes = jax.typeof(array).sharding.mesh, jax.sharding.get_abstract_mesh()
    return any(
        length > 1 and axis not in mesh.manual_axes
        for mesh in meshes
        for axis, length in mesh.shape.items()
    )


def loop(start: Index, stop: Index, body: Callable[[Array, State], State], state: State) -> State:
    """`lax.fori_loop` with a 32-bit counter whatever the bounds, and cheaper to trace."""

    def advance(carry: tuple[Any, State]) -> tuple[Any, State]:
        return lax.add(carry[0], np.int32(1)), body(*carry)

    return lax.while_loop(lambda carry: carry[0] < stop, advance, (_as_index(start), state))[1]


def get(array: Array, *index: Index) -> Array:
    """`array[index]`, without the cost of allowing negative indices."""
    rest = array.shape[len(index) :]
    sizes = (1,) * len(index) + rest
    corner = _corner(array, index)
    return lax.reshape(lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False), rest)


def symmetric(lower: Array, i: Array, j: Array) -> Array:
    """Entry (i, j) of a symmetric matrix of which only the lower triangle is kept."""
    return get(lower, lax.max(i, j), lax.min(i, j))


def column_of(array: Array, j: Array) -> Array:
    """`array[:, j]`."""
    return lax.dynamic_index_in_dim(array, j, 1, keepdims=False, allow_negative_indices=False)


def entry_of(matrices: Array, i: Array, j: Array) -> Array:
    """`matrices[:, i, j]`, for entries read so seldom that moving the batch last would not pay."""
    return column_of(lax.collapse(matrices, 1), i * matrices.shape[-1] + j)


def put(array: Array, value: Array, *index: Index) -> Array:
    """`array.at[index].set(value)`.

    It works in place, unless `value` is an elementwise function of *other* entries of `array`:
    then XLA copies the whole array. Reading them in an inner `loop` is free of that cost.
    """
    value = lax.reshape(value, (1,) * len(index) + value.shape)
    corner = _corner(array, index)
    return lax.dynamic_update_slice(array, value, corner, allow_negative_indices=False)


def add_up(start: Index, stop: Index, term: Callable[[Array], Array], total: Array) -> Array:
    """`total + term(start) + ... + term(stop - 1)`."""
    return loop(start, stop, lambda index, total: lax.add(total, term(index)), total)


def combine(
    start: Index, stop: Index, weight: Callable[[Array], Array], rows: Array, total: Array
) -> Array:
    """`total` plus the sum of `weight(k) * rows[k]` for `start <= k < stop`."""

    def term(k: Array) -> Array:
        scalar = weight(k)
        return lax.select(k < stop, scalar, lax.full_like(scalar, 0)) * get(rows, k)

    def group(count: Array) -> Array:
        first = start + GROUP * count
        return sum((term(first + offset) for offset in range(1, GROUP)), term(first))

    groups = lax.div(_as_index(stop - start + GROUP - 1), np.int32(GROUP))
    return add_up(0, groups, group, total)


def dot(left: Array, right: Array, start: Index = 0) -> Array:
    """The sum of `left[k] * right[k]` from `start` on."""
    zero = lax.full_like(left, 0, shape=left.shape[1:])
    if zero.ndim:
        return add_up(start, len(left), lambda k: get(left, k) * get(right, k), zero)
    return combine(start, len(left), lambda k: get(left, k), right, zero)


def any_lane(flags: Array) -> Array:
    """`flags.any()`, without a reduction."""
    return loop(0, len(flags), lambda lane, found: found | get(flags, lane), flags[0])


def _as_index(index: Index) -> Any:
    return np.int32(index) if isinstance(index, int) else index


def _corner(array: Array, index: tuple[Index, ...]) -> list[Any]:
    return [_as_index(entry) for entry in index + (0,) * (array.ndim - len(index))]
