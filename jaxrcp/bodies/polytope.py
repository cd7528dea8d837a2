"""Sets of linear inequalities."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.conic import Conic
from jaxrcp.core import Array, ArrayLike, as_array, cast, dot, namespace, times
from jaxrcp.linalg.dense import gram


class Polytope(Conic):
    """The set `A x <= b`, for `A` of shape (rows, n). It may be flat or unbounded.

    >>> triangle = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    >>> bool(triangle.contains([0.2, 0.3]))
    True
    """

    A: Array
    b: Array

    def __init__(self, A: Float[ArrayLike, "rows n"], b: Float[ArrayLike, " rows"]) -> None:
        A = as_array(A, "A", (None, None))
        if A.shape[1] == 0:
            raise ValueError("A must have a column for each variable, but has none")
        self._set(A=A, b=as_array(b, "b", (len(A),), infinite=True))

    @property
    def dim(self) -> int:
        return self.A.shape[-1]

    def slack(self, x: Array) -> Array:
        return self.b - dot(self.A, x)

    def rate(self, v: Array) -> Array:
        return dot(self.A, v)

    def holds(self, slack: Array) -> Array:
        return jnp.all(slack >= 0)

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        speeds = _closing_speeds(slack, rate)
        return -reach(jnp.max(-speeds, initial=0)), reach(jnp.max(speeds, initial=0))

    def hit(self, slack: Array, rate: Array, rough: bool = False) -> tuple[Array, Array]:
        speeds = _closing_speeds(slack, rate)
        row = jnp.argmax(speeds)
        return reach(speeds[row]), jnp.asarray(self.A)[row]

    def violations(self, x: Array) -> Array:
        return -self.slack(x)

    def pullback(self, origin: Array, matrix: Array) -> "Polytope":
        return rows(dot(self.A, matrix), self.slack(origin))

    def localize(self, x: Array, rounding: Array | None) -> "Polytope":
        slack = self.slack(x)
        weight = jnp.where(slack > 0, 1 / slack, jnp.nan)
        weight = jnp.where((slack == 0) & jnp.all(self.A == 0, axis=1), 0, weight)
        return rows(weight[:, None] * times(self.A, rounding), jnp.ones_like(slack))

    def gram(self, dtype: Any) -> Array:
        return gram(cast(self.A, dtype).T)

    def with_identity_slack(self) -> "Polytope":
        return rows(self.A, jnp.ones_like(self.b))

    def in_cone(self, slack: Array, margin: np.ndarray) -> bool:
        return bool(np.all((slack > margin) | ((slack == margin) & (margin <= 0))))

    def functionals(self) -> np.ndarray:
        return np.asarray(self.A)

    def magnitude(self, size: np.ndarray) -> np.ndarray:
        return np.abs(self.A) @ size

    def relaxed(self) -> "Polytope":
        xp = namespace(self)
        return rows(xp.concatenate([self.A, -xp.ones((len(self.A), 1), self.A.dtype)], 1), self.b)

    def work(self) -> float:
        return 2.0 * self.A.size + 20 * len(self.A)


def rows(A: Array, b: Array) -> Polytope:
    """A polytope from arrays that need no check or copy."""
    return Polytope._from_fields(A=A, b=b)


def _closing_speeds(slack: Array, rate: Array) -> Array:
    """The share of each slack used up per unit step; NaN for a violated row."""
    speeds = rate / jnp.maximum(slack, np.finfo(slack.dtype).tiny)
    return jnp.where(slack >= 0, speeds, jnp.nan)


def reach(speed: Array) -> Array:
    """When a wall that closes in at `speed` is met: never if it recedes, and NaN for NaN."""
    return jnp.where(speed <= 0, jnp.inf, 1 / speed)
