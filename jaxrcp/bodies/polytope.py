"""Sets of linear inequalities."""

from collections.abc import Callable
from typing import Any, TypeGuard

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.algebra import SymmetricCone
from jaxrcp.bodies.base.body import Body, Walls
from jaxrcp.bodies.base.conic import Conic, reach
from jaxrcp.bodies.base.linear import LinearConstraints, SparseMatrix, as_matrix, stored
from jaxrcp.core import Array, ArrayLike, as_array, cast, namespace
from jaxrcp.linalg.batched import gram

# A bound this large is often written to mean infinity. It is enforced, but sets no scale.
REMOTE = 1e20


class Orthant(SymmetricCone):
    """Slacks of shape (rows,) that are not negative. The whitener is the reciprocal."""

    def identity(self, like: Array) -> Array:
        return namespace(like).ones_like(like)

    def product(self, a: Array, b: Array) -> Array:
        return a * b

    def eigenvalues(self, slack: Array) -> Array:
        return slack[:, None]

    def spectral(self, slack: Array, change: Callable[[Array], Array]) -> Array:
        return change(slack[:, None])[:, 0]

    def contains(self, slack: np.ndarray, margin: Array | float = 0.0) -> bool:
        return bool(np.all((slack > margin) | ((slack == margin) & (margin <= 0))))

    def whitener(self, slack: Array) -> Array:
        # Only a row of zeros has no slack inside.
        return namespace(slack).where(slack > 0, 1 / slack, 0)

    def whiten(self, whitener: Array, slack: Array) -> Array:
        return whitener * slack


class Polytope(LinearConstraints, Conic):
    """The set `A x <= b`, for `A` of shape (rows, n). It may be flat or unbounded.

    A large scipy.sparse `A` is stored sparse; the attribute `A` is always a dense array.

    >>> triangle = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    >>> bool(triangle.contains([0.2, 0.3]))
    True
    """

    cone = Orthant()
    is_curved = False

    def __init__(self, A: Float[ArrayLike, "rows n"], b: Float[ArrayLike, " rows"]) -> None:
        matrix = as_matrix(A)
        if matrix.shape[1] == 0:
            raise ValueError("A must have a column for each variable, but has none")
        self._set(A=matrix, b=as_array(b, "b", matrix.shape[:1], infinite=True))

    def slack(self, x: Array) -> Array:
        return self.b - self.times(x)

    def rate(self, v: Array) -> Array:
        return self.times(v)

    def _pencil(self, slack: Array, rate: Array) -> Array:
        speeds = rate / jnp.maximum(slack, np.finfo(slack.dtype).tiny)
        return jnp.where(slack >= 0, speeds, jnp.nan)

    def hit(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        speeds = self._pencil(slack, rate)
        row = jnp.argmax(speeds)
        if isinstance(self.matrix, SparseMatrix):
            return reach(speeds[row]), self.matrix.row_at(row)
        return reach(speeds[row]), jnp.asarray(self.A)[row]

    def walls(self, slack: Array) -> Walls:
        # A row of zeros may have no slack.
        closeness = jnp.where(slack > 0, 1 / slack, jnp.where(slack == 0, 0, jnp.nan))
        return self.adjoint(closeness), lambda rate: jnp.max(rate * closeness, initial=0)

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

    def with_constant(self, constant: Array) -> "Polytope":
        return rows(self.matrix, constant)

    def functionals(self) -> np.ndarray:
        return np.asarray(self.A)

    def rates(self, directions: np.ndarray) -> np.ndarray:
        return directions @ self.functionals().T

    def adjoint_factors(self, multiplier: np.ndarray) -> tuple[Array, Any] | None:
        return multiplier[multiplier != 0], self.host_matrix[multiplier != 0]

    def ray_conditions(self) -> tuple[np.ndarray, np.ndarray]:
        return self.functionals()[self.b < np.inf], np.zeros((0, self.dim))

    def restricted(self, face: Array) -> "Polytope":
        return rows(self.A, np.where(face > 0, self.b, np.inf))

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


def is_rows(part: Body) -> TypeGuard[Polytope]:
    """Whether a part is linear inequalities."""
    return isinstance(part, Polytope)
