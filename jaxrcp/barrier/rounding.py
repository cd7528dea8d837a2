"""The first rounding of a body at a given point. At its centre, Newton's method gives one."""

import jax
import jax.numpy as jnp

from jaxrcp.barrier.hessian import Barrier
from jaxrcp.bodies import Body, Intersection
from jaxrcp.core import Array, Scalar, dot

# Factorisations of the Hessian. Each corrects a factor of about 1e7 in the body's widths.
_REFINEMENTS = 4
# Chords that are found at once, which bounds their memory.
_CHORDS = 16


def first_rounding(body: Body, x: Array, longest: Scalar | None = None) -> tuple[Array, Array]:
    """A matrix whose columns are half of the body's chords through `x`, and the body's extent.

    The chords run along conjugate axes of the Dikin ellipsoid of the parts that have a barrier.
    Those parts may hold lines, so a wall further than `longest` counts as none. Without `longest`,
    or such parts, the chords run along the coordinate axes.

    The extent is the longest chord without its infinite sides, and at least 1 if there are any.
    """
    parts = [part for part in body.parts if "barrier" in part.capabilities]
    axes, shortest = jnp.eye(len(x), dtype=x.dtype), 0
    if parts and longest is not None:
        curvature = 1 / longest

        def refine(_: Array, axes: Array) -> Array:
            barrier = Barrier.at(Intersection(*parts), x, axes, curvature=curvature * axes)
            return barrier.next_rounding(axes)

        refined = jax.lax.fori_loop(0, _REFINEMENTS, refine, axes)
        refined /= jnp.linalg.norm(refined, axis=0)[None]
        axes = jnp.where(jnp.isfinite(refined).all(), refined, axes)
    else:
        # On an infinite chord, the distance to the one wall may only say that `x` is near it.
        longest, shortest = jnp.finfo(x.dtype).max ** 0.25, 1
    chords = jax.lax.map(lambda axis: body.chord(x, axis), axes.T, batch_size=min(len(x), _CHORDS))
    sides = jnp.abs(jnp.stack(chords)).astype(x.dtype)
    is_finite, lengths = (sides < longest).all(0), jnp.where(sides < longest, sides, 0).sum(0)
    extent = jnp.where(is_finite.all() & (lengths.max() > 0), lengths.max(), lengths.max(initial=1))
    # A chord with no length takes the extent, and one with no wall the size of the point.
    unknown = jnp.where(is_finite, extent, 1 + dot(jnp.abs(x), jnp.abs(axes)))
    lengths = jnp.where(lengths > 0, jnp.maximum(lengths, shortest * ~is_finite), unknown)
    return axes * lengths[None] / 2, extent
