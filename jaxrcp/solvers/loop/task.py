"""What a method is given, what each of its steps reports, and the measures that methods share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrcp.barrier.certificate import DualPoint
from jaxrcp.bodies import Ball, Body, Intersection, advance
from jaxrcp.bodies.base.line_search import search_exit
from jaxrcp.core.pytree import Array, Pytree
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.loop.objective import Linear, Objective
from jaxrcp.solvers.loop.result import Stop

# Tests that find a chord's end to within a few per cent, at any scale.
_ROUGH_TESTS = 16


class Task(Pytree):
    """A problem as a solver sees it.

    Attributes:
        x0: An interior point.
        frame: A first rounding: `x0 + frame @ z` is about the body's size for unit vectors `z`.
        fence: A ball that keeps the walks of a possibly unbounded body from drifting away. It is
            no part of the problem, so proven bounds must not rest on it.
    """

    objective: Objective
    body: Body
    x0: Array
    frame: Array
    fence: Ball | None
    fleet: DeviceLayout

    @property
    def region(self) -> Body:
        """Where walks may go."""
        return self.body if self.fence is None else self.body & self.fence

    def cut(self, level: Array) -> Body:
        """The part of the region where the objective is at most `level`."""
        return Intersection._from_fields(members=(*self.region.parts, self.objective.below(level)))

    @property
    def has_barrier(self) -> bool:
        return isinstance(self.objective, Linear) and "barrier" in self.body.capabilities


class StepReport(Pytree):
    """What one step tells the loop.

    Attributes:
        x: A candidate, kept if it is in the body and the best so far.
        calls: Oracle calls spent.
        lower_bound: Proven for the whole body.
        estimate: A lower bound that holds only statistically, or only within a fence.
        ok: If false, or if the new state holds NaN, the step is rolled back.
        stop: Ends the run, unless it is `RUNNING`. With `RAY_FOUND`, `ray` is the evidence.
    """

    x: Array
    calls: Array
    lower_bound: Array = -jnp.inf
    estimate: Array = -jnp.inf
    ok: Array = True
    stop: Array = Stop.RUNNING
    ray: Array | None = None
    dual: DualPoint | None = None


def chord_lengths(region: Body, x: Array, frame: Array) -> tuple[Array, int]:
    """The region's chords along the columns of `frame`, and the calls that they took.

    An infinite side counts as the longest finite one.
    """
    slack, is_exact = region.slack(x), "chord" in region.capabilities

    def reach(direction: Array) -> Array:
        rate = region.rate(direction)
        limit = region.span(slack, rate)[1].astype(x.dtype)
        if is_exact:
            return limit
        return search_exit(lambda t: region.holds(advance(slack, rate, t)), limit, _ROUGH_TESTS)

    sides = jax.lax.map(reach, jnp.concatenate([frame.T, -frame.T])).reshape(2, -1)
    is_finite = sides < jnp.finfo(x.dtype).max ** 0.25
    longest = jnp.max(jnp.where(is_finite, sides, 0))
    longest = jnp.where(longest > 0, longest, 1)
    lengths = jnp.where(is_finite, sides, longest).sum(0)
    return jnp.where(lengths > 0, lengths, longest), sides.size * (1 if is_exact else _ROUGH_TESTS)


def confirms_start(task: Task, value: Array, gap: Array, widest: Array) -> Array:
    """Whether a run should end because nothing beats its start, to far finer than any tolerance.

    The loop measures a gap against the value and the progress made, and here both may be zero.
    """
    is_negligible = gap <= jnp.finfo(gap.dtype).eps ** 0.75 * jnp.minimum(1, widest)
    return is_negligible & (task.objective(task.x0) <= value)


def variation(objective: Callable[[Array], Array], x: Array, frame: Array) -> Array:
    """About how much the objective changes between `x` and `x + frame @ z`, for unit `z`."""
    changes = jax.vmap(objective)(x + jnp.concatenate([frame.T, -frame.T])) - objective(x)
    changes = jnp.where(jnp.isfinite(changes), jnp.abs(changes), 0).astype(x.dtype)
    return changes.max() * len(x) ** 0.5
