"""Hit-and-run."""

import math
from typing import Self

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core.pytree import Array, static
from jaxrcp.walks.base import Chain, StepInfo, Walk
from jaxrcp.walks.line import move_along
from jaxrcp.walks.targets import Target

# Shrinkage goes furthest for its calls when it needs about this many a move.
_CALLS_PER_MOVE = 2.2
# The length of the shrinkage loop on accelerators. At the tuned width few moves need more.
_FIXED_TRIES = 6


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

    def suited(self, body: Body, target: Target, accelerated: bool) -> Self:
        shrinks = not ("chord" in body.capabilities and target.closed_form)
        return self.replace(tries=_FIXED_TRIES if accelerated else None, shrinks=shrinks)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 6, n

    def scale_error(self, signal: float) -> float:
        if not self.shrinks:
            return 0
        # A narrow window misses in proportion to its width, and a wide one to the log of it.
        misses, wanted = max(signal - 1, 1e-3), _CALLS_PER_MOVE - 1
        return math.log(misses / wanted) if misses < wanted else (misses - wanted) / 1.5
