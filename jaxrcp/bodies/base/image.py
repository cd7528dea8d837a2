"""A body in other coordinates."""

from collections.abc import Callable
from typing import Any

from jaxrcp.bodies.base.body import Body, Intersection, Slack, Walls
from jaxrcp.bodies.base.relaxed import relax
from jaxrcp.core import Array, dot, namespace, times


class AffineImage(Body):
    """The set of `z` with `origin + matrix @ z` in `body`, whose own data stays as it is.

    The body is asked in the precision of `origin`, and answers in that of `dtype_of`, so a
    float32 walk can move through a body that needs float64.
    """

    body: Body
    origin: Array
    matrix: Array
    dtype_of: Array | None = None

    @property
    def dim(self) -> int:
        return self.matrix.shape[-1]

    @property
    def capabilities(self) -> frozenset[str]:
        return self.body.capabilities

    def outer_ball(self) -> tuple[Array, Array] | None:
        if (ball := self.body.outer_ball()) is None:
            return None
        xp = namespace(self, ball)
        left, scales, right = xp.linalg.svd(self.matrix, full_matrices=False)
        return dot(dot(ball[0] - self.origin, left) / scales, right), ball[1] / scales[-1]

    def lift(self, z: Array) -> Array:
        return self.origin + dot(self.matrix, z)

    def functions(self) -> list[Callable[[Array], Any]]:
        return [lambda z, f=f: f(self.lift(z)) for f in self.body.functions()]  # type: ignore[misc]

    def contains(self, z: Array) -> Array:
        return self.body.contains(self.lift(z))

    def separate(self, z: Array) -> tuple[Array, Array]:
        a, excess = self.body.separate(self.lift(z))
        return dot(a, self.matrix), excess

    def slack(self, z: Array) -> Slack:
        return self.body.slack(self.lift(z))

    def rate(self, v: Array) -> Slack:
        return self.body.rate(dot(self.matrix, v))

    def holds(self, slack: Slack) -> Array:
        return self.body.holds(slack)

    def span(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        low, high = self.body.span(slack, rate)
        return self._answer(low), self._answer(high)

    def hit(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        t, normal = self.body.hit(slack, rate)
        return self._answer(t), self._answer(dot(normal, self.matrix))

    def walls(self, slack: Slack) -> Walls:
        normal, speed = self.body.walls(slack)
        return self._answer(dot(normal, self.matrix)), lambda rate: self._answer(speed(rate))

    def _answer(self, array: Array) -> Array:
        return array if self.dtype_of is None else array.astype(self.dtype_of.dtype)

    def violations(self, z: Array) -> Array:
        return self.body.violations(self.lift(z))

    def pullback(self, origin: Array, matrix: Array) -> Body:
        return AffineImage(self.body, self.lift(origin), dot(self.matrix, matrix))

    def localize(self, z: Array, rounding: Array | None) -> Body:
        return self.body.localize(self.lift(z), times(self.matrix, rounding))

    def relaxed(self) -> Body:
        xp = namespace(self)
        corner = xp.eye(len(self.matrix) + 1)[:, -1:].astype(self.matrix.dtype)
        matrix = xp.concatenate([xp.pad(self.matrix, ((0, 1), (0, 0))), corner], 1)
        return AffineImage(relax(self.body), xp.pad(self.origin, (0, 1)), matrix)

    def work(self) -> float:
        return self.body.work() + 4.0 * self.matrix.size

    def hessian_work(self) -> float:
        return self.body.hessian_work() + 4.0 * self.matrix.size * len(self.matrix)


def pull_back(body: Body, origin: Array, matrix: Array) -> Body:
    """The set of `z` with `origin + matrix @ z` in `body`."""
    parts = [p.pullback(origin, matrix) or AffineImage(p, origin, matrix) for p in body.parts]
    return Intersection(*parts) if isinstance(body, Intersection) else parts[0]
