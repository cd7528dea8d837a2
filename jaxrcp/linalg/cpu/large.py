"""Large blocks on a CPU: LAPACK as far as the tridiagonal form, then only the wanted eigenpair.

Most of the time of `eigh` goes into eigenvectors that a chord does not need. The pencils go one
after another, so that each stays in cache.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxrcp.linalg import reference
from jaxrcp.linalg.cpu import medium, tridiagonal
from jaxrcp.linalg.cpu.lanes import single_kernel

_range_kernel = single_kernel(tridiagonal.extremes)
_top_kernel = single_kernel(medium.top_of_reduced)


def pencil_range(slack: Array, step: Array) -> tuple[Array, Array]:
    """Least and greatest eigenvalues of `(batch, m, m)` pencils."""

    def run(pencil: tuple[Array, Array]) -> Array:
        diagonal, coupling, _, scale, _ = _reduce(*pencil)
        return _range_kernel(diagonal, coupling)[:, 0] * scale

    ends = lax.map(run, (slack, step))
    return ends[:, 0], ends[:, 1]


def pencil_top(slack: Array, step: Array) -> tuple[Array, Array]:
    """Greatest eigenpairs of `(batch, m, m)` pencils."""
    pair = lax.map(lambda pencil: _top_kernel(*_reduce(*pencil)), (slack, step))
    return pair[:, 0], pair[:, 1:]


def _reduce(slack: Array, step: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The arguments of `medium.top_of_reduced`."""
    upper = reference.upper_factor(slack)
    packed, diagonal, coupling, weights = lax.linalg.tridiagonal(reference.whiten(upper, step))
    diagonal = jnp.where(reference.diagonal_of(upper) > 0, diagonal, jnp.nan)
    diagonal, coupling, scale = tridiagonal.to_lanes(diagonal[None], coupling[None])
    # LAPACK leaves out the leading 1 of each reflection's vector, and keeps its length apart.
    row, column = jnp.indices((len(weights), len(slack)), jnp.int32)
    reflectors = jnp.where(column > row + 1, packed.T[:-1], jnp.where(column > row, 1, 0))
    return diagonal, coupling, reflectors * jnp.sqrt(weights)[:, None], scale, upper
