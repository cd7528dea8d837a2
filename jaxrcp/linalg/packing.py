"""Symmetric matrices as vectors, with inner products preserved."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.core import Array, ArrayLike


def _as_floats(array: Any) -> Any:
    """Keep JAX arrays in JAX and in their precision; make anything else NumPy float64."""
    if isinstance(array, jax.Array):
        return array.astype(jnp.result_type(array, float))
    return np.asarray(array, np.float64)


def svec(matrix: Float[ArrayLike, "*batch m m"]) -> Float[Array, "*batch m*(m+1)//2"]:
    """Pack symmetric `(..., m, m)` matrices into `(..., m (m + 1) / 2)` vectors.

    The upper triangle is read row by row, with a factor sqrt(2) off the diagonal, so that
    `svec(A) @ svec(B) == trace(A @ B)`. JAX in gives JAX out; all else gives NumPy float64.

    >>> svec([[1, 1], [1, 3]]).round(3).tolist()
    [1.0, 1.414, 3.0]
    """
    matrix = _as_floats(matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"matrix must have shape (..., m, m), not {matrix.shape}")
    rows, columns = np.triu_indices(matrix.shape[-1])
    packed = matrix[..., rows, columns]
    weights = np.where(rows == columns, 1.0, math.sqrt(2)).astype(packed.dtype)
    return packed * weights[(None,) * (packed.ndim - 1)]


def smat(vector: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch m m"]:
    """Unpack `(..., m (m + 1) / 2)` vectors into symmetric matrices: the inverse of `svec`.

    >>> smat(svec([[1, 2], [2, 3]])).round(3).tolist()
    [[1.0, 2.0], [2.0, 3.0]]
    """
    vector = _as_floats(vector)
    length = vector.shape[-1] if vector.ndim else 0
    size = math.isqrt(2 * length)
    if vector.ndim == 0 or size * (size + 1) != 2 * length:
        raise ValueError(f"vector must have shape (..., m (m + 1) / 2), not {vector.shape}")
    rows, columns = np.triu_indices(size)
    position = np.empty((size, size), np.int32)
    position[rows, columns] = position[columns, rows] = np.arange(length)
    weights = np.where(rows == columns, 1.0, math.sqrt(0.5)).astype(vector.dtype)
    return (vector * weights[(None,) * (vector.ndim - 1)])[..., position]
