"""What a method is given, what each of its steps reports, and the measures that methods share."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier import CompactDual
from jaxrcp.bodies import Ball, Body, Intersection, advance
from jaxrcp.bodies.base.line_search import search_exit
from jaxrcp.core import Array, Pytree, Scalar
from jaxrcp.linalg.segments import data_leaves
from jaxrcp.runtime import DeviceLayout, calls_python, footprint_of
from jaxrcp.solvers.loop.objective import Linear, Objective
from jaxrcp.solvers.loop.result import Stop

# Membership tests that find a chord's end to within a few per cent, at any scale.
ROUGH_TESTS = 16
# The cost of reading a stored number twice, as a move does, in operations of a product.
_READING_COST = 20.0


class Task(Pytree):
    """A problem as a solver sees it.

    Attributes:
        x0: An interior point.
        rounding: At first, `x0 + rounding @ z` is about the body's size for unit vectors `z`.
        artificial_bound: A ball that holds the walks in a body that may be unbounded.
        widenings: How often the artificial bound has held back an earlier run, and been moved out.
    """

    objective: Objective
    body: Body
    x0: Array
    rounding: Array
    artificial_bound: Ball | None
    layout: DeviceLayout
    widenings: Scalar = 0

    @property
    def region(self) -> Body:
        """Where walks may go."""
        return self.body if self.artificial_bound is None else self.body & self.artificial_bound

    def cut(self, level: Array) -> Body:
        """The part of the region where the objective is at most `level`."""
        return Intersection._from_fields(members=(*self.region.parts, self.objective.below(level)))

    def default_chains(self, on_cpu: int = 2) -> int:
        """The chains that fill the accelerators. A Python oracle pays for each, as a CPU does."""
        contains = type(self.body).contains
        if not self.layout.accelerated or calls_python(contains, self.body, self.x0):
            return on_cpu
        state = footprint_of(lambda body, x: (body.slack(x), x), self.body, self.x0)
        return self.layout.default_chains(state, self.body.work())

    @property
    def has_barrier(self) -> bool:
        return isinstance(self.objective, Linear) and "barrier" in self.body.capabilities

    @property
    def hessian_work(self) -> float:
        """Roughly the operations of forming the barrier's Hessian and factoring it."""
        return self.body.hessian_work() + len(self.x0) ** 3

    def move_work(self, chains: int = 1) -> float:
        """The cost of a rounded move of `chains` chains, which read the body's data together."""
        entries = sum(math.prod(np.shape(leaf)) for leaf in data_leaves(self.body))
        return chains * self.body.work() + _READING_COST * (entries + len(self.x0) ** 2)

    @property
    def with_objective(self) -> Body:
        """The region, such that a test of membership also evaluates the objective."""
        return self.cut(np.full((), np.inf, self.x0.dtype))


class StepReport(Pytree):
    """What one step tells the loop.

    Attributes:
        x: A candidate, kept if it is in the body and the best so far.
        calls: Oracle calls spent.
        lower_bound: Proven for the whole body.
        estimate: A lower bound that holds only statistically, or within an artificial bound.
        ok: If false, or if the new state holds NaN, the step is rolled back.
        stop: Ends the run, unless it is `RUNNING`. With `RAY_FOUND`, `ray` is the evidence.
        counts_as: If it makes no progress, the number of such iterations that it counts as.
    """

    x: Array
    calls: Scalar
    lower_bound: Scalar = -jnp.inf
    estimate: Scalar = -jnp.inf
    ok: Scalar = True
    stop: Scalar = Stop.RUNNING
    ray: Array | None = None
    dual: CompactDual | None = None
    counts_as: Scalar = 1


def chord_lengths(region: Body, x: Array, rounding: Array) -> tuple[Array, int]:
    """The region's chords along the columns of `rounding`, and the calls that they took.

    An infinite side counts as the longest finite one.
    """
    slack, is_exact = region.slack(x), "chord" in region.capabilities

    def reach(direction: Array) -> Array:
        rate = region.rate(direction)
        limit = region.span(slack, rate)[1].astype(x.dtype)
        if is_exact:
            return limit
        return search_exit(lambda t: region.holds(advance(slack, rate, t)), limit, ROUGH_TESTS)

    sides = jax.lax.map(reach, jnp.concatenate([rounding.T, -rounding.T])).reshape(2, -1)
    is_finite = sides < jnp.finfo(x.dtype).max ** 0.25
    longest = jnp.max(jnp.where(is_finite, sides, 0))
    longest = jnp.where(longest > 0, longest, 1)
    lengths = jnp.where(is_finite, sides, longest).sum(0)
    return jnp.where(lengths > 0, lengths, longest), sides.size * (1 if is_exact else ROUGH_TESTS)


def confirms_start(task: Task, value: Array, gap: Array, largest_gap: Array) -> Array:
    """Whether a run should end because nothing beats its start, to far finer than any tolerance.

    The loop measures a gap against the value and the progress made, and here both may be zero.
    """
    is_negligible = gap <= jnp.finfo(gap.dtype).eps ** 0.75 * jnp.minimum(1, largest_gap)
    return is_negligible & (task.objective(task.x0) <= value)


def variation(objective: Callable[[Array], Array], x: Array, rounding: Array) -> Array:
    """About how much the objective changes between `x` and `x + rounding @ z`, for unit `z`."""
    changes = jax.vmap(objective)(x + jnp.concatenate([rounding.T, -rounding.T])) - objective(x)
    changes = jnp.where(jnp.isfinite(changes), jnp.abs(changes), 0).astype(x.dtype)
    return changes.max() * len(x) ** 0.5
