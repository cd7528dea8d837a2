"""The ellipsoid method, with deep cuts."""

import math

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, dot, select
from jaxrcp.solvers.loop import Linear, Solver, StepReport, Stop, Task, dual_bound
from jaxrcp.solvers.loop.artificial_bound import InitialEllipsoid
from jaxrcp.solvers.loop.separation import deepest_cut
from jaxrcp.solvers.loop.task import confirms_start

# The most that a query is off the centre, in radii / n. This costs little depth. It cuts the axes
# that central queries never would, which otherwise grow until precision is exhausted.
_JITTER = 0.25
# The ellipsoid is strictly inside the first one if it is within this fraction of that one's radius.
_CLEAR = 0.999
# Cuts of a usual run, in units of n^2, for estimating its cost.
_USUAL_CUTS = 30
# The least thickness of the ellipsoid along a cut's normal, in round-off errors of that plane.
# The lower bound is relaxed by as many.
_RESOLVED = 16
# A gap from a function's gradient is trusted once it is below this fraction of the largest so far.
_SHRUNK = 1e-3
# The deepest cut, in radii. Any shallower cut is valid too, and this one leaves some volume.
_DEEPEST = 0.9
# A cut's passes over the ellipsoid's matrix, as operations of a product for each entry.
_UPDATE_WORK = 100


class EllipsoidState(Pytree):
    """The ellipsoid `center + factor @ z`, `|z| <= 1`, holds every point as good as `best`.

    `query` is the last feasible query, `floor` the least value of the objective's tangent there
    over the ellipsoid, and `largest_gap` the most by which that has been below the best value.
    """

    initial: InitialEllipsoid
    center: Array
    factor: Array
    best: Array
    value: Array
    query: Array
    floor: Array
    largest_gap: Array
    is_stuck: Array


class Ellipsoid(Solver):
    """The method of Yudin and Nemirovski: the baseline in Badenbroek and de Klerk (2022).

    It cuts an ellipsoid that holds the optimum near its centre, by the body's separating cut or
    the objective's gradient, and takes the least ellipsoid about what is left. A digit costs up
    to about `4.6 n (n + 1)` cuts of `O(n^2)` each. An iteration is `2 (n + 1)` cuts, which
    shrink the volume by a factor of about e or more. The ellipsoid is kept as a square root, so
    that round-off cannot make it indefinite.

    For a linear objective the least value on the ellipsoid is a proven bound, provided that the
    first ellipsoid held the body or the present one lies strictly within it. For a function it is
    an estimate, as its convexity cannot be checked.

    >>> from jaxrcp import SublevelSet, minimize
    >>> result = minimize([1, 1], SublevelSet(lambda x: (x**4).sum() - 2, 2), method=Ellipsoid())
    >>> result.status.name, round(result.value, 5)
    ('OPTIMAL', -2.0)
    """

    name = "ellipsoid"

    def configure(self, task: Task) -> "Ellipsoid":
        if "separate" not in task.body.capabilities:
            raise ValueError(
                "the ellipsoid method needs separating cuts, and a part of this body offers only "
                'membership; use method="annealing", "centroid" or "localization"'
            )
        return self

    def init(self, key: Array, task: Task) -> EllipsoidState:
        x, initial = task.x0, InitialEllipsoid.of(task)
        value, is_stuck = task.objective(x).astype(x.dtype), jnp.bool_(False)
        zero = jnp.zeros_like(value)
        return EllipsoidState(
            initial, initial.center, initial.factor, x, value, x, zero - jnp.inf, zero, is_stuck
        )

    def step(
        self, key: Array, task: Task, state: EllipsoidState
    ) -> tuple[EllipsoidState, StepReport]:
        n, initial = len(task.x0), state.initial
        cuts = _cuts_a_step(task)
        offsets = jax.random.uniform(key, (cuts, n), task.x0.dtype, -1, 1) * _JITTER / n**1.5
        state, _ = jax.lax.scan(lambda state, z: (_cut(task, state, z), None), state, offsets)
        bound, dual = dual_bound(task.objective, task.body, state.query, state.factor)
        if isinstance(task.objective, Linear):
            c = task.objective.c
            floor = task.objective(state.center) - jnp.linalg.norm(dot(c, state.factor))
            floor -= _RESOLVED * _round_off(c, state) + jnp.spacing(jnp.abs(floor))
            floor = jnp.where(floor <= state.value, floor, -jnp.inf)  # else precision is exhausted
            # The better points form a convex set. If those within the first ellipsoid keep clear
            # of its boundary, there are none beyond it.
            extent = jnp.linalg.norm(dot(initial.inverse, state.factor))
            is_clear = initial.gauge(state.center) + extent < _CLEAR
            is_clear &= initial.gauge(state.best) < 1
            is_proven = initial.is_proven | is_clear | jnp.all(c == 0)
            bound = jnp.maximum(bound, jnp.where(is_proven, floor, -jnp.inf))
            # An unproven gap may be small only because the first ellipsoid was, so it must shrink.
            is_sound = is_proven | (state.value - floor <= _SHRUNK**2 * state.largest_gap)
        else:
            # A quasi-convex function's tangent estimates the gap only at the best point.
            slope = task.objective.gradient(state.best).astype(state.value.dtype)
            gap = jnp.linalg.norm(dot(slope, state.factor)) - dot(slope, state.center - state.best)
            gap = jnp.where(jnp.isfinite(gap), jnp.abs(gap), state.value - state.floor)
            state = state.replace(largest_gap=jnp.maximum(state.largest_gap, gap))
            floor, is_sound = state.value - gap, gap <= _SHRUNK * state.largest_gap
        is_over = state.is_stuck | confirms_start(
            task, state.value, state.value - floor, state.largest_gap
        )
        is_sound &= ~initial.may_bind(state.best)
        return state, StepReport(
            x=state.best,
            calls=cuts,
            lower_bound=bound,
            estimate=jnp.where(is_sound, floor - (state.value - floor), -jnp.inf),
            stop=jnp.where(is_over, Stop.NO_PROGRESS, Stop.RUNNING),
            dual=dual,
        )

    def work(self, task: Task) -> float:
        n = len(task.x0)
        return _USUAL_CUTS * n * n * (task.body.work() + 10 * n * n)

    def step_work(self, task: Task) -> float:
        return _cuts_a_step(task) * _UPDATE_WORK * len(task.x0) ** 2

    def step_tests(self, task: Task) -> tuple[Body, float]:
        return task.with_objective, 2 * _cuts_a_step(task)  # a cut costs about two tests

    def patience(self, n: int) -> int:
        # The volume falls at every cut, so a run ends by itself when round-off stops it.
        return self.iteration_limit(n)


