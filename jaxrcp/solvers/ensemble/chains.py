"""Chains that live on from one cut or phase to the next, and their short walks in between.

Points are in the rounded coordinates of one iteration, where the barrier's Hessian is about the
identity and the objective is the height `uphill.z`. Nothing here needs more than float32.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, Scalar, dot, static
from jaxrcp.runtime import DeviceLayout, footprint_of
from jaxrcp.walks import Boltzmann, Chain, move_along
from jaxrcp.walks.billiard.short_flights import MEMORY, short_flight, stirred
from jaxrcp.walks.targets import UNIFORM

# The fraction of the way to the centre that a chain is moved if round-off has put it outside.
_HOMEWARD = 0.2


class Ensemble(Pytree):
    """The chains, and the running mean of their paths.

    Attributes:
        points, velocities: (chains, n). Hit-and-run leaves the velocities at zero.
        kept: (chains,): the correlation of each velocity with that at the start of the next walk.
    """

    points: Array
    velocities: Array
    kept: Array
    centre: Array

    @classmethod
    def at_zero(cls, chains: int, like: Array) -> "Ensemble":
        zeros = jnp.zeros((chains, len(like)), like.dtype)
        return cls(zeros, zeros, zeros[:, 0], zeros[0])

    def contracted(self, apex: Array, share: Scalar) -> "Ensemble":
        """All points moved `share` of the way to `apex`. They stay inside if `apex` is inside."""
        points, centre = (z + share * (apex - z) for z in (self.points, self.centre))
        return self.replace(points=points, centre=centre)


class Walked(NamedTuple):
    """What a walk of all chains has seen.

    Attributes:
        heights: (chains, steps), of the points sampled.
        lowest: The lowest of those points.
    """

    heights: Array
    lowest: Array


class Walker(Pytree):
    """The rounded body, and how the chains walk it.

    Attributes:
        longest: The longest time of a flight, and half the window on an infinite chord.
        forgetting: The weight of each walk's path in the ensemble's centre.
    """

    body: Body
    uphill: Array
    longest: Array
    forgetting: Array
    is_billiard: bool = static(kw_only=True)
    steps: int = static(kw_only=True)
    layout: DeviceLayout = static(kw_only=True)

    def room_below(self, z: Array, direction: Array) -> Array:
        """The multiple of `-direction` that leads from `z` to the boundary; zero from outside."""
        room = self.body.span(self.body.slack(z), self.body.rate(-direction))[1].astype(z.dtype)
        return jnp.where(room > 0, jnp.minimum(room, self.longest * len(z)), 0)

    def walk(
        self, key: Array, ensemble: Ensemble, region: Body, force: Array | None = None
    ) -> tuple[Ensemble, Walked]:
        """Move every chain `steps` times on the density `exp(force.z)` within `region`."""

        def run(key: Array, z: Array, velocity: Array, kept: Array) -> tuple[Array, ...]:
            chain = Chain.at(region, z)
            if self.is_billiard:
                path, velocity = self._billiard(chain, stirred(key, velocity, kept), region, force)
                # `MEMORY` assumes a unit variance, which the Hessian's rounding does not ensure.
                # So it is scaled by the chain's distance from the centre, per coordinate.
                spread = jnp.maximum(jnp.linalg.norm(path.chain.x - centre), 1) / len(z) ** 0.5
                kept = jnp.exp(-path.weight / (MEMORY * spread))
            else:
                path = self._hit_and_run(key, chain, region, force)
            is_lost = path.chain.failures == self.steps
            z = path.chain.x + is_lost * _HOMEWARD * (centre - path.chain.x)
            kept = jnp.where(is_lost, 0, kept)
            return z, velocity, kept, path.moment, path.weight, path.heights, path.lowest

        centre, count = ensemble.centre, len(ensemble.points)
        chains = jax.random.split(key, count), ensemble.points, ensemble.velocities, ensemble.kept
        points, velocities, kept, moments, weights, heights, lowest = self.layout.map(
            run, *chains, footprint=footprint_of(region.slack, centre)
        )
        mean = jnp.where(weights.sum() > 0, moments.sum(0) / weights.sum(), centre)
        # The lowest point is picked by a masked sum: indexing would gather every device's chains.
        is_lowest = heights.min(1) == heights.min()
        lowest = jnp.sum(lowest * is_lowest[:, None], 0) / is_lowest.sum(dtype=lowest.dtype)
        walked = Walked(heights, lowest)
        centre += self.forgetting * (mean - centre)
        return Ensemble(points, velocities, kept, centre), walked

    def _billiard(
        self, chain: Chain, velocity: Array, region: Body, force: Array | None
    ) -> tuple["_Path", Array]:
        def fly(turn: Array, state: tuple[_Path, Array]) -> tuple[_Path, Array]:
            path, velocity = state
            chain, velocity, time = short_flight(path.chain, velocity, region, self.longest, force)
            return path.to(chain, time, turn, self.uphill), velocity

        return jax.lax.fori_loop(0, self.steps, fly, (_Path.at(chain, self.steps), velocity))

    def _hit_and_run(self, key: Array, chain: Chain, region: Body, force: Array | None) -> "_Path":
        target = UNIFORM if force is None else Boltzmann._from_fields(theta=force)

        def move(turn: Array, path: _Path) -> _Path:
            direction_key, move_key = jax.random.split(jax.random.fold_in(key, turn))
            direction = jax.random.normal(direction_key, chain.x.shape, chain.x.dtype)
            moved, _ = move_along(move_key, path.chain, direction, region, target, 2 * self.longest)
            return path.to(moved, 1, turn, self.uphill)

        return jax.lax.fori_loop(0, self.steps, move, _Path.at(chain, self.steps))


class _Path(Pytree):
    """One chain's walk so far.

    Attributes:
        moment, weight: The weighted sum of the midpoints of its moves, and that of the weights.
            A flight's weight is its duration, and that of a move of hit-and-run is 1.
    """

    chain: Chain
    moment: Array
    weight: Array
    heights: Array
    lowest: Array

    @classmethod
    def at(cls, chain: Chain, steps: int) -> "_Path":
        zeros = jnp.zeros_like(chain.x)
        heights = jnp.full_like(zeros, jnp.inf, shape=steps)
        return cls(chain, zeros, zeros[0], heights, chain.x)

    def to(self, chain: Chain, weight: Scalar, turn: Array, uphill: Array) -> "_Path":
        move, height = chain.x - self.chain.x, dot(uphill, chain.x)
        return _Path(
            chain=chain,
            moment=self.moment + weight * (chain.x - move / 2),
            weight=self.weight + weight,
            heights=jnp.where(jnp.arange(len(self.heights)) == turn, height, self.heights),
            lowest=jnp.where(height < self.heights.min(), chain.x, self.lowest),
        )
