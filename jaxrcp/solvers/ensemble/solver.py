"""An iteration of RCP or annealing on a body with a barrier: one Hessian, and many short walks.

The Hessian at the chains' centre rounds the body and proves the gap. It moves no point. As the gap
is proven, no walk needs to wait until it has mixed: a poor sample only slows the run down.
"""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxrcp.barrier import Barrier
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array, Pytree, cast, dot, key_from_words, lifted, static, times
from jaxrcp.linalg.batched import inverse
from jaxrcp.runtime.devices import AXIS
from jaxrcp.solvers.ensemble.chains import Ensemble, Walked, Walker
from jaxrcp.solvers.loop import StepReport, Task
from jaxrcp.solvers.loop.artificial_bound import TangentBound
from jaxrcp.solvers.loop.barrier_report import barrier_report
from jaxrcp.solvers.loop.barrier_rounding import body_to_walk, kept_rounding, rounded_at
from jaxrcp.solvers.loop.walking import OpenCount, WalkingSolver

# Default chains on a CPU.
_CPU_CHAINS = 8
# Operations per chord from which a CPU takes half as many chains, which need hardly more moves.
_COSTLY_CHORD = 1e7
# The flights in a walk, over all chains. So more chains take shorter walks.
_FLIGHTS_A_WALK = 64
# The most flights in a chain's walk.
_MOST_FLIGHTS = 4
# Moves of hit-and-run that mix about as well as one flight, in units of sqrt(n).
_MOVES_A_FLIGHT = 0.4
# The fewest walks with each Hessian, at their default length.
_FEWEST_WALKS = 8
# The least cost of the walks with each Hessian, as a fraction of the Hessian's own cost.
_WALKS_SHARE = 0.6
# The most walks with each Hessian.
_MOST_WALKS = 64
# The pace is how much an iteration may shrink the chains' law, as a logarithm. This is the first.
_FIRST_PACE = 1.0
# The greatest pace. After more shrinking, the iteration's Hessian would no longer round the law.
_GREATEST_PACE = 3.0
# The pace's factor after an iteration whose centre has given a dual bound.
_QUICKENING = 1.3
# Its factor after one whose centre has given none.
_SLOWING = 0.6
# Flights of each chain, beyond n, in which the least pace shrinks the law by a factor of e. That
# pace must be positive: a centre of gravity far from the analytic centre never gives a bound.
_SPARE_FLIGHTS = 100
# The weight of a walk in the running mean of the centre, as a multiple of that walk's pace.
_FORGETTING = 3.0
# The greatest weight of one walk in the centre.
_MOST_FORGETTING = 0.7
# A run has stalled if it makes no progress while the least pace shrinks the law by this logarithm.
_PATIENCE = 10
# The shrinking, as a logarithm, that the default limit on iterations allows at the least pace.
_LONGEST_DESCENT = 200
# The fraction of the way to their centre that the chains are moved after a failed iteration.
_RETREAT = 0.5
# Iterations of a usual run, for estimating its cost.
_USUAL_ITERATIONS = 40

# The chains, the level and the debt after a walk; and the lowest point so far.
_End = tuple[Ensemble, Array, Array, Array]


class EnsembleState(Pytree):
    """The chains' centre `x`, and the chains in the last rounding about it, if one is kept.

    Attributes:
        level: In the objective's units: RCP's cut above `x`, or annealing's temperature. It is
            infinite before the first iteration.
        pace: How much the last iteration was allowed to shrink the chains' law, as a logarithm.
        debt: For RCP, the shrinking that the cuts have done ahead of the pace. For annealing, the
            fall of the chains' mean that the cooling does not explain, in units of `n T`.
    """

    x: Array
    rounding: Array | None
    artificial_bound: TangentBound
    ensemble: Ensemble
    level: Array
    pace: Array
    debt: Array


class Descent(Pytree):
    """The walked part of an iteration, in its coordinates and units of height.

    Attributes:
        allowance, least_allowance: The pace and the least pace, for one walk.
        depth: The barrier's estimate of how far the optimum lies below zero.
    """

    walker: Walker
    ensemble: Ensemble
    level: Array
    debt: Array
    allowance: Array
    least_allowance: Array
    depth: Array