def _cuts_a_step(task: Task) -> int:
    return 2 * (len(task.x0) + 1)


def _cut(task: Task, state: EllipsoidState, offset: Array) -> EllipsoidState:
    """Query the point at `offset` in the ellipsoid's own coordinates, and cut there."""
    factor, n = state.factor, len(offset)
    x = state.center + dot(factor, offset)
    a, excess, is_outside = deepest_cut(task.region.parts, x, state.best, factor)
    value, gradient = (part.astype(x.dtype) for part in jax.value_and_grad(task.objective)(x))
    is_better = ~is_outside & (value < state.value)
    best, least = select(is_better, (x, value), (state.best, state.value))
    # Only a linear objective is sure to be convex, which a deep cut needs.
    by_objective: tuple[Array, ...] = gradient, value - least
    if not isinstance(task.objective, Linear):
        query = jnp.where(is_outside, jnp.nan, x)
        by_objective = deepest_cut((task.objective.below(least),), query, best, factor)[:2]
    a, excess = select(is_outside, (a, excess), by_objective)

    stretched = dot(a, factor)
    thickness, round_off = jnp.linalg.norm(stretched), _round_off(a, state)
    shift = dot(a, state.center - x)
    tangent = value + dot(gradient, state.center - x) - jnp.linalg.norm(dot(gradient, factor))
    floor = jnp.where(is_outside | ~jnp.isfinite(tangent), state.floor, jnp.minimum(tangent, least))
    state = state.replace(
        best=best,
        value=least,
        query=jnp.where(is_outside, state.query, x),
        floor=floor,
        largest_gap=jnp.maximum(state.largest_gap, jnp.where(is_outside, 0, least - floor)),
    )
    depth = jnp.minimum((excess + shift - round_off) / thickness, _DEEPEST)
    is_usable = (thickness > max(_RESOLVED, 4 * n) * round_off) & jnp.isfinite(depth * thickness)
    u = stretched / thickness
    axis = dot(factor, u)
    along = n * (1 - depth) / (n + 1)
    across = n * jnp.sqrt(1 - depth**2) / math.sqrt(n * n - 1) if n > 1 else along
    cut = state.replace(
        center=state.center - (1 + n * depth) / (n + 1) * axis,
        factor=across * factor + jnp.outer((along - across) * axis, u),
    )
    return select(is_usable, cut, state.replace(is_stuck=True))


def _round_off(a: Array, state: EllipsoidState) -> Array:
    """The error in the position of a plane with normal `a`, relative to the ellipsoid."""
    reach = jnp.abs(state.center) + jnp.linalg.norm(state.factor, axis=1)
    return jnp.finfo(a.dtype).eps * dot(jnp.abs(a), reach)
