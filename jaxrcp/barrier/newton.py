"""Newton's method on the barrier, with a line search."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.hessian import Barrier
from jaxrcp.bodies import Body, conic_parts
from jaxrcp.core import Array, Pytree, Scalar, dot
from jaxrcp.runtime import in_float64

# No step is longer than this many Newton steps, each of which doubles the distance from a wall.
_LONGEST_STEP = 64.0
# The greatest fraction to the boundary. Nearer to a curved wall, later steps would crawl along it.
_FRACTION = 0.85
_MOST_STEPS = 100
_BISECTIONS = 40
# A point with a smaller Newton decrement is central.
CENTRAL = 0.5
# The potential's weight grows by this factor at each central point, as in path following.
_GROWTH = 8.0


class Potential(Pytree):
    """The convex function `slope.d + |curvature @ d|^2 / 2` of `d = x - anchor`."""

    anchor: Array
    slope: Array
    curvature: Array


class NewtonIterate(NamedTuple):
    """A point, with a root of the inverse Hessian there and the Newton decrement.

    `trusted` is the barrier's, and `weight` is the share of the potential that has been applied.
    """

    x: np.ndarray
    rounding: np.ndarray
    decrement: float
    trusted: bool
    weight: float


def newton_iterates(
    body: Body, x: np.ndarray, potential: Potential | None = None
) -> Iterator[NewtonIterate]:
    """The iterates from `x` towards the minimum of the barrier plus `potential`, while finite.

    A steep potential comes in by degrees, so that the steps do not jam against a wall. Where the
    body holds a line, the potential must be curved along it.
    """
    rounding, weight = np.eye(len(x)), np.float64(0)
    for _ in range(_MOST_STEPS):
        now, step = in_float64(newton_step, body, x, rounding, potential, weight)
        if not np.isfinite(now.rounding).all():
            return
        yield now
        rounding = now.rounding
        x, weight = (
            x + step,
            np.minimum(1, now.weight * (_GROWTH if now.decrement < CENTRAL else 1)),
        )


def line_minimum(
    local: Body, z: Array, slope: Scalar, bend: Scalar = 0.0, other_speed: Scalar = 0.0
) -> Array:
    """The `t >= 0` that minimises a localized body's barrier plus a parabola, along `z`.

    `slope` is the derivative of their sum at zero, and `bend` the parabola's second derivative.
    `other_speed` is that of one more linear row.
    """
    spectra = zip(*(part.speeds(z) for part in conic_parts(local)), strict=True)
    speeds, weights = map(jnp.concatenate, spectra)
    speeds, weights = jnp.append(speeds, other_speed), jnp.append(weights, 1)

    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        t = (bracket[0] + bracket[1]) / 2
        falls = slope + t * (bend + jnp.sum(weights * speeds**2 / (1 - t * speeds))) < 0
        return jnp.where(falls, t, bracket[0]), jnp.where(falls, bracket[1], t)

    limit = 1 / jnp.maximum(speeds.max() / _FRACTION, 1 / _LONGEST_STEP)
    return jax.lax.fori_loop(0, _BISECTIONS, bisect, (0 * limit, limit))[0]


def newton_step(
    body: Body, x: Array, rounding: Array, potential: Potential | None, weight: Array
) -> tuple[NewtonIterate, Array]:
    """The iterate at `x`, and the step from it."""
    barrier = Barrier.at(body, x, rounding)
    root, slope, curvature = barrier.root, 0 * x, 0 * x[None]
    if potential is None:
        weight = jnp.ones_like(weight)
    else:
        stretched = dot(potential.curvature, x - potential.anchor)
        slope = dot(potential.slope + dot(stretched, potential.curvature), rounding)
        first = 1 / jnp.maximum(1, jnp.linalg.norm(dot(slope, root)))
        weight = jnp.where(weight > 0, weight, first)
        slope, curvature = weight * slope, jnp.sqrt(weight) * dot(potential.curvature, rounding)
        # The singular values keep digits that forming the Hessian would lose.
        _, values, axes = jnp.linalg.svd(dot(curvature, root), full_matrices=False)
        root = dot(root, axes.T / jnp.sqrt(1 + values**2))
    descent = -dot(barrier.gradient + slope, root)
    z = dot(root, descent)
    t = line_minimum(barrier.body, z, -dot(descent, descent), jnp.sum(dot(curvature, z) ** 2))
    now = (x, dot(rounding, root), jnp.linalg.norm(descent), barrier.trusted, weight)
    return NewtonIterate._make(now), t * dot(rounding, z)
