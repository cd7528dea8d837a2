"""Householder's reduction to tridiagonal form, one matrix to a lane.

Reflection k is I - v v', where the Householder vector v = reflectors[k] is zero up to entry k.
All functions but `tridiagonalize` also take a single matrix, without the lanes' axis.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxrcp.linalg.cpu.lanes import Arrays, add_up, column_of, dot, get, loop, put, symmetric

Reduction = tuple[Array, Array, Array]


def reflection(column: Array, first: Array) -> tuple[Array, Array]:
    """The v that clears `column` below entry `first`, and what that entry becomes.

    The entries must be at most about 1 in size.
    """
    square, head = dot(column, column, first), get(column, first)
    length = lax.select(head < 0, -lax.sqrt(square), lax.sqrt(square))
    # A column far below round-off is left alone: its squares may have underflowed.
    matters = square > jnp.finfo(column.dtype).eps ** 4
    weight = jnp.where(matters, lax.rsqrt(square + head * length), 0)
    index = lax.broadcasted_iota(jnp.int32, column.shape, 0)
    reflector = jnp.where(
        index > first, column, jnp.where(index == first, (head + length)[None], 0)
    )
    return reflector * weight[None], -length


def update_vector(image: Array, reflector: Array, first: Array) -> Array:
    """The w for which reflecting C on both sides gives C - v w' - w v', from `image` = C v."""
    return image - 0.5 * dot(image, reflector, first)[None] * reflector


def diagonal_of(matrix: Array) -> Array:
    """The diagonal over the first two axes, as a strided slice."""
    return lax.slice_in_dim(lax.collapse(matrix, 0, 2), 0, None, len(matrix) + 1)


def tridiagonalize(lower: Array, scale: Array) -> Reduction:
    """Reduce `(m, m, lanes)` lower triangles over `scale`; return the bands and reflectors."""
    size, zero, blank = len(lower), jnp.zeros_like(lower[0, 0]), jnp.zeros_like(lower[0])
    shrink = 1 / jnp.maximum(scale, jnp.finfo(lower.dtype).tiny)[None]

    def reflect(k: Array, state: Arrays) -> Arrays:
        # Column k is carried apart, so that the matrix can be updated in place.
        lower, column, coupling, reflectors = state
        first = k + 1
        reflector, link = reflection(column, first)

        def multiply(i: Array, image: Array) -> Array:
            entry = add_up(first, size, lambda j: symmetric(lower, i, j) * get(reflector, j), zero)
            return put(image, entry, i)

        image = update_vector(loop(first, size, multiply, blank), reflector, first)

        def update_row(i: Array, lower: Array) -> Array:
            def update(j: Array, lower: Array) -> Array:
                change = get(reflector, i) * get(image, j) + get(image, i) * get(reflector, j)
                return put(lower, get(lower, i, j) - change, i, j)

            return loop(first, i + 1, update, lower)

        lower = loop(first, size, update_row, lower)
        column = column_of(lower, first) * shrink
        return lower, column, put(coupling, link, first), put(reflectors, reflector, k)

    state = lower, lower[:, 0] * shrink, blank, jnp.zeros_like(lower)
    lower, _, coupling, reflectors = loop(0, size - 1, reflect, state)
    return diagonal_of(lower) * shrink, coupling, reflectors


def reflect_back(reflectors: Array, vector: Array) -> Array:
    """Carry an eigenvector of the tridiagonal form back to the original matrix."""

    def reflect(count: Array, vector: Array) -> Array:
        k = len(vector) - 2 - count
        reflector = get(reflectors, k)
        return vector - dot(reflector, vector, k + 1)[None] * reflector

    return loop(0, len(vector) - 1, reflect, vector)
