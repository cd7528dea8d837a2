"""Sets of linear inequalities."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.body import Walls
from jaxrcp.bodies.base.conic import Conic
from jaxrcp.bodies.base.linear import LinearConstraints, SparseMatrix, as_matrix, stored
from jaxrcp.core import Array, ArrayLike, as_array, cast, namespace
from jaxrcp.linalg.dense import gram

# A bound this large is often written to mean none. It holds all the same, but sets no scale.
REMOTE = 1e20


class Polytope(LinearConstraints, Conic):
    """The set `A x <= b`, for `A` of shape (rows, n). It may be flat or unbounded.

    A large scipy.sparse `A` is stored sparse; the attribute `A` is always a dense array.

    >>> triangle = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    >>> bool(triangle.contains([0.2, 0.3]))
    True
    """

    def __init__(self, A: Float[ArrayLike, "rows n"], b: Float[ArrayLike, " rows"]) -> None:
        matrix = as_matrix(A)
        if matrix.shape[1] == 0:
            raise ValueError("A must have a column for each variable, but has none")
        self._set(A=matrix, b=as_array(b, "b", matrix.shape[:1], infinite=True))

    def slack(self, x: Array) -> Array:
        return self.b - self.times(x)

    def rate(self, v: Array) -> Array:
        return self.times(v)

    def holds(self, slack: Array) -> Array:
        return jnp.all(slack >= 0)

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        speeds = _closing_speeds(slack, rate)
        return -reach(jnp.max(-speeds, initial=0)), reach(jnp.max(speeds, initial=0))

    def hit(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        speeds = _closing_speeds(slack, rate)
        row = jnp.argmax(speeds)
        if isinstance(self.matrix, SparseMatrix):
            return reach(speeds[row]), self.matrix.row_at(row)
        return reach(speeds[row]), jnp.asarray(self.A)[row]

    def walls(self, slack: Array) -> Walls:
        # A row of zeros may have no slack.
        closeness = jnp.where(slack > 0, 1 / slack, jnp.where(slack == 0, 0, jnp.nan))
        return self.adjoint(closeness), lambda rate: jnp.max(rate * closeness, initial=0)

    def violations(self, x: Array) -> Array:
        return -self.slack(x)

    def pullback(self, origin: Array, matrix: Array) -> "Polytope":
        return rows(self.times(matrix), self.slack(origin))

    def localize(self, x: Array, rounding: Array | None) -> "Polytope":
        slack = self.slack(x)
        weight = jnp.where(slack > 0, 1 / slack, jnp.nan)
        weight = jnp.where((slack == 0) & (self.row_sizes() == 0), 0, weight)
        A = self.A if rounding is None else self.times(rounding)
        return rows(weight[:, None] * A, jnp.ones_like(slack))

    def gram(self, dtype: Any) -> Array:
        return gram(cast(self.A, dtype).T)

    def with_identity_slack(self) -> "Polytope":
        return rows(self.matrix, jnp.ones_like(self.b))

    def in_cone(self, slack: Array, margin: np.ndarray) -> bool:
        return bool(np.all((slack > margin) | ((slack == margin) & (margin <= 0))))

    def functionals(self) -> np.ndarray:
        return np.asarray(self.A)

    def magnitude(self, size: np.ndarray) -> np.ndarray:
        return abs(self.host_matrix) @ size

    def relaxed(self) -> "Polytope":
        xp = namespace(self)
        return rows(xp.pad(self.A, ((0, 0), (0, 1)), constant_values=-1), self.b)

    def work(self) -> float:
        return (2.0 * self.dim + 20) * self.matrix.shape[0]


def rows(A: Any, b: Array) -> Polytope:
    """A polytope from a dense or scipy.sparse matrix that needs no check or copy."""
    return Polytope._from_fields(A=stored(A), b=b)


def _closing_speeds(slack: Array, rate: Array) -> Array:
    """The share of each slack used up per unit step; NaN for a violated row."""
    speeds = rate / jnp.maximum(slack, np.finfo(slack.dtype).tiny)
    return jnp.where(slack >= 0, speeds, jnp.nan)


def reach(speed: Array) -> Array:
    """When a wall that closes in at `speed` is met: never if it recedes, and NaN for NaN."""
    return jnp.where(speed <= 0, jnp.inf, 1 / speed)