class EnsembleSolver(WalkingSolver):
    """A subclass defines `advance`: one walk, and the cut or the cooling that follows it.

    `configure` sets `walks`, the count of those in an iteration.
    """

    is_billiard: bool = static(default=True)
    walks: OpenCount = static(default=None)

    places_own_bound = offloads_walks = True
    # The factor by which moves along the objective are longer than the Hessian would make them.
    stretch: ClassVar[float] = 1.0
    # Whether `level` is a height above the centre, and so changes as that moves.
    is_level_a_height: ClassVar[bool]

    def advance(self, key: Array, now: Descent) -> tuple[Descent, Walked]:
        raise NotImplementedError

    def configure(self, task: Task) -> "EnsembleSolver":
        on_cpu = _CPU_CHAINS if task.body.work() < _COSTLY_CHORD else _CPU_CHAINS // 2
        chains = task.layout.round_up(self.chains or task.default_chains(on_cpu))
        flights = min(math.ceil(_FLIGHTS_A_WALK / chains), _MOST_FLIGHTS)
        usual_steps = flights * self._moves_a_flight(len(task.x0))
        hessian_in_moves = task.hessian_work / task.move_work(chains)
        moves = max(_FEWEST_WALKS * usual_steps, _WALKS_SHARE * hessian_in_moves)
        steps = self.steps or usual_steps
        walks = min(math.ceil(moves / steps), _MOST_WALKS)
        return self.replace(chains=chains, steps=steps, walks=walks)

    def work(self, task: Task) -> float:
        return _USUAL_ITERATIONS * self.step_work(task)

    def step_work(self, task: Task) -> float:
        return task.hessian_work + self.chains * self.steps * self.walks * task.body.work()

    def patience(self, n: int) -> int:
        return math.ceil(_PATIENCE / self._least_pace(n))

    def iteration_limit(self, n: int) -> int:
        return max(super().iteration_limit(n), math.ceil(_LONGEST_DESCENT / self._least_pace(n)))

    def _moves_a_flight(self, n: int) -> int:
        return 1 if self.is_billiard else math.ceil(_MOVES_A_FLIGHT * n**0.5)

    def _least_pace(self, n: int) -> float:
        flights = self.steps * self.walks / self._moves_a_flight(n)
        return min(flights / (n + _SPARE_FLIGHTS), _SLOWING * _FIRST_PACE)

    def init(self, key: Array, task: Task) -> EnsembleState:
        x, zero = task.x0, jnp.zeros((), task.x0.dtype)
        ensemble, bound = Ensemble.at_zero(self.chains, x), TangentBound.unset(task)
        return EnsembleState(
            x, kept_rounding(task), bound, ensemble, zero + jnp.inf, zero + _FIRST_PACE, zero
        )

    def back_off(self, state: EnsembleState) -> EnsembleState:
        ensemble = state.ensemble.contracted(state.ensemble.centre, _RETREAT)
        return state.replace(ensemble=ensemble, pace=_SLOWING * state.pace)

    def step(
        self, key: Array, task: Task, state: EnsembleState
    ) -> tuple[EnsembleState, StepReport]:
        # 1. Round the set at the chains' centre, by the barrier's Hessian.
        barrier, artificial_bound = rounded_at(
            task, state.x, state.rounding, state.artificial_bound, _walks_dtype(state)
        )
        # 2. Bound the optimum from there. If that fails the chains lag, and need longer walks.
        report, gap = barrier_report(task, state.x, state.rounding, barrier, artificial_bound)
        pace = state.pace * jnp.where(jnp.isfinite(gap), _QUICKENING, _SLOWING)
        pace = jnp.clip(pace, self._least_pace(len(state.x)), _GREATEST_PACE)
        state = state.replace(artificial_bound=artificial_bound, pace=pace)
        # 3. Walk, and after each walk cut or cool.
        first, axes, slope = self._enter(task, state, barrier.with_row(artificial_bound.row))
        end = task.layout.offload(type(self)._walks, self, first, jax.random.key_data(key))
        new, lowest = self._leave(state, axes, slope, cast(end, state.x.dtype))

        ok = jnp.isfinite(barrier.error) & task.body.contains(new.x)
        ok &= new.artificial_bound.room > 0
        return new, report.replace(
            x=lowest,
            calls=float(self.walks * (self.chains * self.steps + 1)),
            # A constant objective has no dual solution inside the cone.
            estimate=jnp.where(slope == 0, task.objective(state.x), report.estimate),
            ok=ok,
        )

    @jax.jit
    def _enter(
        self, task: Task, state: EnsembleState, barrier: Barrier
    ) -> tuple[Descent, Array, Array]:
        """The first `Descent`; its axes in the last rounding; and the objective's slope on them."""
        n, dtype = len(state.x), _walks_dtype(state)
        gradient = dot(times(task.objective.gradient(state.x), state.rounding), barrier.root)
        slope = jnp.linalg.norm(gradient)
        uphill = jnp.where(slope > 0, gradient / slope, n**-0.5)
        ascent = dot(barrier.root, uphill)
        axes = barrier.root + (self.stretch - 1) * ascent[:, None] * uphill[None]
        slope *= self.stretch
        # On the central path this is the gap. The body holds the Hessian's unit ball, so the gap is
        # at least 1 before stretching.
        depth = jnp.maximum(-dot(barrier.gradient, ascent), 1) / self.stretch

        body = pull_back(body_to_walk(task, barrier, dtype), *cast((0 * uphill, axes), dtype))
        allowance = state.pace / self.walks
        walker = Walker(
            body,
            uphill.astype(dtype),
            longest=jnp.sqrt(1 + barrier.degree / n).astype(dtype),
            forgetting=jnp.minimum(_FORGETTING * allowance, _MOST_FORGETTING).astype(dtype),
            is_billiard=self.is_billiard,
            steps=self.steps,
            layout=task.layout,
        )
        points = dot(state.ensemble.points.astype(dtype), inverse(axes.astype(dtype)).T)
        level = jnp.where(slope > 0, state.level / slope, jnp.inf)
        least = jnp.full_like(allowance, self._least_pace(n) / self.walks)
        rest = state.ensemble.replace(points=points), level, state.debt, allowance, least, depth
        return Descent(walker, *cast(rest, dtype)), axes, slope

    def _walks(self, first: Descent, words: Array) -> _End:
        uphill = first.walker.uphill

        def advance(carry: _End, key: Array) -> tuple[_End, None]:
            ensemble, level, debt, lowest = carry
            now = first.replace(ensemble=ensemble, level=level, debt=debt)
            now, walked = self.advance(key, now)
            lowest = jnp.where(dot(uphill, walked.lowest - lowest) < 0, walked.lowest, lowest)
            return (now.ensemble, now.level, now.debt, lowest), None

        start = first.ensemble, first.level, first.debt, 0 * uphill
        keys = jax.random.split(key_from_words(words), self.walks)
        with jax.named_scope(AXIS):  # so that profiles count the cuts and the cooling as walking
            ensemble, level, debt, lowest = jax.lax.scan(advance, start, keys)[0]
        if self.is_level_a_height:
            level -= dot(uphill, ensemble.centre)
        return ensemble, level, debt, lowest

    @jax.jit
    def _leave(
        self, state: EnsembleState, axes: Array, slope: Array, end: _End
    ) -> tuple[EnsembleState, Array]:
        """The state about the new centre, and the lowest point in the problem's coordinates."""
        ensemble, level, debt, lowest = end
        z, points = dot(axes, ensemble.centre), ensemble.points - ensemble.centre
        rounding, artificial_bound = state.artificial_bound.rounded(z, state.rounding, axes)
        points = dot(points, axes.T) if rounding is None else points
        new = EnsembleState(
            x=state.x + lifted(state.rounding, z),
            rounding=rounding,
            artificial_bound=artificial_bound,
            ensemble=ensemble.replace(points=points, centre=0 * z),
            level=jnp.where(slope > 0, slope * level, jnp.inf),
            pace=state.pace,
            debt=debt,
        )
        return new, state.x + lifted(state.rounding, dot(axes, lowest))


def _walks_dtype(state: EnsembleState) -> Any:
    """Low precision is enough only in rounded coordinates."""
    return state.x.dtype if state.rounding is None else jnp.float32
