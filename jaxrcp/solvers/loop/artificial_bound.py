"""A half-space that keeps a conic set's walks from drifting off along its rays.

The barrier's tangent at the start grows along every ray of the set, so one level of it closes
the set off. The fence moves out whenever it binds, and no proven bound rests on it.
"""

import jax.numpy as jnp

from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array, Pytree

# It first stands where the slacks have grown by this factor on average. Further out, round-off
# in the drifting coordinates would cost digits.
_FIRST = 100.0
_GROWTH = 4.0


class TangentBound(Pytree):
    """`normal.z <= room` in the current frame. It stands at `radius` from the start."""

    normal: Array
    room: Array
    radius: Array

    @classmethod
    def unset(cls, x: Array) -> "TangentBound":
        return cls(jnp.zeros_like(x), jnp.zeros((), x.dtype), jnp.zeros((), x.dtype))

    def placed(self, gradient: Array, degree: Array) -> "TangentBound":
        """Set up from the barrier if it has not been, or moved out if it binds."""
        fresh = self.radius == 0
        radius = jnp.where(fresh, _FIRST * degree, self.radius)
        room = jnp.where(fresh, radius, self.room)
        # Drift alone leaves the centre a share 1 / (k + 1) of the radius away, for k free
        # directions. Only the objective's pull brings it nearer.
        binds = room < radius / (2 * jnp.maximum(len(gradient), degree))
        extra = jnp.where(binds, (_GROWTH - 1) * radius, 0)
        return TangentBound(jnp.where(fresh, -gradient, self.normal), room + extra, radius + extra)

    @property
    def row(self) -> Array:
        """The fence as a row with a slack of one."""
        return self.normal / self.room

    def moved(self, z: Array, root: Array) -> "TangentBound":
        """The same fence, seen from `z` in the frame multiplied by `root`."""
        return TangentBound(dot(self.normal, root), self.room - dot(self.normal, z), self.radius)

    def widening(self, degree: Array) -> Array:
        """By what factor a gap within the fence might grow if the fence went twice as far."""
        return 1 + self.radius / (degree * self.room)
