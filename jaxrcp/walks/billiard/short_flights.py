"""A billiard for solvers: each flight ends just short of the wall, and may fall under a force.

The sampler's billiard reflects on the wall itself, and accepts a move by Metropolis's rule. That
takes a third product for each chord, and under a strong force it rejects most long moves. This one
takes a chord a flight and rejects nothing. Its path follows the density `exp(force.x)` only
closely, so it serves solvers and must never serve as a sampler.
"""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Scalar, dot
from jaxrcp.walks.base import Chain

# The fraction of the way to the wall that is flown. The rest keeps the slack well conditioned.
_STRIDE = 0.95
# The most that the force may change the velocity in a flight, as a fraction of its usual length.
_MOST_TURN = 0.25
# The velocity's correlation time: the time of flight, in a rounded body, over which it falls by e.
MEMORY = 1.5


def stirred(key: Array, velocity: Array, kept: Scalar) -> Array:
    """A standard normal velocity, whose correlation with this one is `kept`."""
    noise = jax.random.normal(key, velocity.shape, velocity.dtype)
    return kept * velocity + jnp.sqrt(1 - kept**2) * noise


def short_flight(
    chain: Chain, velocity: Array, body: Body, longest: Scalar, force: Array | None = None
) -> tuple[Chain, Array, Array]:
    """Fly straight and reflect: the chain, its next velocity, and the time that it flew.

    Velocities are about standard normal, and no flight takes more than the time `longest`. A chain
    that round-off has put outside stays where it is, and counts a failure.
    """
    dtype, rate = velocity.dtype, body.rate(velocity)
    to_wall, normal = (each.astype(dtype) for each in body.hit(chain.slack, rate))
    if force is not None:
        turning = _MOST_TURN * len(velocity) ** 0.5 / jnp.linalg.norm(force)
        longest = jnp.minimum(longest, turning)
    normal /= jnp.linalg.norm(normal)
    reflects = _STRIDE * to_wall < longest
    has_failed = ~(to_wall >= 0) | (reflects & ~jnp.isfinite(normal).all())
    time = jnp.where(has_failed, 0, jnp.minimum(_STRIDE * to_wall, longest))
    normal = jnp.where(reflects & ~has_failed, normal, 0)
    chain = chain.moved(~has_failed, time, velocity, rate).counted(1, has_failed)
    if force is None:
        return chain, _reflected(velocity, normal), time

    kick = time / 2 * force
    turned = _reflected(velocity + kick, normal) + kick
    # The flight was straight and not a parabola, so the kicks alone would heat the chain. Its
    # kinetic energy changes by just the work that the force has done.
    squared_speed = jnp.maximum(dot(velocity, velocity + 4 * kick), 0)
    scale = jnp.sqrt(squared_speed / jnp.maximum(dot(turned, turned), jnp.finfo(dtype).tiny))
    return chain, scale * turned, time


def _reflected(velocity: Array, normal: Array) -> Array:
    return velocity - 2 * jnp.maximum(dot(velocity, normal), 0) * normal
