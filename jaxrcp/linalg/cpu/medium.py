"""Medium blocks on a CPU: one pencil after another, by native loops over whole rows.

The steps are those of `small`. At these sizes one row fills the SIMD registers, a batch of lanes
would overflow the cache, and LAPACK's threads cost more than they save.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxrcp.linalg.cpu import householder, tridiagonal
from jaxrcp.linalg.cpu.lanes import Arrays, combine, get, loop, put, single_kernel

# After this fraction of the reflections, the rest work on a copy of the trailing block.
# Further stages were measured to gain nothing.
_FIRST_STAGE = 0.4
# The numbers in a SIMD register. That block's size is a multiple of it.
_REGISTER = 8


def pencil_range(slack: Array, step: Array) -> tuple[Array, Array]:
    """Least and greatest eigenvalues of `(batch, m, m)` pencils."""
    ends = lax.map(lambda pencil: _range_kernel(*pencil), (slack, step))
    return ends[:, 0], ends[:, 1]


def pencil_top(slack: Array, step: Array) -> tuple[Array, Array]:
    """Greatest eigenpairs of `(batch, m, m)` pencils. A step of NaNs is answered at no cost."""
    pair = _top_kernel(slack, step)
    return pair[:, 0], pair[:, 1:]


@single_kernel
def _range_kernel(slack: Array, step: Array) -> Array:
    whitened, scale = _whiten(_cholesky(slack), step)
    diagonal, coupling, _ = _tridiagonalize(whitened)
    return tridiagonal.extremes(diagonal, coupling)[:, 0] * scale


@single_kernel
def _top_kernel(slacks: Array, steps: Array) -> Array:
    def answer(i: Array, pairs: Array) -> Array:
        def solve(_: Array, pairs: Array) -> Array:
            upper = _cholesky(get(slacks, i))
            whitened, scale = _whiten(upper, get(steps, i))
            return put(pairs, top_of_reduced(*_tridiagonalize(whitened), scale, upper), i)

        is_asked = ~jnp.isnan(get(steps, i, 0, 0))
        return loop(0, is_asked.astype(jnp.int32), solve, pairs)

    batch, size, _ = slacks.shape
    return loop(0, batch, answer, jnp.full_like(slacks, jnp.nan, shape=(batch, size + 1)))


def top_of_reduced(
    diagonal: Array, coupling: Array, reflectors: Array, scale: Array, upper: Array
) -> Array:
    """The greatest eigenvalue of one reduced pencil, followed by its eigenvector."""
    value = tridiagonal.top_eigenvalue(diagonal, coupling)
    vector = tridiagonal.top_eigenvector(diagonal, coupling, value)[:, 0]
    vector = householder.reflect_back(reflectors, vector)
    size = len(vector)

    def substitute(count: Array, solution: Array) -> Array:
        i = size - 1 - count
        rest = combine(i + 1, size, lambda j: -get(upper, i, j), solution, get(vector, i))
        return put(solution, rest / get(upper, i, i), i)

    return jnp.concatenate([value * scale, loop(0, size, substitute, jnp.zeros_like(vector))])


def _cholesky(slack: Array) -> Array:
    """U with slack = U' U, and round-off below its diagonal; NaN from a bad pivot onwards."""

    def factor_row(i: Array, upper: Array) -> Array:
        row = combine(0, i, lambda k: -get(upper, k, i), upper, get(slack, i))
        pivot = get(row, i)
        return put(upper, row * (lax.sqrt(pivot) / pivot), i)

    return loop(0, len(slack), factor_row, jnp.zeros_like(slack))


def _whiten(upper: Array, step: Array) -> tuple[Array, Array]:
    """inv(U)' step inv(U) divided by the size of its largest entry, and that size.

    Each step of the slack's elimination is applied to both sides, as one update of rank two.
    """
    size = len(step)

    def update_vectors(step: Array, k: Any) -> tuple[Array, Array]:
        below = jnp.where(lax.iota(jnp.int32, size) > k, get(upper, k) * (1 / get(upper, k, k)), 0)
        return below, get(step, k) - 0.5 * get(step, k, k) * below

    def eliminate(k: Array, state: Arrays) -> Arrays:
        # The vectors are carried apart, or XLA would work them out again for every row.
        step, below, image = state
        step = step - below[:, None] * image[None] - image[:, None] * below[None]
        return step, *update_vectors(step, k + 1)

    step = loop(0, size - 1, eliminate, (step, *update_vectors(step, 0)))[0]
    weights = 1 / householder.diagonal_of(upper)
    whitened = step * weights[:, None] * weights[None]
    largest = loop(1, size, lambda k, top: lax.max(top, abs(get(whitened, k))), abs(whitened[0]))
    scale = loop(1, size, lambda k, scale: lax.max(scale, get(largest, k)), largest[0])
    return whitened * (1 / jnp.maximum(scale, jnp.finfo(step.dtype).tiny)), scale


def _tridiagonalize(matrix: Array) -> householder.Reduction:
    """The two bands, as one lane, and the reflections."""
    size = len(matrix)
    rest = _REGISTER * round((1 - _FIRST_STAGE) * size / _REGISTER)
    done = size - rest if 2 * _REGISTER <= rest < size else size - 1
    matrix, coupling, reflectors = _reflect(matrix, done)
    diagonal = householder.diagonal_of(matrix)
    if done < size - 1:
        block, links, later = _reflect(matrix[done:, done:], rest - 1)
        diagonal = jnp.concatenate([diagonal[:done], householder.diagonal_of(block)])
        coupling += jnp.pad(links, (done, 0))
        reflectors += jnp.pad(later, (done, 0))
    return diagonal[:, None], coupling[:, None], reflectors


def _reflect(matrix: Array, count: int) -> tuple[Array, Array, Array]:
    """The matrix after its first `count` reflections, the couplings so far, and the reflections."""
    size, zeros = len(matrix), jnp.zeros_like(matrix[0])

    def reflect(k: Array, state: Arrays) -> Arrays:
        # Row k is carried apart, so that the matrix can be updated in place.
        matrix, row, coupling, reflectors = state
        first = k + 1
        reflector, link = householder.reflection(row, first)
        image = combine(first, size, lambda i: get(reflector, i), matrix, zeros)
        image = householder.update_vector(image, reflector, first)
        # Finished rows keep their diagonal entry, and leaving them out was measured to be slower.
        matrix = matrix - reflector[:, None] * image[None] - image[:, None] * reflector[None]
        return matrix, get(matrix, first), put(coupling, link, first), put(reflectors, reflector, k)

    state = matrix, matrix[0], zeros, jnp.zeros_like(matrix)
    matrix, _, coupling, reflectors = loop(0, count, reflect, state)
    return matrix, coupling, reflectors
