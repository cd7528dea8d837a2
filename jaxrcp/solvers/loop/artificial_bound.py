"""The artificial bound, which keeps a method from drifting off along the rays of a set.

It is no part of the problem: it moves out whenever it binds, and no proof rests on it. It is a
half-space where there is a barrier to take a tangent of, and otherwise a ball about the start.
"""

import jax.numpy as jnp

from jaxrcp.bodies import Ball, Body
from jaxrcp.core import Array, Pytree, Scalar, dot, times
from jaxrcp.linalg.batched import inverse
from jaxrcp.solvers.loop.task import Task, chord_lengths

# It first stands this many times the set's apparent size away. Further out, round-off in the
# drifting coordinates would cost digits.
_DISTANCE = 100.0
# The factor by which a half-space moves out.
_HALF_SPACE_GROWTH = 16.0
# The factor by which a ball grows. It is larger, as each growth costs a new stage.
_BALL_GROWTH = 100.0


def bounding_ball(body: Body, x0: Array, size: Scalar) -> Ball | None:
    """The first ball for a body of this apparent size, unless the body is known to be bounded."""
    return None if body.outer_ball() is not None else Ball(x0, _DISTANCE * size)


def widened(ball: Ball | None, times: int) -> Ball | None:
    return ball and ball.replace(radius=ball.radius * _BALL_GROWTH**times)


def may_bind(gauge: Scalar) -> Scalar:
    """Whether the bound may hold back a best point that lies `gauge` of the way out to it."""
    return gauge > 0.5


class TangentBound(Pytree):
    """A level of the barrier's tangent at the start, which grows along every ray of the set.

    It reads `normal.z <= room` in the rounded coordinates, and stands at `radius` from the start.
    """

    normal: Array
    room: Array
    radius: Array

    @classmethod
    def unset(cls, task: Task) -> "TangentBound":
        """Until it is placed its radius is zero, and `room` multiplies the first one."""
        zero = jnp.zeros((), task.x0.dtype)
        return cls(jnp.zeros_like(task.x0), zero + _HALF_SPACE_GROWTH**task.widenings, zero)

    def placed(self, gradient: Array, degree: Array, most_free: Scalar) -> "TangentBound":
        """Set up from the barrier if it has not been, or moved out if it binds."""
        fresh = self.radius == 0
        radius = jnp.where(fresh, _DISTANCE * degree * jnp.maximum(self.room, 1), self.radius)
        room = jnp.where(fresh, radius, self.room)
        # Drift alone leaves the centre a share 1 / (k + 1) of the radius away, for k free
        # directions, of which there are `most_free` at most. Only the objective brings it nearer.
        binds = room < radius / (2 * most_free)
        extra = jnp.where(binds, (_HALF_SPACE_GROWTH - 1) * radius, 0)
        return TangentBound(jnp.where(fresh, -gradient, self.normal), room + extra, radius + extra)

    @property
    def row(self) -> Array:
        """The bound as a row with a slack of one."""
        return self.normal / self.room

    def has_moved(self, degree: Scalar) -> bool:
        return bool(self.radius > 2 * _DISTANCE * degree)

    def moved(self, z: Array, root: Array | None) -> "TangentBound":
        """The same half-space, in the coordinates `w` of `z + root @ w`."""
        return TangentBound(times(self.normal, root), self.room - dot(self.normal, z), self.radius)

    def rounded(
        self, z: Array, rounding: Array | None, root: Array
    ) -> tuple[Array | None, "TangentBound"]:
        """The next rounding, if one is kept, and the half-space in it after a step of `z`."""
        if rounding is None:
            return None, self.moved(z, None)
        return dot(rounding, root), self.moved(z, root)

    def widening(self, degree: Array) -> Array:
        """By what factor a gap within the bound might grow if the bound stood twice as far."""
        return 1 + self.radius / (degree * self.room)


class InitialEllipsoid(Pytree):
    """The ellipsoid `center + factor @ z`, `|z| <= 1`, in which a method looks for the optimum.

    Attributes:
        is_proven: Whether it is known to hold the body.
        is_guess: Whether it comes from neither the body nor the task's ball, so that nobody will
            notice if it holds the method back.
    """

    center: Array
    factor: Array
    inverse: Array
    is_proven: Scalar
    is_guess: Scalar

    @classmethod
    def of(cls, task: Task) -> "InitialEllipsoid":
        dtype, bound = task.x0.dtype, task.artificial_bound
        ball = (task.body if bound is None else bound).outer_ball()
        if ball is not None:
            center, radius = (jnp.asarray(part, dtype) for part in ball)
            identity = jnp.eye(len(center), dtype=dtype)
            return cls(center, radius * identity, identity / radius, bound is None, False)
        # The cost of a generous guess is logarithmic; this one is 7e7 chords wide in float64.
        lengths, _ = chord_lengths(task.body, task.x0, task.rounding)
        factor = task.rounding * lengths[None] * jnp.finfo(dtype).eps ** -0.5
        return cls(task.x0, factor, inverse(factor), False, True)

    def gauge(self, x: Array) -> Array:
        return jnp.linalg.norm(dot(self.inverse, x - self.center))

    def may_bind(self, x: Array) -> Array:
        """Whether a best point at `x` may be best only because the guess was too small."""
        return jnp.logical_and(self.is_guess, may_bind(self.gauge(x)))
