"""A cheap, approximate billiard walk whose path average estimates a body's centre of gravity.

It turns a little short of each wall, which lets it use rough chords and low precision. That
biases it away from the boundary, so it serves solvers and must never serve as a sampler.
"""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, Slack, advance
from jaxrcp.core import Array, dot

# The share of each free path that is travelled.
_STRIDE = 0.85
# A rough chord can overshoot. The chain then keeps only this share of its distance from the
# start, which is inside, until it is inside too.
_HOMEWARD = 0.8


def approximate_billiard(
    body: Body, slack: Slack, v: Array, reflections: int
) -> tuple[Array, Array]:
    """Follow one chain from the origin, where the cache is `slack`, with the unit velocity `v`.

    The body is rounded, so that it holds about the unit ball. Returns the weighted integral of
    the position along the path, and the total weight.
    """
    # One long flight down a corridor must not outweigh the rest of the path.
    longest = 2 * len(v) ** 0.5

    def bounce(state: tuple, weight: Array) -> tuple[tuple, None]:
        x, slack, v, moment, mass = state
        rate = body.rate(v)
        free, normal = body.hit(slack, rate, rough=True)
        lost = ~(free >= 0)
        t = jnp.where(lost, 0, jnp.minimum(_STRIDE * free, longest))
        turned = v - 2 * normal * (dot(normal, v) / dot(normal, normal))
        turned = jnp.where((t < longest) & jnp.isfinite(turned).all(), turned, v)
        moment += weight * t * (x + t / 2 * v)
        kept = jnp.where(lost, _HOMEWARD, 1).astype(t.dtype)
        slack = jax.tree.map(lambda s, h: h + kept * (s - h), advance(slack, rate, t), home)
        return (kept * (x + t * v), slack, turned, moment, mass + weight * t), None

    home, zero = slack, jnp.zeros_like(v)
    # Later steps count for more, as the early ones still remember the start.
    weights = jnp.arange(1, reflections + 1, dtype=v.dtype) ** 2
    (*_, moment, mass), _ = jax.lax.scan(bounce, (zero, slack, v, zero, zero[0]), weights)
    return moment, mass
