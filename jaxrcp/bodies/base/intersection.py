"""Intersections of bodies."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxrcp.bodies.base.body import Body, Slack
from jaxrcp.bodies.base.foreign import as_body
from jaxrcp.core.pytree import Array


class Intersection(Body):
    """`a & b`. It offers a capability when all of its parts do."""

    members: tuple[Body, ...]

    def __init__(self, *bodies: Any) -> None:
        dim = next((body.dim for body in bodies if hasattr(body, "dim")), None)
        members = tuple(part for body in bodies for part in as_body(body, dim).parts)
        if len(dims := {member.dim for member in members}) > 1:
            raise ValueError(f"cannot intersect bodies of dimensions {sorted(dims)}")
        self._set(members=members)

    @property
    def dim(self) -> int:
        return self.members[0].dim

    @property
    def parts(self) -> tuple[Body, ...]:
        return self.members

    @property
    def capabilities(self) -> frozenset[str]:
        return frozenset.intersection(*(part.capabilities for part in self.members))

    def outer_ball(self) -> tuple[Array, Array] | None:
        balls = [ball for part in self.members if (ball := part.outer_ball()) is not None]
        if len(balls) < 2:
            return balls[0] if balls else None
        centers, radii = (jnp.stack(column) for column in zip(*balls, strict=True))
        return centers[jnp.argmin(radii)], radii.min()

    def contains(self, x: Array) -> Array:
        return functools.reduce(operator.and_, (part.contains(x) for part in self.members))

    def separate(self, x: Array) -> tuple[Array, Array]:
        a, excess = _stack([part.separate(x) for part in self.members])
        depth = excess / jnp.maximum(jnp.linalg.norm(a, axis=1), jnp.finfo(a.dtype).tiny)
        deepest = jnp.argmax(depth)
        return a[deepest], excess[deepest]

    def slack(self, x: Array) -> Slack:
        return tuple(part.slack(x) for part in self.members)

    def rate(self, v: Array) -> Slack:
        return tuple(part.rate(v) for part in self.members)

    def holds(self, slack: Slack) -> Array:
        answers = (part.holds(s) for part, s in zip(self.members, slack, strict=True))
        return functools.reduce(operator.and_, answers)

    def span(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        spans = [part.span(s, r) for part, s, r in zip(self.members, slack, rate, strict=True)]
        lows, highs = zip(*spans, strict=True)
        return functools.reduce(jnp.maximum, lows), functools.reduce(jnp.minimum, highs)

    def hit(self, slack: Slack, rate: Slack, rough: bool = False) -> tuple[Array, Array]:
        hits = (p.hit(s, r, rough) for p, s, r in zip(self.members, slack, rate, strict=True))
        return functools.reduce(_nearer, hits)

    def violations(self, x: Array) -> Array:
        return jnp.concatenate([part.violations(x) for part in self.members])

    def pullback(self, origin: Array, matrix: Array) -> Body:
        return self._map(lambda part: part.pullback(origin, matrix))

    def localize(self, x: Array, frame: Array) -> Body:
        return self._map(lambda part: part.localize(x, frame))

    def gram(self, dtype: Any) -> Array:
        return functools.reduce(operator.add, (part.gram(dtype) for part in self.members))

    def coarsen(self, dtype: Any) -> Body:
        return self._map(lambda part: part.coarsen(dtype))

    def relaxed(self) -> Body:
        return self._map(lambda part: part.relaxed())

    def work(self) -> float:
        return sum(part.work() for part in self.members)

    def _map(self, change: Callable[[Body], Body]) -> Body:
        return Intersection(*map(change, self.members))


def _stack(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    return jnp.stack([a for a, _ in pairs]), jnp.stack([b for _, b in pairs])


def _nearer(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    return jnp.minimum(first[0], second[0]), jnp.where(first[0] <= second[0], first[1], second[1])
