"""The cone of copositive matrices."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.body import Body
from jaxrcp.core import Array, as_count, dot, require_memory, static
from jaxrcp.linalg.packing import smat, svec

# Bytes for each entry of the faces' points: a few copies, for each of some hundred chains.
_BYTES_PER_ENTRY = 8 * 4 * 256


class Copositive(Body):
    """The symmetric (m, m) matrices `X` with `u' X u >= 0` for all `u >= 0`, as `svec(X)`.

    Deciding this is co-NP-complete. It is done exactly, over all `2^m - 1` principal submatrices
    at once, so it suits `m` up to about 12. The `u` of the simplex with the least `u' X u` gives
    the cut. Badenbroek and de Klerk (2022) solve a mixed-integer program for each query instead.

    >>> cone = Copositive(2)
    >>> [bool(cone.contains(svec([[1, b], [b, 1]]))) for b in (5, -0.9, -1.1)]
    [True, True, False]
    """

    m: int = static()

    def __init__(self, m: int) -> None:
        m = as_count(m, "m")
        require_memory(_BYTES_PER_ENTRY * m * 2.0 ** min(m, 900), f"a copositive cone of size {m}")
        self._set(m=m)

    @property
    def dim(self) -> int:
        return self.m * (self.m + 1) // 2

    def inner_point(self) -> Array:
        return svec(np.eye(self.m) + 1) / (2 * self.m)

    def contains(self, x: Array) -> Array:
        return jnp.isfinite(x).all() & _is_copositive(smat(x))

    def violations(self, x: Array) -> Array:
        matrix = smat(jnp.asarray(x))
        points, values = _faces(jax.lax.stop_gradient(matrix))
        u = points[:, jnp.argmin(values)]
        return -dot(u, dot(matrix, u))[None]

    def work(self) -> float:
        return 4.0 * self.m**2 * 2**self.m


def _is_copositive(matrix: Array) -> Array:
    """Eliminate every subset of the indices, and look for a negative pivot with `u >= 0`.

    A smallest principal submatrix that is not copositive has an inverse with no positive entry,
    and is positive semidefinite without its last index. So its last pivot is negative, and is
    `u' matrix u` for a `u = (w, 1) >= 0`. This takes a tenth of the time of `_faces`.
    """
    # For each subset so far, on the last axis: the Schur complement of the indices still to come,
    # and the `w` of each of them.
    schur, weights = matrix[..., None], jnp.zeros((0, len(matrix), 1), matrix.dtype)
    is_violated = jnp.bool_(False)
    for _ in range(len(matrix)):
        pivot, row, w = schur[0, 0], schur[0, 1:], weights[:, 0]
        is_violated |= jnp.any((pivot < 0) & jnp.all(w >= 0, 0))
        floor = jnp.maximum(jnp.finfo(row.dtype).eps ** 2 * jnp.abs(row), jnp.finfo(row.dtype).tiny)
        shares = jnp.where(pivot >= 0, -row / jnp.maximum(pivot, floor), jnp.nan)
        schur, weights = schur[1:, 1:], weights[:, 1:]
        schur = jnp.concatenate([schur, schur + shares[:, None] * row], -1)
        without = jnp.concatenate([weights, jnp.zeros((1, *row.shape), row.dtype)])
        taken = jnp.concatenate([weights + w[:, None] * shares, shares[None]])
        weights = jnp.concatenate([without, taken], -1)
    return ~is_violated


def _faces(matrix: Array) -> tuple[Array, Array]:
    """A point of the simplex for each face, (m, faces), and `u' matrix u` at each.

    One of them is a minimiser: on the smallest face that holds one the form is strictly convex,
    so conjugate directions reach it. Faces are grown a vertex at a time, and share that work.
    """
    m = len(matrix)
    identity = np.eye(m, dtype=matrix.dtype)

    def multiplied(vectors: Array) -> Any:
        # Written out, products this small fuse with their neighbours.
        return sum(matrix[:, i, None] * vectors[i] for i in range(m))

    # For each face: directions to the vertices still to come, conjugate to the face, and last
    # its stationary point. The axes are (coordinate, vector, face).
    tableau = jnp.zeros((m, m + 1, 0), matrix.dtype)
    for k, vertex in enumerate(identity):
        direction, rest = tableau[:, 0], tableau[:, 1:]
        image = multiplied(direction)
        curvature = sum(image * direction)
        shares = jnp.where(curvature > 0, sum(image[:, None] * rest) / curvature, 0)
        alone = np.column_stack([*(identity[k + 1 :] - vertex), vertex])[..., None]
        tableau = jnp.concatenate([rest, rest - shares * direction[:, None], alone], -1)
    # Any point of the simplex gives a true cut, so those that left their face are just put back.
    points = tableau[:, 0]
    points = jnp.where(jnp.isfinite(points), jnp.maximum(points, 0), 1)
    points = points / jnp.maximum(sum(points), 1)
    return points, jnp.asarray(sum(points * multiplied(points)))
