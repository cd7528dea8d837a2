"""What every walk answers, and the state of one chain."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp

from jaxrcp.bodies import Body, Slack, advance
from jaxrcp.core import Array, Pytree, Scalar, as_count, as_positive, select
from jaxrcp.walks.targets import Target


class Chain(Pytree):
    """A point inside a body.

    Attributes:
        x: The point, (n,).
        slack: The body's cache at `x`. It is updated along each line, so round-off builds up in it.
        calls: Oracle calls so far. A membership test, a chord and a reflection count one each.
        failures: Moves that were rejected because of numerical trouble.
    """

    x: Array
    slack: Slack
    calls: Array
    failures: Array

    @classmethod
    def at(cls, body: Body, x: Array) -> "Chain":
        zero = jnp.zeros((), jnp.int32)
        return cls(x, body.slack(x), zero, zero)

    def moved(self, accept: Array, t: Array, direction: Array, rate: Slack) -> "Chain":
        """The chain at `x + t direction` if `accept`, and otherwise where it was."""
        there = self.x + t * direction, advance(self.slack, rate, t)
        x, slack = select(accept, there, (self.x, self.slack))
        return self.replace(x=x, slack=slack)

    def counted(self, calls: Scalar, failures: Scalar) -> Self:
        return self.replace(
            calls=self.calls + jnp.asarray(calls, jnp.int32),
            failures=self.failures + jnp.asarray(failures, jnp.int32),
        )


class StepInfo(Pytree):
    """What a step did.

    Attributes:
        finished: Whether it completed a move, accepted or not. Only then is `chain.x` a draw.
        statistic: What warm-up tunes the scale by, such as the chance of acceptance.
        diverged: Whether the move's energy was far off, as where the density is too steep for it.
    """

    finished: Array
    statistic: Scalar
    diverged: Scalar = False


class Walk(Pytree):
    """A Markov kernel for one chain. Warm-up chooses the settings that are left as `None`.

    Attributes:
        scale: The size of a move, in standard deviations of the rounded target.
        thin: The moves from one kept draw to the next.
    """

    # The capabilities that a body must have.
    needs: ClassVar[frozenset[str]] = frozenset()

    scale: Any = None
    thin: Any = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            self._set(scale=as_positive(self.scale, "scale"))
        if self.thin is not None:
            as_count(self.thin, "thin")

    def init(self, body: Body, target: Target, x: Array) -> Chain:
        """A chain at `x`, in a body that holds the origin."""
        # Round-off may put a draw just outside, and from there no move would ever be accepted.
        nearby = x * (1 - jnp.finfo(x.dtype).eps ** 0.5)
        chain = Chain.at(body, x)
        inside = body.holds(chain.slack)
        return select(inside, chain, Chain.at(body, nearby)).counted(1, ~inside)

    def step(self, key: Array, chain: Any, body: Body, target: Target) -> tuple[Chain, StepInfo]:
        """A fixed amount of work towards the next move of a chain from `init`."""
        raise NotImplementedError
