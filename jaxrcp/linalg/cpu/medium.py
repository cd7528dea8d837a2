"""Medium blocks on a CPU: one pencil after another, by native loops over whole rows.

The steps are those of `small`. At these sizes one row fills the SIMD registers, a batch of lanes
would overflow the cache, and LAPACK's threads cost more than they save.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxrcp.linalg.cpu import householder, tridiagonal
from jaxrcp.linalg.cpu.lanes import Arrays, column_of, combine, get, loop, put, single_kernel


def pencil_range(slack: Array, step: Array) -> tuple[Array, Array]:
    """Least and greatest eigenvalues of `(batch, m, m)` pencils."""
    ends = lax.map(lambda pencil: _range_kernel(*pencil), (slack, step))
    return ends[:, 0], ends[:, 1]


def pencil_top(slack: Array, step: Array) -> tuple[Array, Array]:
    """Greatest eigenpairs of `(batch, m, m)` pencils."""
    pair = lax.map(lambda pencil: _top_kernel(*pencil), (slack, step))
    return pair[:, 0], pair[:, 1:]


@single_kernel
def _range_kernel(slack: Array, step: Array) -> Array:
    whitened, scale = _whiten(_cholesky(slack), step)
    diagonal, coupling, _ = _tridiagonalize(whitened)
    return tridiagonal.extremes(diagonal, coupling)[:, 0] * scale


@single_kernel
def _top_kernel(slack: Array, step: Array) -> Array:
    upper = _cholesky(slack)
    whitened, scale = _whiten(upper, step)
    return top_of_reduced(*_tridiagonalize(whitened), scale, upper)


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
    """inv(U)' step inv(U) divided by the size of its largest entry, and that size."""
    size = len(step)

    def solve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        def solve_row(i: Array, solved: tuple[Array, Array]) -> tuple[Array, Array]:
            rows, largest = solved
            column = column_of(state[0], i)
            row = combine(0, i, lambda k: -get(upper, k, i), rows, column) * (1 / get(upper, i, i))
            return put(rows, row, i), lax.max(largest, abs(row))

        return loop(0, size, solve_row, (jnp.zeros_like(step), jnp.zeros_like(step[0])))

    # Each pass takes a matrix X to inv(U)' X'.
    whitened, largest = loop(0, 2, solve, (step, jnp.zeros_like(step[0])))
    scale = loop(1, size, lambda k, scale: lax.max(scale, get(largest, k)), largest[0])
    return whitened * (1 / jnp.maximum(scale, jnp.finfo(step.dtype).tiny)), scale


def _tridiagonalize(matrix: Array) -> householder.Reduction:
    """The two bands, as one lane, and the reflections."""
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
    matrix, _, coupling, reflectors = loop(0, size - 1, reflect, state)
    return householder.diagonal_of(matrix)[:, None], coupling[:, None], reflectors
