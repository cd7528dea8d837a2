"""Dense products and factorisations, batched in ways that are safe on every device."""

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
from jaxrcp.runtime.chunking import eigh_budget, in_chunks

# jaxlib 0.10 spreads a batched LAPACK call of more flops than this over XLA's thread pool, and
# blocks one of the pool's threads meanwhile. As many such calls at once as there are cores
# deadlock, so a call is either smaller than this or has a single matrix.
SERIAL_FLOPS = 200_000
# XLA has no symmetric product. Forming a triangle in this many strips does 5/8 of the work.
_STRIPS = 4
# The multiplications in a product from which those strips pay.
_WORTH_SPLITTING = 2**30
# A bound on the flops of `eigh`, `qr` and `inv`, over m^3.
EIGH_CUBES = 16
# The largest matrix that cuSOLVER's batched Jacobi method takes, which needs little workspace.
_LARGEST_JACOBI = 32
# Above this size, products of halves are quicker than LAPACK's triangular solve or a full product.
# Halving again would save a tenth of the operations, and take seconds to compile.
_WORTH_HALVING = 320
# For a matrix of at least this many entries, a CPU is faster given vectors as columns than as rows.
_WORTH_COLUMNS = 2**17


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
    """Apply a function whose costliest LAPACK call costs `cubes * m**3` flops, without threads."""
    limit = int(SERIAL_FLOPS / (cubes * matrices[0].shape[-1] ** 3))
    return in_chunks(function, limit, *matrices)


def eigh_workspace(m: int, itemsize: int) -> int:
    """An estimate of the bytes that cuSOLVER takes for each matrix of a batch, unknown to XLA.

    Users' reports give 1,050 numbers for Jacobi's method, and suggest up to 0.6 MB beyond it.
    Four copies of the matrix are added, to cover large sizes.
    """
    return (1050 * itemsize if m <= _LARGEST_JACOBI else 600_000) + 4 * m * m * itemsize


def eigh_in_chunks(eigh: Callable[[Array], Any], matrices: Array) -> Any:
    """An eigensolver on `(batch, m, m)` matrices, in calls whose workspace fits the budget."""
    each = eigh_workspace(matrices.shape[-1], matrices.dtype.itemsize)
    return in_chunks(eigh, eigh_budget.value // each, matrices)


def _safe_to_batch(function: Callable[[Array], Any], cubes: float) -> Callable[[Array], Any]:
    """A function of `(batch, m, m)` arrays, for any leading axes, and serial on a CPU.

    Every call of LAPACK in compiled code goes through here or through `pencil.py`.
    """

    def dispatch(matrices: Array) -> Any:
        on_cpu = functools.partial(serially, function, cubes)
        return lax.platform_dependent(matrices, cpu=on_cpu, default=function)

    return jax.jit(with_flat_batch(dispatch))


def _inverse_root(matrices: Array) -> Array:
    # LAPACK stores by columns, so a transposed argument is not copied.
    lower = lax.linalg.cholesky(jnp.asarray(matrices).mT, symmetrize_input=False)
    if (m := lower.shape[-1]) <= _WORTH_HALVING:
        return _triangular_inverse(lower)
    half = m // 2
    first, last = map(_triangular_inverse, (lower[:, :half, :half], lower[:, half:, half:]))
    corner = -dot(last, dot(lower[:, half:, :half], first))
    return jnp.block([[first, jnp.zeros_like(corner.mT)], [corner, last]])


def _triangular_inverse(lower: Array) -> Array:
    identity = jnp.broadcast_to(jnp.eye(lower.shape[-1], dtype=lower.dtype), lower.shape)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)


def triangular_gram(lower: Array) -> Array:
    """`lower' lower`, for lower triangular `(..., m, m)` matrices."""
    if (half := lower.shape[-1] // 2) <= _WORTH_HALVING // 2:
        return dot(lower.mT, lower)
    left, last = lower[..., :half], lower[..., half:, half:]
    mixed = dot(last.mT, left[..., half:, :])
    return jnp.block([[dot(left.mT, left), mixed.mT], [mixed, dot(last.mT, last)]])


# The inverse of the Cholesky factor of each `(..., m, m)` matrix; NaN unless positive definite.
inverse_root = _safe_to_batch(_inverse_root, 2)
inverse = _safe_to_batch(jnp.linalg.inv, EIGH_CUBES)
eigenpairs = _safe_to_batch(lambda batch: tuple(eigh_in_chunks(jnp.linalg.eigh, batch)), EIGH_CUBES)
orthogonal_factor = _safe_to_batch(lambda matrices: jnp.linalg.qr(matrices)[0], EIGH_CUBES)
_eigenvalues = _safe_to_batch(lambda batch: eigh_in_chunks(jnp.linalg.eigvalsh, batch), EIGH_CUBES)


@jax.custom_jvp
def eigenvalues(matrices: Array) -> Array:
    """The eigenvalues of symmetric `(..., m, m)` matrices; it can be differentiated."""
    return _eigenvalues(matrices)


@eigenvalues.defjvp
def _eigenvalue_tangents(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    values, vectors = eigenpairs(primals[0])
    return values, jnp.sum(vectors * dot(tangents[0], vectors), -2)


def times_vector(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector`, for a matrix that many chains share. It cannot be differentiated.

    Under `vmap` the vectors become the columns of one matrix. Given them as rows, a CPU first
    copies a large matrix, which takes longer than the product with a few.
    """
    return dot(matrix, vector) if matrix.size < _WORTH_COLUMNS else _times_vector(matrix, vector)


@jax.custom_batching.custom_vmap
def _times_vector(matrix: Array, vector: Array) -> Array:
    return dot(matrix, vector)


@_times_vector.def_vmap
def _times_vectors(size: int, mapped: list[bool], matrix: Array, vectors: Array) -> tuple:
    if mapped[0]:
        return jax.vmap(dot, (0, 0 if mapped[1] else None))(matrix, vectors), True

    def by_columns(matrix: Array, vectors: Array) -> Array:
        return lax.optimization_barrier(dot(matrix, lax.optimization_barrier(vectors.T))).T

    by_rows = jax.vmap(dot, (None, 0))
    return lax.platform_dependent(matrix, vectors, cpu=by_columns, default=by_rows), True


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
