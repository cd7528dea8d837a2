"""The billiard walk with slice moves in between, for a density that is steep at a wall."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, select, static
from jaxrcp.walks.base import Chain, StepInfo
from jaxrcp.walks.billiard import Billiard, Particle
from jaxrcp.walks.line import MOST_TRIES, move_in_log_odds
from jaxrcp.walks.targets import Target

# Tries after which a slice move gives up. They are few, as a batch waits for its slowest chain.
_FEW_TRIES = 4
# One slice move in this many does not give up, to follow a density that is steep off the walls.
_PERSISTENT = 8
# The share of slice moves that follow an axis of the user's, and not a random direction.
_ALONG_AXES = 0.75
# The window of a slice move, in standard deviations.
_WIDTH = 8.0


class InterleavedBilliard(Billiard):
    """Billiard moves with slice moves between them, two a dimension for each draw. Both are exact.

    A leapfrog step of one length neither enters nor leaves the layer where the log-density is
    steep, as `a log(x)` is near zero. Slice moves do. Most follow `axes`, the user's own in rounded
    coordinates, since along those a chain can leave one bound while it stays close to others.
    """

    axes: Array | None = dataclasses.field(default=None, kw_only=True, repr=False)
    tries: int | None = static(default=None, kw_only=True, repr=False)
    lines: int | None = static(default=None, kw_only=True, repr=False)

    def step(
        self, key: Array, chain: Particle, body: Body, target: Target
    ) -> tuple[Particle, StepInfo]:
        def move(turn: Array, point: Chain) -> Chain:
            direction_key, key = jax.random.split(jax.random.fold_in(lines_key, turn))
            direction = self._direction(direction_key, point.x)
            most = jnp.where(turn % _PERSISTENT == 0, MOST_TRIES, _FEW_TRIES)
            return move_in_log_odds(key, point, direction, body, target, _WIDTH, self.tries, most)

        flight_key, lines_key = jax.random.split(key)
        flown, info = super().step(flight_key, chain, body, target)
        lines = self.lines or lines_per_move(len(chain.x), self.thin)
        point = jax.lax.fori_loop(0, lines, move, Chain.at(body, flown.x))
        log_density, force = self._force(target, point.x)
        moved = flown.replace(x=point.x, log_density=log_density, force=force)
        return select(info.finished, moved.counted(point.calls, 0), flown), info

    def _direction(self, key: Array, x: Array) -> Array:
        assert self.axes is not None
        n, noise = len(x), jax.random.uniform(key, (len(x) + 1,), x.dtype)
        axis = (noise[n] * n / _ALONG_AXES).astype(jnp.int32)
        anywhere = (noise[:n] - 0.5) * (12 / n) ** 0.5
        return jnp.where(axis < n, jnp.asarray(self.axes)[axis % n], anywhere)


def lines_per_move(n: int, thin: int) -> int:
    """The slice moves after each of a draw's `thin` billiard moves."""
    return -(-2 * n // thin)
