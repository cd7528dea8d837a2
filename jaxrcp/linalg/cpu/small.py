"""Small blocks on a CPU: the whole method as one native loop nest, a pencil to a lane.

LAPACK spends most of its time on overhead at these sizes. The steps are the classical ones:
factor the slack as L L', whiten the step to inv(L) step inv(L)', and reflect that to tridiagonal
form. Only lower triangles are touched, and the size of the program does not depend on m.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrcp.linalg.cpu import householder, tridiagonal
from jaxrcp.linalg.cpu.lanes import (
    Arrays,
    add_up,
    entry_of,
    get,
    loop,
    put,
    single_kernel,
    symmetric,
)
from jaxrcp.runtime import in_chunks

# Enough lanes for long SIMD loops, and few enough for the matrices to stay in cache.
MAX_LANES = 256


def is_positive_definite(slack: Array) -> Array:
    """Whether each `(batch, m, m)` slack has a Cholesky factor."""
    return in_chunks(_definite_kernel, MAX_LANES, slack)


def pencil_range(slack: Array, step: Array) -> tuple[Array, Array]:
    """Least and greatest eigenvalues of `(batch, m, m)` pencils."""
    ends = in_chunks(lambda *pencil: _range_kernel(*pencil).T, MAX_LANES, slack, step)
    return ends[:, 0], ends[:, 1]


def pencil_top(slack: Array, step: Array) -> tuple[Array, Array]:
    """Greatest eigenpairs of `(batch, m, m)` pencils."""
    pair = in_chunks(lambda *pencil: _top_kernel(*pencil).T, MAX_LANES, slack, step)
    return pair[:, 0], pair[:, 1:]


@single_kernel
def _definite_kernel(slack: Array) -> Array:
    return cholesky(slack).reciprocals[-1] > 0


@single_kernel
def _range_kernel(slack: Array, step: Array) -> Array:
    whitened, scale = whiten(cholesky(slack), step)
    diagonal, coupling, _ = householder.tridiagonalize(whitened, scale)
    return tridiagonal.extremes(diagonal, coupling) * scale[None]


@single_kernel
def _top_kernel(slack: Array, step: Array) -> Array:
    factor = cholesky(slack)
    whitened, scale = whiten(factor, step)
    diagonal, coupling, reflectors = householder.tridiagonalize(whitened, scale)
    value = tridiagonal.top_eigenvalue(diagonal, coupling)
    vector = tridiagonal.top_eigenvector(diagonal, coupling, value)
    vector = householder.reflect_back(reflectors, vector)
    return jnp.concatenate([(value * scale)[None], solve_transposed(factor, vector)])


class Factor(NamedTuple):
    """A Cholesky factor L: its strict lower triangle, and the reciprocals of its diagonal."""

    lower: Array  # (m, m, lanes)
    reciprocals: Array  # (m, lanes)


def cholesky(slack: Array) -> Factor:
    """Factor `(lanes, m, m)` slacks. From a pivot that is not positive onwards, all is NaN."""
    size = slack.shape[-1]

    def column(j: Array, factor: Factor) -> Factor:
        def remainder(i: Array, lower: Array) -> Array:
            entry = entry_of(slack, i, j)
            return add_up(0, j, lambda k: -get(lower, i, k) * get(lower, j, k), entry)

        def eliminate(i: Array, lower: Array) -> Array:
            return put(lower, remainder(i, lower) * reciprocal, i, j)

        pivot = remainder(j, factor.lower)
        reciprocal = lax.sqrt(pivot) / pivot  # NaN at zero and at infinity too
        lower = loop(j + 1, size, eliminate, factor.lower)
        return Factor(lower, put(factor.reciprocals, reciprocal, j))

    return loop(0, size, column, Factor(_blank(slack, 2), _blank(slack, 1)))


def whiten(factor: Factor, step: Array) -> tuple[Array, Array]:
    """The lower triangle of inv(L) step inv(L)', and the size of its largest entry."""
    size, (lower, reciprocals) = step.shape[-1], factor

    def row(i: Array, state: Arrays) -> Arrays:
        def entry(j: Array, state: Arrays) -> Arrays:
            whitened, half, scale = state  # `half` is row i of step inv(L)'
            right = add_up(0, j, lambda k: -get(half, k) * get(lower, j, k), entry_of(step, i, j))
            right = right * get(reciprocals, j)
            both = add_up(0, i, lambda k: -get(lower, i, k) * symmetric(whitened, k, j), right)
            both = both * get(reciprocals, i)
            return put(whitened, both, i, j), put(half, right, j), lax.max(scale, abs(both))

        return loop(0, i + 1, entry, state)

    whitened, _, scale = loop(0, size, row, (_blank(step, 2), _blank(step, 1), _blank(step, 0)))
    return whitened, scale


def solve_transposed(factor: Factor, vector: Array) -> Array:
    """inv(L)' vector, by back substitution."""
    size, (lower, reciprocals) = len(vector), factor

    def substitute(count: Array, solution: Array) -> Array:
        i = size - 1 - count
        rest = add_up(i + 1, size, lambda j: -get(lower, j, i) * get(solution, j), get(vector, i))
        return put(solution, rest * get(reciprocals, i), i)

    return loop(0, size, substitute, jnp.zeros_like(vector))


def _blank(matrices: Array, rank: int) -> Array:
    """Zeros of shape `(m,) * rank + (lanes,)`."""
    lanes, size, _ = matrices.shape
    return jnp.zeros_like(matrices, shape=(size,) * rank + (lanes,))
