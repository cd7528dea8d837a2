"""The billiard walk, and reflective Hamiltonian dynamics for other targets."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, Scalar, select, static
from jaxrcp.walks.base import Chain, StepInfo, Walk
from jaxrcp.walks.billiard.accelerated import ReflectionTables
from jaxrcp.walks.targets import Target

# Chords are sought from this share of a move ahead, over the dimension. That is about a
# hundredth of the way to the next wall: seldom beyond it, and far enough to be well conditioned.
_PROBE = 0.01
# What a probe that fell outside is shortened by.
_RETREAT = 32
# A move with more than this many reflections for each dimension is rejected. Its reverse has just
# as many, so that the limit brings no bias.
_MOST_REFLECTIONS = 100
# A kick is cut down to this many usual speeds, so that a pole does not send a flight off at length.
_HARDEST_KICK = 4.0
# A tuned step's error in energy is about 0.25. One this large is a divergence.
_DIVERGENT = 5.0


class Flight(Pytree):
    """A straight run with reflections, part of the way through."""

    position: Array
    velocity: Array
    left: Array  # the time to go; NaN once the flight has failed
    probe: Array
    reflections: Array


class Particle(Chain):
    """A chain between moves or in flight. `x` and `velocity` are where its move began."""

    velocity: Array
    log_density: Array
    force: Array
    flight: Flight
    is_new: Array


class Billiard(Walk):
    """Fly straight for the time `scale`, reflecting off the boundary; then stir the velocity.

    The velocity is standard normal, and each move renews only part of it, so that the draws lie at
    equal times along a persistent path. For a target that is not uniform, the flight is the drift
    of a leapfrog step, which is accepted by Metropolis's rule. A move that is rejected, or meets
    numerical trouble, returns to its start and reverses the velocity. Every reflection is at the
    wall itself. The body must give normals, and the log-density a gradient.

    Gryazina and Polyak, "Random sampling: billiard walk algorithm", 2014; Horowitz, "A generalized
    guided Monte Carlo algorithm", 1991.

    >>> float(Billiard(scale=2).scale)
    2.0
    """

    needs: ClassVar[frozenset[str]] = frozenset({"chord", "normal"})

    # The time over which the velocity forgets itself by a factor of e.
    memory: Scalar = dataclasses.field(default=1.6, kw_only=True, repr=False)
    # Chords a step. A step never waits for a move to end, so no chain waits for another.
    chords: int = static(default=1, kw_only=True, repr=False)
    # Whether the compiled program writes several chords and steps out, for XLA to fuse.
    unrolled: bool = static(default=False, kw_only=True, repr=False)
    # Whether a polytope comes as `ReflectionTables`, in which a step is one whole move.
    by_facets: bool = static(default=False, kw_only=True, repr=False)

    def init(self, body: Body, target: Target, x: Array) -> Particle:
        zero, count = jnp.zeros((), x.dtype), jnp.zeros((), jnp.int32)
        rest = Flight(x, jnp.zeros_like(x), zero, zero, count)
        density = self._force(target, x)
        return Particle(x, None, count, count, rest.velocity, *density, rest, jnp.bool_(True))

    def step(
        self, key: Array, chain: Particle, body: Body, target: Target
    ) -> tuple[Particle, StepInfo]:
        noise = jax.random.normal(key, (len(chain.x) + 2,), chain.x.dtype)
        # Half the squared length of two normals is exponential: one call serves for both needs.
        allowance = jnp.sum(noise[:2] ** 2) / 2
        chain = self._launch(chain, noise[2:])
        flight, inside = self._travel(chain.flight, body)
        calls = flight.reflections - chain.flight.reflections + (flight.left == 0)
        return self._land(chain.replace(flight=flight).counted(calls, 0), inside, target, allowance)

    def _launch(self, chain: Particle, noise: Array) -> Particle:
        """Start a move if the last one is over."""
        kept = jnp.where(chain.is_new, 0, jnp.exp(-self.scale / self.memory))
        velocity = kept * chain.velocity + jnp.sqrt(1 - kept**2) * noise
        kicked = velocity + self.scale / 2 * chain.force
        flight = Flight(chain.x, kicked, self.scale, self._probe(chain.x), jnp.int32(0))
        ongoing = chain.velocity, chain.flight
        velocity, flight = select(chain.flight.left > 0, ongoing, (velocity, flight))
        return chain.replace(velocity=velocity, flight=flight, is_new=jnp.bool_(False))

    def _travel(self, flight: Flight, body: Body) -> tuple[Flight, Scalar]:
        """The flight one step on, and whether it is inside the rows that it leaves out."""
        most, inside = _MOST_REFLECTIONS * (body.dim + 10), np.True_
        if isinstance(body, ReflectionTables):
            x, v, reflections, inside = body.fly(flight.position, flight.velocity, self.scale, most)  # type: ignore[assignment]
            flight = Flight(x, v, jnp.zeros_like(flight.left), flight.probe, reflections)
        else:
            flight = jax.lax.fori_loop(
                0, self.chords, lambda _, f: self._next_wall(f, body), flight, unroll=self.unrolled
            )
        is_trapped = flight.reflections > most
        return flight.replace(left=jnp.where(is_trapped, jnp.nan, flight.left)), inside

    def _probe(self, x: Array) -> Array:
        return _PROBE * self.scale / len(x)

    def _next_wall(self, flight: Flight, body: Body) -> Flight:
        """Go to the next wall and reflect, or to the end of the move if that comes first."""
        x, v = flight.position, flight.velocity
        # On a wall the slack is singular. If a point just ahead is inside, so is the way to it.
        # In a batch, flights that are over still run. NaN tells a costly body not to answer them.
        rate = body.rate(jnp.where(flight.left > 0, v, jnp.nan))
        beyond, normal = body.hit(body.slack(x + flight.probe * v), rate)
        reach, is_blind = flight.probe + beyond, ~(beyond >= 0)
        reflects = ~is_blind & (reach < flight.left)
        time = jnp.where(is_blind | ~(flight.left > 0), 0, jnp.minimum(reach, flight.left))
        reflected = v - normal * (2 * jnp.sum(v * normal) / jnp.sum(normal**2))
        probe = jnp.where(is_blind, flight.probe / _RETREAT, self._probe(x))
        reflections = flight.reflections + reflects
        is_lost = probe < jnp.finfo(x.dtype).eps * self._probe(x) / _PROBE
        left = jnp.where(is_lost & (flight.left > 0), jnp.nan, flight.left - time)
        return Flight(x + time * v, jnp.where(reflects, reflected, v), left, probe, reflections)

    def _land(
        self, chain: Particle, inside: Scalar, target: Target, allowance: Array
    ) -> tuple[Particle, StepInfo]:
        """Accept or reject a move whose flight is over."""
        flight = chain.flight
        log_density, force = self._force(target, flight.position)
        velocity = flight.velocity + self.scale / 2 * force
        gain = log_density - chain.log_density - jnp.sum(velocity**2 - chain.velocity**2) / 2
        finished = ~(flight.left > 0)
        gain = jnp.where(inside & (log_density != jnp.inf), gain, -jnp.inf)
        failed = finished & (jnp.isnan(flight.left) | jnp.isnan(gain))
        accept = finished & ~failed & (gain > -allowance)
        back = jnp.where(finished, -chain.velocity, chain.velocity)
        x, velocity, log_density, force = select(
            accept,
            (flight.position, velocity, log_density, force),
            (chain.x, back, chain.log_density, chain.force),
        )
        chain = chain.replace(x=x, velocity=velocity, log_density=log_density, force=force)
        chance = jnp.where(failed, 0, jnp.exp(jnp.minimum(gain, 0)))
        diverged = jnp.isfinite(gain) & (jnp.abs(gain) > _DIVERGENT) & (not target.closed_form)
        return chain.counted(0, failed), StepInfo(finished, chance, diverged)

    def _force(self, target: Target, x: Array) -> tuple[Array, Array]:
        """The log-density and its gradient. Any force keeps the walk exact, so it may be tamed."""
        log_density, force = jax.value_and_grad(target.log_density)(x)
        force = jnp.where(jnp.isfinite(force), force, 0)
        if not target.closed_form:
            kick = self.scale / 2 * jnp.linalg.norm(force) / (2 + len(x) ** 0.5)
            force /= jnp.maximum(kick / _HARDEST_KICK, 1)
        return log_density, force
