"""Dense products and factorisations, batched in ways that are safe on a CPU."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrcp.core import Array, dot
from jaxrcp.runtime import in_chunks

# jaxlib 0.10 spreads a batched LAPACK call of more flops than this over XLA's thread pool, and
# blocks one of the pool's threads meanwhile. As many such calls at once as there are cores
# deadlock, so a call is either smaller than this or has a single matrix.
SERIAL_FLOPS = 200_000
# A bound on the flops of `eigvalsh`, over m^3.
_EIGENVALUE_CUBES = 16
# XLA has no symmetric product. Four strips do 5/8 of the work, which pays above this size.
_STRIPS, _WORTH_SPLITTING = 4, 2**30


def with_flat_batch(function: Callable[..., Any]) -> Callable[..., Any]:
    """Extend a function of `(batch, m, m)` arrays to any leading axes, those of `vmap` included.

    `function` sees the whole batch at once, so it can choose its method by the batch's size.
    """

    @jax.custom_batching.custom_vmap
    def flattened(*matrices: Array) -> Any:
        *leading, size, _ = matrices[0].shape
        results = function(*(each.reshape(math.prod(leading), size, size) for each in matrices))
        return jax.tree.map(lambda result: result.reshape((*leading, *result.shape[1:])), results)

    @flattened.def_vmap
    def add_axis(length: int, mapped: list[bool], *matrices: Array) -> tuple[Any, Any]:
        pairs = zip(matrices, mapped, strict=True)
        results = flattened(
            *(each if has else lax.broadcast(each, [length]) for each, has in pairs)
        )
        return results, jax.tree.map(lambda _: True, results)

    return flattened


def serially(function: Callable[..., Any], cubes: float, *matrices: Array) -> Any:
    """Apply a function whose dearest LAPACK call costs `cubes * m**3` flops, without threads."""
    limit = int(SERIAL_FLOPS / (cubes * matrices[0].shape[-1] ** 3))
    return in_chunks(function, limit, *matrices)


def _inverse_root(matrices: Array) -> Array:
    identity = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=matrices.dtype), matrices.shape)
    factor = lax.linalg.cholesky(jnp.asarray(matrices), symmetrize_input=False)
    return lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)


@jax.jit
@with_flat_batch
def inverse_root(matrices: Array) -> Array:
    """The inverse Cholesky factor of each `(..., m, m)` matrix; NaN unless positive definite."""
    on_cpu = functools.partial(serially, _inverse_root, 2)
    return lax.platform_dependent(matrices, cpu=on_cpu, default=_inverse_root)


def eigenvalues(matrices: Array) -> Array:
    """The eigenvalues of symmetric `(batch, m, m)` matrices; it can be differentiated."""
    return serially(jnp.linalg.eigvalsh, _EIGENVALUE_CUBES, matrices)


def gram(matrix: Array) -> Array:
    """`matrix @ matrix.T`."""
    n, length = matrix.shape
    if isinstance(matrix, np.ndarray) or n * n * length < _WORTH_SPLITTING:
        return dot(matrix, matrix.T)
    edges = np.linspace(0, n, _STRIPS + 1).astype(int)
    strips = [
        jnp.pad(dot(matrix[start:stop], matrix[:stop].T), ((0, 0), (0, n - stop)))
        for start, stop in itertools.pairwise(edges)
    ]
    lower = jnp.tril(jnp.concatenate(strips))
    return lower + jnp.tril(lower, -1).T
