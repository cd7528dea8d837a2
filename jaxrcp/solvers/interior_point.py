"""The barrier method: Newton steps along the central path, from strictly inside."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxrcp.barrier import CENTRAL, Barrier, gradient_of, line_minimum, speeds_of
from jaxrcp.barrier.hessian import ROUND_OFFS
from jaxrcp.barrier.quasi_newton import Secants
from jaxrcp.bodies import Body
from jaxrcp.bodies.lmi.base import is_structured
from jaxrcp.core import Array, Pytree, Scalar, dot, lifted, select, static, times
from jaxrcp.solvers.loop import Solver, StepReport, Stop, Task
from jaxrcp.solvers.loop.artificial_bound import TangentBound
from jaxrcp.solvers.loop.barrier_report import barrier_report

# The factor by which each new weight aims to shrink the gap, with Newton's step alone.
_AIM = 3.0
# The same factor where correctors follow every step.
_AIM_CORRECTED = 6.0
# A Hessian's cost, in gradients, above which they do. Otherwise they only follow off-centre steps.
_COSTLY_HESSIAN = 3.0
# The squared Newton decrement at which the correctors stop.
_CORRECTED = 0.3
# The budget for one step's correctors, in Hessians.
_CORRECTING_COST = 4
# Correctors that are allowed whatever they cost.
_FEW_CORRECTORS = 8
# An off-centre step with a Newton decrement below this counts as crawling along a curved wall.
_CRAWLING = 3.0
# Crawling steps after which the weight is lowered, so that the point backs away from the wall.
_CRAWLS = 3
# The factor by which it is lowered.
_RELIEF = 4.0
# The factor by which the Hessian's ridge grows after a failed step.
_RIDGE_GROWTH = 30.0
# The ridge, in round-offs of the Hessian's diagonal, at which the run gives up.
_MOST_ROUND_OFFS = 1e11
# A central point with no dual bound means that precision is exhausted, so such a step counts as
# this many iterations without progress.
_BLIND_STEP = 8
# Iterations of a typical run, for estimating its cost.
_USUAL_ITERATIONS = 30


class InteriorPointState(Pytree):
    """The point, the last rounding if one is kept, and the objective's weight (0 at first).

    `crawls` counts the steps of a crawl, and `round_offs` sizes the Hessian's ridge.
    """

    x: Array
    rounding: Array | None
    artificial_bound: TangentBound
    weight: Array
    crawls: Array
    round_offs: Array


class InteriorPoint(Solver):
    """A long-step barrier method, whose every iterate is strictly feasible. It makes no walks.

    It minimises `weight * c.x - log det(slack)` by Newton's method with a line search. The Hessian
    also gives a dual solution, whose gap is the proof and sets the next weight. That is the
    dual-scaling method of Benson, Ye and Zhang, "Solving large-scale sparse semidefinite programs
    for combinatorial optimization", 2000. It needs a linear objective and a body with a barrier,
    and exploits sparse and low-rank matrices.

    Args:
        correctors: The most quasi-Newton steps that reuse each Hessian.

    >>> from jaxrcp import Ball, minimize
    >>> round(minimize([3, 4], Ball([0, 0], 1), method=InteriorPoint()).value, 5)
    -5.0
    """

    name = "interior_point"
    places_own_bound = True

    correctors: int = static(default=64)
    # The path is followed no further than this gap.
    _least_gap: Scalar = dataclasses.field(default=0.0, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self._check_counts(correctors=0)

    def configure(self, task: Task) -> "InteriorPoint":
        if not task.has_barrier:
            raise ValueError(
                "the interior-point method needs a linear objective and a body with a barrier "
                '(linear, cone or matrix inequalities); use method="auto"'
            )
        return self

    def proves(self, task: Task) -> bool:
        return True

    def work(self, task: Task) -> float:
        return _USUAL_ITERATIONS * self.step_work(task)

    def step_work(self, task: Task) -> float:
        return task.hessian_work + 4 * task.body.work()

    def iteration_limit(self, n: int) -> int:
        return 500

    def patience(self, n: int) -> int:
        # Backing away from a wall raises the value, and may take this long.
        return 25

    def init(self, key: Array, task: Task) -> InteriorPointState:
        x, zero = task.x0, jnp.zeros((), task.x0.dtype)
        rounding = None if is_structured(task.body) else task.rounding
        return InteriorPointState(
            x, rounding, TangentBound.unset(task), zero, zero, zero + ROUND_OFFS
        )

    def back_off(self, state: InteriorPointState) -> InteriorPointState:
        return state.replace(round_offs=state.round_offs * _RIDGE_GROWTH)

    def step(
        self, key: Array, task: Task, state: InteriorPointState
    ) -> tuple[InteriorPointState, StepReport]:
        # 1. Factor the barrier's Hessian, and bound the optimum by it.
        x, rounding = state.x, state.rounding
        barrier = Barrier.at(task.body, x, rounding, round_offs=state.round_offs)
        bound = state.artificial_bound.placed(barrier.gradient, barrier.degree, barrier.degree)
        report, gap = barrier_report(task, x, rounding, barrier, bound)

        # 2. Choose the objective's weight. On the central path the gap is degree / weight.
        bounded, c = barrier.with_row(bound.row), times(task.objective.gradient(x), rounding)
        gradients = task.hessian_work / max(task.body.work(), 1)
        is_costly = gradients > _COSTLY_HESSIAN
        aim = _AIM_CORRECTED if is_costly and self.correctors else _AIM
        weight, crawls, is_central = _off_centre_weight(state, bounded, c, aim)
        weight, crawls = select(
            jnp.isfinite(gap), (aim * barrier.degree / gap, 0), (weight, crawls)
        )

        # A bound that has moved out leaves a wider gap than the weight was chosen for.
        moved = state.artificial_bound.radius / bound.radius
        weight *= jnp.where((moved > 0) & ~jnp.isfinite(gap), moved, 1)
        weight = jnp.minimum(weight, barrier.degree / self._least_gap).astype(x.dtype)

        # 3. Take Newton's step, as far as is best; then correctors with the same Hessian.
        most = int(min(self.correctors, max(_FEW_CORRECTORS, _CORRECTING_COST * gradients)))
        correctors = jnp.where(is_costly | ~jnp.isfinite(gap), most, 0)
        z = _descend(task, state, bound, weight * c, bounded, correctors)

        x = x + lifted(rounding, z)
        rounding, bound = bound.rounded(z, rounding, barrier.root)
        round_offs = jnp.maximum(state.round_offs / 2, ROUND_OFFS)
        new = InteriorPointState(x, rounding, bound, weight, crawls, round_offs)
        ok = jnp.isfinite(barrier.error) & task.body.contains(x) & (bound.room > 0)
        stop = jnp.where(state.round_offs > _MOST_ROUND_OFFS, Stop.NO_PROGRESS, report.stop)
        counts_as = jnp.where(is_central & ~jnp.isfinite(gap), _BLIND_STEP, 1)
        return new, report.replace(x=x, ok=ok, stop=stop, counts_as=counts_as)


def _off_centre_weight(
    state: InteriorPointState, barrier: Barrier, c: Array, aim: float
) -> tuple[Array, Array, Array]:
    """At a point that proves no gap: the weight, the crawling steps, and whether it is central."""
    gradient, c = dot(barrier.gradient, barrier.root), dot(c, barrier.root)
    first = jnp.maximum(-dot(gradient, c) / dot(c, c), 1 / jnp.linalg.norm(c))
    weight = jnp.where(state.weight > 0, state.weight, first)
    decrement = jnp.linalg.norm(gradient + weight * c)
    is_crawling = (decrement >= CENTRAL) & (decrement < _CRAWLING)
    crawls = jnp.where(decrement < CENTRAL, 0, state.crawls + is_crawling)
    # At a central point only round-off can have spoilt the proof, so the weight grows without one.
    factor = jnp.where(
        decrement < CENTRAL, aim, jnp.where(is_crawling & (crawls > _CRAWLS), 1 / _RELIEF, 1)
    )
    return factor * weight, jnp.where(factor < 1, 0, crawls), decrement < CENTRAL


def _descend(
    task: Task,
    state: InteriorPointState,
    bound: TangentBound,
    cost: Array,
    barrier: Barrier,
    correctors: Array,
) -> Array:
    """The move, in rounded coordinates, that lowers `cost.z` plus the barrier.

    It is limited-memory BFGS that begins with the Hessian: so the first step is Newton's.
    """

    def localized(x: Array, z: Array) -> tuple[Body, Array]:
        local = task.body.localize(x, None)
        return local, times(gradient_of(local, z), state.rounding) + bound.moved(z, None).row + cost

    def step(carry: tuple) -> tuple:
        count, z, local, gradient, secants = carry
        direction = -secants.solve(barrier.solve, gradient)
        move, speed = lifted(state.rounding, direction), dot(bound.moved(z, None).row, direction)
        slope = dot(gradient, direction)
        speeds, counts = speeds_of(local, move)
        t = line_minimum(barrier, jnp.append(speeds, speed), jnp.append(counts, 1), slope)
        z = jnp.where(t > 0, z + t * direction, z)
        goes_on = (count < correctors) & (-slope > _CORRECTED) & (t > 0)
        local, following = jax.lax.cond(
            goes_on, localized, lambda *_: (local, gradient), state.x + lifted(state.rounding, z), z
        )
        secants = secants.with_pair(t * direction, following - gradient)
        return jnp.where(goes_on, count + 1, -1), z, local, following, secants

    zero = jnp.zeros_like(cost)
    first = jnp.int32(0), zero, *localized(state.x, zero), Secants.none(zero)
    return jax.lax.while_loop(lambda carry: carry[0] >= 0, step, first)[1]
