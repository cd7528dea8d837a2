"""A cheap, approximate billiard walk, whose path average estimates the centre of a cross-section.

An exact billiard meets one wall at a time, so it needs about as many reflections as there are
walls nearby. This one turns well short of the boundary, off the mean of the walls' normals, each
weighted by its closeness: the normal of the barrier's level surface. A dozen such reflections
circle the centre in any dimension, and rough chords and low precision are enough for them. The
walk is biased away from the boundary, so it serves solvers and must never serve as a sampler.
"""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, Slack, advance
from jaxrcp.core import Array, Scalar, dot

# The share of each free path that is travelled.
_STRIDE = 0.6
# A rough chord can overshoot. The chain then keeps only this share of its distance from the
# start, which is inside, until it is inside too.
_HOMEWARD = 0.7


def approximate_billiard(
    body: Body, slack: Slack, v: Array, across: Array, reflections: int, legs: Scalar
) -> tuple[Array, Array]:
    """Follow one chain from the origin, where the cache is `slack`, in the direction `v`.

    It keeps to the hyperplane whose unit normal is `across`, for `legs * reflections`
    flights. The body is rounded, so that it holds about the unit ball. Returns the weighted
    integral of the position along the path, and the total weight.
    """
    # One long flight down a corridor must not outweigh the rest of the path.
    longest = 2 * len(v) ** 0.5

    def unit_within_plane(vector: Array) -> Array:
        vector -= across * dot(across, vector)
        return vector / jnp.maximum(jnp.linalg.norm(vector), jnp.finfo(v.dtype).tiny ** 0.5)

    def bounce(state: tuple, _: None) -> tuple[tuple, None]:
        count, x, slack, v, moment, mass = state
        normal, speed_along = body.walls(slack)
        is_inside = jnp.isfinite(normal).all()
        normal = unit_within_plane(jnp.where(is_inside, normal, 0))
        v -= 2 * normal * jnp.maximum(dot(normal, v), 0)
        rate = body.rate(v)
        t = jnp.where(is_inside, _STRIDE / jnp.maximum(speed_along(rate), _STRIDE / longest), 0)
        weight = count**2 * t  # the early flights still remember the start
        kept = jnp.where(is_inside, 1, _HOMEWARD).astype(t.dtype)
        slack = jax.tree.map(lambda s, h: h + kept * (s - h), advance(slack, rate, t), home)
        moment += weight * (x + t / 2 * v)
        return (count + 1, kept * (x + t * v), slack, v, moment, mass + weight), None

    def leg(_: Array, state: tuple) -> tuple:
        return jax.lax.scan(bounce, state, length=reflections)[0]

    home, zero = slack, jnp.zeros_like(v)
    # In one dimension the hyperplane is a point.
    first = zero[0] + 1, zero, slack, unit_within_plane(v) * (len(v) > 1), zero, zero[0]
    return jax.lax.fori_loop(0, legs, leg, first)[-2:]
