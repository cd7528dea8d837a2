"""The ball walk."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, advance
from jaxrcp.core import Array
from jaxrcp.walks.base import Chain, StepInfo, Walk
from jaxrcp.walks.targets import Target


class BallWalk(Walk):
    """Propose a uniform point within `scale` of the current one, and accept by Metropolis's rule.

    A move costs one membership test. Lovasz and Simonovits, "Random walks in a convex body and an
    improved volume algorithm", 1993.

    >>> float(BallWalk(scale=0.5).scale)
    0.5
    """

    def step(self, key: Array, chain: Chain, body: Body, target: Target) -> tuple[Chain, StepInfo]:
        offset_key, level_key = jax.random.split(key)
        # A uniform point of a sphere, less two coordinates, is a uniform point of a ball.
        normal = jax.random.normal(offset_key, (len(chain.x) + 2,), chain.x.dtype)
        offset = normal[2:] / jnp.linalg.norm(normal)
        rate = body.rate(offset)
        gain = target.log_density(chain.x + self.scale * offset) - target.log_density(chain.x)
        inside = body.holds(advance(chain.slack, rate, self.scale))
        accept = inside & (gain > -jax.random.exponential(level_key, (), chain.x.dtype))
        chain = chain.moved(accept, self.scale, offset, rate).counted(1, inside & jnp.isnan(gain))
        return chain, StepInfo(jnp.bool_(True), accept)
