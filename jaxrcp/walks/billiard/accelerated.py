"""The accelerated billiard walk: in a polytope, a reflection at a cost linear in its size.

A reflection adds a multiple of one row of `A` to the velocity, and so a multiple of one row of
`A A'` to the rates. No product with the whole matrix is needed.
"""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Polytope
from jaxrcp.core import Array, dot

# Beyond this many rows, `A A'` takes too long to form.
MOST_ROWS = 1024
# The least slack: on a wall, the sign of the rate alone decides whether it is hit.
_ON_WALL = 1e-150


class ReflectionTables(Polytope):
    """A float64 polytope with the change of the rates and the velocity in each reflection."""

    rate_kicks: Array  # (rows, rows)
    velocity_kicks: Array  # (rows, n)

    @classmethod
    def of(cls, body: Polytope) -> "ReflectionTables":
        kicks = 2 * body.A / jnp.maximum(jnp.sum(body.A**2, 1, keepdims=True), _ON_WALL)
        return cls(body.A, body.b, dot(kicks, body.A.T), kicks)

    def reflect(self, x: Array, v: Array, left: Array, chords: int) -> tuple[Array, ...]:
        """The position, velocity and time left after so many chords, and the reflections made."""

        def chord(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            slack, rate, x, v, left, reflections = state
            row = _argmax(rate / slack)
            room, speed = _at(slack, row), _at(rate, row)
            reflects = speed * left > room
            time, impulse = jnp.where(reflects, room / speed, left), jnp.where(reflects, speed, 0)
            return (
                jnp.maximum(slack - time * rate, _ON_WALL),
                rate - impulse * _at(self.rate_kicks, row),
                x + time * v,
                v - impulse * _at(self.velocity_kicks, row),
                jnp.where(reflects, jnp.maximum(left - time, _ON_WALL), 0),
                reflections + reflects,
            )

        start = jnp.maximum(self.slack(x), _ON_WALL), self.rate(v), x, v, left, jnp.int32(0)
        # With two chords a turn XLA alternates between buffers, where with one it copies them.
        return jax.lax.fori_loop(0, chords, chord, start, unroll=2)[2:]


def _at(array: Array, index: Array) -> Array:
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _argmax(values: Array) -> Array:
    """With each index in its value's last ten bits: XLA vectorises `max`, but not `argmax`."""
    mask = MOST_ROWS - 1
    bits = jax.lax.bitcast_convert_type(values, jnp.int64) & ~mask | jnp.arange(len(values))
    top = jnp.max(jax.lax.bitcast_convert_type(bits, jnp.float64))
    return (jax.lax.bitcast_convert_type(top, jnp.int64) & mask).astype(jnp.int32)
