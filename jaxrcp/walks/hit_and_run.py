"""Hit-and-run."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, static
from jaxrcp.walks.base import Chain, StepInfo, Walk
from jaxrcp.walks.line import move_along
from jaxrcp.walks.targets import Target


class HitAndRun(Walk):
    """Move to a point drawn from the target on a random line through the current one.

    It needs only membership tests. With exact chords and a closed-form target a move costs one
    chord. Otherwise it shrinks a window of width `scale` in about two tests. Smith, "Efficient
    Monte Carlo procedures for generating points uniformly distributed over bounded regions", 1984.

    >>> HitAndRun(thin=10).thin
    10
    """

    tries: int | None = static(default=None, kw_only=True, repr=False)
    shrinks: bool = static(default=True, kw_only=True, repr=False)

    def direction(self, key: Array, x: Array) -> Array:
        """A random direction of about unit length, whose law does not depend on `x`."""
        return jax.random.normal(key, x.shape, x.dtype) / len(x) ** 0.5

    def step(self, key: Array, chain: Chain, body: Body, target: Target) -> tuple[Chain, StepInfo]:
        direction_key, move_key = jax.random.split(key)
        direction = self.direction(direction_key, chain.x)
        chain, line = move_along(move_key, chain, direction, body, target, self.scale, self.tries)
        return chain, StepInfo(jnp.bool_(True), line.calls)
