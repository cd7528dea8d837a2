"""Linear equalities."""

from typing import TypeGuard

import jax.numpy as jnp
from jaxtyping import Float

from jaxrcp.bodies.base.body import Body
from jaxrcp.bodies.base.linear import LinearConstraints, as_matrix
from jaxrcp.core import Array, ArrayLike, Scalar, as_array


class Affine(LinearConstraints):
    """The set `A x = b`, for `A` of shape (rows, n). Rows may depend on each other.

    It has no interior, so `minimize`, `sample` and `volume` eliminate it before they walk.
    `contains` allows each row the round-off of its own terms.

    >>> bool(Affine([[1, 1, 1]], [1]).contains([0.1, 0.2, 0.7]))
    True
    """

    def __init__(self, A: Float[ArrayLike, "rows n"], b: Float[ArrayLike, " rows"]) -> None:
        matrix = as_matrix(A)
        self._set(A=matrix, b=as_array(b, "b", matrix.shape[:1]))

    def contains(self, x: Array) -> Array:
        return self._solves(x, self.b)

    def chord(self, x: Array, v: Array) -> tuple[Array, Array]:
        end = jnp.where(self._solves(v, 0), jnp.inf, 0).astype(x.dtype)
        return -end, end

    def _solves(self, x: Array, b: Scalar) -> Array:
        # A third of the digits may go in eliminating variables: 4e-11 in float64.
        tolerance = jnp.finfo(x.dtype).eps ** (2 / 3)
        size = self.row_sizes() * jnp.abs(x).max() + jnp.abs(b)
        return jnp.all(jnp.abs(self.times(x) - b) <= tolerance * size)


def is_equality(part: Body) -> TypeGuard[Affine]:
    return isinstance(part, Affine)
