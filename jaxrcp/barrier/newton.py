"""Newton's method on the barrier less a log-density, with a line search and path following.

`advance` is the one iteration. `newton_iterates` repeats it on the host and `centre` in compiled
code. Its linear algebra is `Barrier`'s, or for a polytope on the host `PolytopeBarrier`'s.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxrcp.barrier.hessian import Barrier
from jaxrcp.barrier.polytope import PolytopeBarrier
from jaxrcp.bodies import Body, is_rows
from jaxrcp.core import Array, Scalar, dot, lifted, namespace, times
from jaxrcp.runtime import in_float64

# The Newton decrement below which a point is central.
CENTRAL = 0.5
# Iterations, unless the caller allows more.
MOST_STEPS = 100
# The factor by which the potential's weight grows at each central point.
_GROWTH = 8.0
# The greatest norm, in the inverse Hessian, of the weighted potential's gradient at the start.
_GENTLE = 2.0
# The line search finds a step's length to this many binary places.
_PLACES = 34
# A direction looks like a ray if no wall nears at over this fraction of the speed that one recedes.
_RAY = 1e-12


class Potential(NamedTuple):
    """The convex function `slope.d + |curvature @ d|^2 / 2` of a displacement `d`."""

    slope: Array
    curvature: Array


class Density(Protocol):
    def potential(self, x: Array) -> Potential | None:
        """Minus the log-density about `x`, if it is known to be quadratic and is not constant."""


class NewtonIterate(NamedTuple):
    """A point on the way to the minimum of the barrier plus `weight` times the potential.

    Its fields are NumPy's on the host, and JAX's in compiled code.

    Attributes:
        step: The move to the next point.
        rounding: A root of the inverse Hessian. On the host, short of a polytope's analytic
            centre, it may be an earlier iterate's, or `None` for the identity.
        decrement: Newton's. It is infinite until the first weight has been found.
        trusted: Whether round-off has left the Hessian accurate.
        is_centre: Whether the point is central and trusted, at the full weight of 1.
        is_ray: Whether the step seems to meet no wall.
    """

    x: Any
    step: Any
    rounding: Any
    weight: Any
    decrement: Any
    trusted: Any
    is_centre: Any
    is_ray: Any

    @classmethod
    def before(cls, x: Array, rounding: Array | None) -> "NewtonIterate":
        """What the first iteration starts from."""
        one, no = np.ones((), x.dtype)[()], np.False_
        return cls(x, 0 * x, rounding, one, np.inf * one, no, no, no)

    @property
    def is_finite(self) -> Array:
        isfinite = namespace(self).isfinite
        return isfinite(self.step).all() & (self.rounding is None or isfinite(self.rounding).all())


def line_minimum(
    barrier: Barrier | PolytopeBarrier,
    speeds: Array,
    counts: Scalar,
    slope: Scalar,
    bend: Scalar = 0,
) -> Array:
    """The `t >= 0` that minimises `-sum(counts log(1 - t speeds))` plus a parabola.

    `slope` is the derivative of their sum at zero, and `bend` the parabola's second derivative.
    The kind of `barrier` sets the limits on `t`.
    """
    xp, longest = namespace(speeds), barrier.longest_step

    def bisect(_: Any, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        t = (bracket[0] + bracket[1]) / 2
        falls = slope + t * (bend + xp.sum(counts * speeds**2 / (1 - t * speeds))) < 0
        return xp.where(falls, t, bracket[0]), xp.where(falls, bracket[1], t)

    limit = 1 / xp.maximum(speeds.max() / barrier.fraction, 1 / longest)
    bracket, bisections = (0 * limit, limit), _PLACES + int(np.log2(longest))
    if xp is not np:
        return jax.lax.fori_loop(0, bisections, bisect, bracket)[0]
    for turn in range(bisections):
        bracket = bisect(turn, bracket)
    return bracket[0]


def damped_step(
    barrier: Barrier | PolytopeBarrier, slope: Array, curvature: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """Newton's direction, its decrement, the best multiple of it, and whether it looks like a ray.

    The function is the barrier plus a `Potential`, whose curvature the barrier's Hessian includes.
    """
    xp, gradient = namespace(slope), barrier.gradient + slope
    z = -barrier.solve(gradient)
    square, (speeds, counts) = xp.abs(dot(gradient, z)), barrier.speeds(z)
    bend = 0 if curvature is None else xp.sum(dot(curvature, z) ** 2)
    t = line_minimum(barrier, speeds, counts, -square, bend)
    return z, xp.sqrt(square), t, speeds.max() < -_RAY * speeds.min()


def advance(
    body: Body, density: Density | None, last: NewtonIterate, barrier_at: Callable = Barrier.at
) -> NewtonIterate:
    """Take the last iterate's step, and find the next.

    A steep potential would jam the steps against a wall. So its weight is first lowered until it
    is gentle at the start, and then grows at each central point.
    """
    xp, x = namespace(last), last.x + last.step
    weight = xp.minimum(1, xp.where(last.decrement < CENTRAL, _GROWTH * last.weight, last.weight))
    potential = density and density.potential(x)
    slope, curvature = (times(each, last.rounding) for each in potential or (0 * x, x[None][:0]))
    slope, curvature = weight * slope, xp.sqrt(weight) * curvature
    barrier = barrier_at(body, x, last.rounding, curvature=curvature)
    z, decrement, t, is_ray = damped_step(barrier, slope, curvature)
    if potential:
        steepness = xp.sqrt(dot(slope, barrier.solve(slope)))
        is_steep = xp.isinf(last.decrement) & (steepness > _GENTLE)
        weight = xp.where(is_steep, weight / steepness, weight)
        t, decrement = xp.where(is_steep, 0, t), xp.where(is_steep, xp.inf, decrement)
    is_centre = (decrement < CENTRAL) & (weight == 1) & barrier.trusted
    # A potential may be too steep for any point to be central, and then the last iterate serves.
    rounding = barrier.next_rounding(last.rounding, is_centre | bool(potential))
    step = t * lifted(last.rounding, z)
    return NewtonIterate(x, step, rounding, weight, decrement, barrier.trusted, is_centre, is_ray)


def newton_iterates(
    body: Body, x: np.ndarray, density: Density | None = None, most: int = MOST_STEPS
) -> Iterator[NewtonIterate]:
    """On the host, in float64: the iterates from an interior `x`, while they are finite.

    Where the body holds a line, the potential must be curved along it.
    """
    now = NewtonIterate.before(x, None if is_rows(body) else np.eye(len(x)))
    for _ in range(most):
        with np.errstate(all="ignore"):
            if is_rows(body):
                now = advance(body, density, now, PolytopeBarrier)
            else:
                now = in_float64(advance, body, density, now)
            if not now.is_finite:
                return
        yield now


def centre(body: Body, x: Array, density: Density | None, rounding: Array) -> NewtonIterate:
    """In compiled code: the first iterate that `is_centre`, or else the last."""

    def goes_on(state: tuple[Any, NewtonIterate]) -> Array:
        count, now = state
        return (count < MOST_STEPS) & ~now.is_centre & now.is_finite

    first = np.int32(0), NewtonIterate.before(x, rounding)
    return jax.lax.while_loop(goes_on, lambda s: (s[0] + 1, advance(body, density, s[1])), first)[1]
