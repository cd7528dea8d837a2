"""Estimates of the spectrum of `whitener @ matrix @ whitener.T`, from products alone.

Lanczos's method applies that matrix and never forms it. Lost orthogonality only repeats Ritz
values that have converged, so it is not restored.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.core import Array, dot
from jaxrcp.linalg.batched import eigenpairs

# Lanczos steps for a quadrature. At the spectrum's edge the relative error is about (2 / steps)^2.
_QUADRATURE_STEPS = 18
# Lanczos steps for a rough bound on the greatest eigenvalue.
_ROUGH_STEPS = 6
# Up to this size, products of whole matrices are quicker than Lanczos's steps.
_LARGEST_FORMED = 128


def quadrature(whitener: Array, matrix: Array) -> tuple[Array, Array]:
    """Nodes and weights that stand for the eigenvalues.

    This is Gauss's rule for the spectrum as one random vector sees it, so the weights are noisy.
    """
    nodes, vectors = eigenpairs(_tridiagonal(whitener, matrix, _QUADRATURE_STEPS))
    # Each node stands for one eigenvalue at least, however little of it the vector holds.
    return nodes, jnp.maximum(len(matrix) * vectors[0] ** 2, 1)


def rough_top(whitener: Array, matrix: Array) -> Array:
    """The greatest eigenvalue or 0, to within about half of the largest magnitude of any.

    It errs high for a small matrix. For a large one it may also err low, with no bound.
    """
    if len(matrix) <= _LARGEST_FORMED:
        return _top_bound(dot(dot(whitener, matrix), whitener.T))
    return _top_bound(_tridiagonal(whitener, matrix, _ROUGH_STEPS))


def _top_bound(matrix: Array) -> Array:
    """The Schatten 16-norm of `matrix + shift`, less a shift that makes its top the largest."""
    scale = jnp.abs(matrix).max() + jnp.finfo(matrix.dtype).tiny
    square = dot(unit := matrix / scale, unit)
    shift = jnp.maximum(jnp.sum(square**2), 1) ** 0.25 / 2
    power = square / shift**2 + 2 * unit / shift + jnp.eye(len(unit), dtype=unit.dtype)
    for _ in range(2):
        power = dot(power, power)
    return scale * shift * (jnp.sum(power**2) ** (1 / 16) - 1)


def _tridiagonal(whitener: Array, matrix: Array, steps: int) -> Array:
    precision = jnp.finfo(matrix.dtype)
    # Any fixed vector will do that has no pattern for an eigenvector to be orthogonal to.
    noise = np.random.default_rng(0).normal(size=len(matrix))
    start = jnp.zeros_like(matrix[0]) + (noise / np.linalg.norm(noise)).astype(matrix.dtype)

    def advance(state: tuple, _: None) -> tuple[tuple, tuple]:
        vector, overlap = state
        image = dot(whitener, dot(matrix, dot(vector, whitener)))
        diagonal = dot(vector, image)
        scale = jnp.abs(image).sum() + precision.tiny  # keeps squares in range
        residual = (image - diagonal * vector - overlap) / scale
        length = jnp.linalg.norm(residual)
        # An invariant subspace holds all that can be found, so the rest only repeats it.
        exhausted = length < precision.eps
        coupling = jnp.where(exhausted, 0, length * scale)
        following = jnp.where(exhausted, start, residual / length)
        return (following, coupling * vector), (diagonal, coupling)

    diagonal, coupling = jax.lax.scan(advance, (start, 0 * start), length=steps)[1]
    band = jnp.diag(coupling[:-1], -1)
    return jnp.diag(diagonal) + band + band.T
