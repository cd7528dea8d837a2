"""The loosened set in which phase I seeks a first interior point."""

import jax.numpy as jnp

from jaxrcp.bodies.base.body import Body, Intersection
from jaxrcp.core import Array


class Relaxed(Body):
    """The pairs `(x, gamma)` with `x` in `body` loosened by `gamma`.

    Where the body measures violations, they may reach `gamma`. Otherwise the body is dilated by
    `1 + gamma` about its inner point.
    """

    body: Body

    @property
    def dim(self) -> int:
        return self.body.dim + 1

    @property
    def capabilities(self) -> frozenset[str]:
        offers = self.body.capabilities
        return offers & {"violations", "separate"} if "violations" in offers else frozenset()

    def violations(self, point: Array) -> Array:
        return self.body.violations(point[:-1]) - point[-1]

    def contains(self, point: Array) -> Array:
        if "violations" in self.capabilities:
            return jnp.max(self.violations(point)) < 0
        center, dilation = self.body.inner_point(), 1 + point[-1]
        assert center is not None
        shrunk = center + (point[:-1] - center) / jnp.where(dilation > 0, dilation, 1)
        return (dilation > 0) & self.body.contains(shrunk)

    def work(self) -> float:
        return self.body.work()


def relax(body: Body) -> Body:
    """The convex set of `(x, gamma)` that grows with `gamma`, and is `body` at 0."""
    return Intersection(*(part.relaxed() or Relaxed(part) for part in body.parts))
