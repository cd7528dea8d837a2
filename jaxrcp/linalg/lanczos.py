"""An estimate of the greatest eigenpair from a few Lanczos steps, for large blocks.

After the Cholesky factor U, each step costs three passes over an m by m matrix: the whitened step
inv(U)' step inv(U) is applied but never formed. The estimate is a Ritz value, so it errs low.
Lost orthogonality only repeats Ritz values that have converged, so it is not restored.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrcp.linalg import reference
from jaxrcp.linalg.cpu import tridiagonal
from jaxrcp.linalg.cpu.lanes import Index, combine, dot, get, loop, single_kernel
from jaxrcp.linalg.dense import eigenpairs

# At the edge of a continuous spectrum the relative error is about (2 / STEPS)^2.
STEPS = 18

_dot = functools.partial(jnp.dot, precision=lax.Precision.HIGHEST)


def estimate_on_accelerator(slack: Array, step: Array) -> tuple[Array, Array]:
    """Estimate for `(batch, m, m)` pencils by products alone, in a loop of fixed length."""

    def run(slack: Array, step: Array) -> Array:
        upper = reference.upper_factor(slack)
        identity = jnp.diag(jnp.where(reference.diagonal_of(upper) > 0, 1, jnp.nan))
        inverse = lax.linalg.triangular_solve(upper, identity.astype(upper.dtype))

        def apply(vector: Array) -> tuple[Array, Array]:
            lifted = _dot(inverse, vector)
            return lifted, _dot(_dot(step, lifted), inverse)

        return _iterate(apply, _dot, step[0])

    table = jax.vmap(run)(slack, step)
    diagonal, coupling = table[..., 0], table[:, :-1, 1]
    projected = jax.vmap(lambda d, e: jnp.diag(d) + jnp.diag(e, -1))(diagonal, coupling)
    values, vectors = reference.eigenpairs(projected, jnp.ones(len(table), bool))
    return values[:, -1], _ritz_vector(table, vectors[..., -1])


def estimate_on_cpu(slack: Array, step: Array) -> tuple[Array, Array]:
    """Estimate for `(batch, m, m)` pencils, one after another so that each stays in cache."""

    def run(pencil: tuple[Array, Array]) -> Array:
        upper = reference.upper_factor(pencil[0])
        reciprocals = 1 / reference.diagonal_of(upper)
        strict = jnp.triu(upper, 1) * reciprocals[:, None]
        return _iteration_kernel(strict, strict.T, reciprocals, pencil[1])

    table = lax.map(run, (slack, step))
    diagonal, coupling, scale = tridiagonal.to_lanes(table[..., 0], table[:, :-1, 1])
    pair = _ritz_kernel(diagonal, coupling)
    return pair[0] * scale, _ritz_vector(table, pair[1:].T)


def quadrature(whitener: Any, matrix: Array) -> tuple[Array, Array]:
    """Nodes and weights that stand for the eigenvalues of `whitener @ matrix @ whitener.T`.

    This is Gauss's rule for the spectrum as one random vector sees it, so the weights are noisy.
    """

    def apply(vector: Array) -> tuple[Array, Array]:
        return vector, _dot(whitener, _dot(matrix, _dot(vector, whitener)))

    table = _iterate(apply, _dot, matrix[0])
    band = jnp.diag(table[:-1, 1], -1)
    nodes, vectors = eigenpairs(jnp.diag(table[:, 0]) + band + band.T)
    # Each node stands for one eigenvalue at least, however little of it the vector holds.
    return nodes, jnp.maximum(len(matrix) * vectors[0] ** 2, 1)


def _iterate(
    apply: Callable[[Array], tuple[Array, Array]],
    inner: Callable[[Array, Array], Array],
    like: Array,
) -> Array:
    """One row a step: diagonal entry, coupling to the next step, basis vector q and inv(U) q.

    `apply(q)` gives inv(U) q and the whitened step times q.
    """
    precision = jnp.finfo(like.dtype)
    # Any fixed vector will do that has no pattern for an eigenvector to be orthogonal to.
    noise = np.random.default_rng(0).normal(size=len(like))
    start = jnp.zeros_like(like) + (noise / np.linalg.norm(noise)).astype(like.dtype)

    def advance(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        vector, overlap = state
        lifted, image = apply(vector)
        diagonal = inner(vector, image)
        residual = image - diagonal * vector - overlap
        scale = inner(abs(image), jnp.ones_like(image)) + precision.tiny  # keeps squares in range
        residual = residual / scale
        length = lax.sqrt(inner(residual, residual))
        # An invariant subspace holds all that can be found, so the rest only repeats it.
        exhausted = length < precision.eps
        coupling = jnp.where(exhausted, 0, length * scale)
        row = jnp.concatenate([diagonal[None], coupling[None], vector, lifted])
        return (jnp.where(exhausted, start, residual / length), coupling * vector), row

    return lax.scan(advance, (start, jnp.zeros_like(like)), length=STEPS)[1]


def _ritz_vector(table: Array, weights: Array) -> Array:
    """Combine the basis with `(batch, STEPS)` weights, and scale to vector' slack vector = 1."""
    whitened, vector = jnp.split(jax.vmap(_dot)(weights, table)[:, 2:], 2, axis=1)
    return vector / jnp.linalg.norm(whitened, axis=1, keepdims=True)


@single_kernel
def _iteration_kernel(strict: Array, transposed: Array, reciprocals: Array, step: Array) -> Array:
    """`_iterate` for U = (I + strict) / reciprocals[:, None], by operations on whole rows."""
    size, zeros = len(step), jnp.zeros_like(reciprocals)

    def substitute(rows: Array, order: Callable[[Index], Index], vector: Array) -> Array:
        # The next pivot entry is carried apart, so that the vector can be updated in place.
        def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            vector = state[0] - state[1] * get(rows, order(k))
            return vector, get(vector, order(k + 1))

        return loop(0, size - 1, eliminate, (vector, get(vector, order(0))))[0]

    def apply(vector: Array) -> tuple[Array, Array]:
        lifted = substitute(transposed, lambda k: size - 1 - k, vector * reciprocals)
        image = combine(0, size, lambda k: get(lifted, k), step, zeros)
        return lifted, substitute(strict, lambda k: k, image) * reciprocals

    return _iterate(apply, dot, zeros)


@single_kernel
def _ritz_kernel(diagonal: Array, coupling: Array) -> Array:
    value = tridiagonal.top_eigenvalue(diagonal, coupling)
    return jnp.concatenate([value[None], tridiagonal.top_eigenvector(diagonal, coupling, value)])
