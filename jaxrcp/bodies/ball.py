"""Euclidean balls."""

from jaxtyping import Float

from jaxrcp.bodies.base.conic import Conic
from jaxrcp.bodies.cone import Cones, SecondOrder
from jaxrcp.core import Array, ArrayLike, Scalar, as_array, as_positive, namespace


class Ball(Conic):
    """The set `|x - center| <= radius`.

    >>> [float(t) for t in Ball([0, 0], 2).chord([0, 0], [1, 0])]
    [-2.0, 2.0]
    """

    cone = SecondOrder()

    center: Array
    radius: Array

    def __init__(self, center: Float[ArrayLike, " n"], radius: Scalar) -> None:
        center = as_array(center, "center", (None,))
        if len(center) == 0:
            raise ValueError("center must have at least one entry")
        self._set(center=center, radius=as_positive(radius, "radius"))

    @property
    def dim(self) -> int:
        return self.center.shape[-1]

    def inner_point(self) -> Array:
        return self.center

    def outer_ball(self) -> tuple[Array, Array]:
        return self.center, self.radius

    def slack(self, x: Array) -> Array:
        return namespace(self, x).concatenate([self.radius[None], x - self.center])[None]

    def rate(self, v: Array) -> Array:
        return namespace(v).pad(-v, (1, 0))[None]

    def stacked(self) -> Cones:
        xp, n = namespace(self), self.dim
        matrix = -xp.eye(n + 1, n, -1, dtype=self.center.dtype)
        return Cones(self.slack(xp.zeros_like(self.center)), matrix[None])

    def work(self) -> float:
        return 30.0 * self.dim
