"""The plain method: a Cholesky factor, two triangular solves and a full eigendecomposition.

It suits small jobs, since it compiles fastest, and every other method is tested against it.

The factor is the upper triangular U with slack = U' U. LAPACK stores by columns and JAX by rows,
so matrices are handed over transposed, which costs nothing and saves a copy.
"""

import jax.numpy as jnp
from jax import Array, lax


def upper_factor(slack: Array) -> Array:
    """U, or a triangle of NaN where the slack is not positive definite."""
    return lax.linalg.cholesky(slack.mT, symmetrize_input=False).mT


def diagonal_of(upper: Array) -> Array:
    """The diagonal of U, on which any NaN or infinity in the slack shows as a NaN."""
    diagonal = jnp.diagonal(upper, axis1=-2, axis2=-1)
    return jnp.where(jnp.isfinite(diagonal), diagonal, jnp.nan)


def whiten(upper: Array, step: Array) -> Array:
    """inv(U)' step inv(U), which has the eigenvalues of the pencil."""
    half = lax.linalg.triangular_solve(upper.mT, step.mT, lower=True, transpose_a=True)
    return lax.linalg.triangular_solve(upper.mT, half.mT, lower=True, transpose_a=True)


def is_positive_definite(slack: Array) -> Array:
    """Whether each `(batch, m, m)` slack has a Cholesky factor."""
    return (diagonal_of(upper_factor(slack)) > 0).all(-1)


def eigenpairs(matrix: Array, valid: Array) -> tuple[Array, Array]:
    """`eigh`, with NaN values for members that are not `valid` or not finite."""
    valid &= jnp.isfinite(matrix).all((-2, -1))
    # An iterative eigensolver may run to its limit on a NaN, and hold the whole batch back.
    matrix = jnp.where(valid[:, None, None], matrix, 0)
    vectors, values = lax.linalg.eigh(matrix, symmetrize_input=False)
    return jnp.where(valid[:, None], values, jnp.nan), vectors


def pencil_range(slack: Array, step: Array) -> tuple[Array, Array]:
    """Least and greatest eigenvalues of `(batch, m, m)` pencils."""
    upper = upper_factor(slack)
    values, _ = eigenpairs(whiten(upper, step), (diagonal_of(upper) > 0).all(-1))
    return values[:, 0], values[:, -1]


def pencil_top(slack: Array, step: Array) -> tuple[Array, Array]:
    """Greatest eigenpairs of `(batch, m, m)` pencils."""
    upper = upper_factor(slack)
    values, vectors = eigenpairs(whiten(upper, step), (diagonal_of(upper) > 0).all(-1))
    vector = lax.linalg.triangular_solve(upper.mT, vectors[:, None, :, -1], lower=True)
    return values[:, -1], vector[:, 0]
