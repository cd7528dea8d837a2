"""The reference's method in fewer launches: one Cholesky factor, products, and `eigh`.

On a GPU a triangular solve is a library call with copies about it, which no CUDA graph can hold
and no neighbour can be fused with. Here the inverse of the factor is formed once and multiplied by.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxrcp.core import dot
from jaxrcp.linalg import reference
from jaxrcp.linalg.batched import eigh_in_chunks

# Up to this size launches cost more than the arithmetic of a factor of twice the size.
_MOST_BORDERED = 64
# Up to this size XLA fuses a sum of products with its neighbours; a matrix product it does not.
_MOST_FUSED = 16


def _whitener(slack: Array) -> Array:
    """`W` with `W slack W' = I`, for `(batch, m, m)` slacks; NaN unless positive definite.

    The upper Cholesky factor of `[[slack, I], [I, c I]]` has `W` beside that of the slack, for any
    `c` that makes the whole definite.
    """
    m = slack.shape[-1]
    identity = jnp.broadcast_to(jnp.eye(m, dtype=slack.dtype), slack.shape)
    # An infinite diagonal entry would be factored, but must fail like any other.
    slack = jnp.where(jnp.isfinite(slack), slack, jnp.nan)
    if m > _MOST_BORDERED:
        lower = reference.upper_factor(slack).mT
        return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)
    corner = identity * (jnp.finfo(slack.dtype).max / 4)
    return reference.upper_factor(jnp.block([[slack, identity], [identity, corner]]))[:, :m, m:]


def _whitened(slack: Array, step: Array) -> tuple[Array, Array]:
    """The whitener, and `W step W'`, which one entry that is not finite spoils throughout."""
    factor = _whitener(slack)
    return factor, _times_transpose(_times_transpose(factor, step), factor)


def pencil_range(slack: Array, step: Array) -> tuple[Array, Array]:
    """Least and greatest eigenvalues of `(batch, m, m)` pencils."""
    values, _ = _eigenpairs(_whitened(slack, step)[1])
    return values[:, 0], values[:, -1]


def pencil_top(slack: Array, step: Array) -> tuple[Array, Array]:
    """Greatest eigenpairs of `(batch, m, m)` pencils."""
    factor, matrix = _whitened(slack, step)
    values, vectors = _eigenpairs(matrix)
    return values[:, -1], jnp.sum(factor.mT * vectors.mT[:, -1:], -1)


def _times_transpose(left: Array, right: Array) -> Array:
    if left.shape[-1] > _MOST_FUSED:
        return jnp.asarray(dot(left, right.mT))
    return jnp.sum(left[:, :, None] * right[:, None], -1)


def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """`eigh`, with NaN values where the matrix is not finite; its last entry tells that."""
    is_finite = jnp.isfinite(matrix)
    vectors, values = eigh_in_chunks(
        lambda chunk: lax.linalg.eigh(jnp.asarray(chunk).mT, symmetrize_input=False),
        jnp.where(is_finite, matrix, 0),
    )
    return jnp.where(is_finite[:, -1:, -1], values, jnp.nan), vectors
