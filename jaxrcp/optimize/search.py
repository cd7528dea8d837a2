"""A run in stages, from its start to an ending that holds for the whole set.

A stage is one solver's loop. Another follows if the artificial bound may have held it back, if a
probe refutes its estimate, or if the interior-point method can finish what it could not.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.hessian import degree_of
from jaxrcp.bodies import Body, is_conic
from jaxrcp.bodies.lmi.blocks import stored_densely
from jaxrcp.core import Array, Scalar, dot, lifted
from jaxrcp.optimize.driver import Run
from jaxrcp.optimize.methods import METHODS, are_walks_affordable, choose
from jaxrcp.optimize.start import make_task
from jaxrcp.presolve.presolved import OutOfTime, Presolved, on_hull
from jaxrcp.presolve.recession import descent_ray
from jaxrcp.presolve.relaxation import zero_cost_ray
from jaxrcp.runtime import Deadline, DeviceLayout, in_float64
from jaxrcp.solvers.centroid import Centroid
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.loop import Linear, LoopState, Nonlinear, Objective, Solver, Stop, StoppingRule
from jaxrcp.solvers.loop.artificial_bound import HALF_SPACE_GROWTH, may_bind, widened

# Iterations between looks for a ray, where the solver moves its own artificial bound.
_RAY_PERIOD = 4
# No look is taken before the end while the estimated gap is below this share of the gain so far.
_CLOSING_IN = 1e-3
_MOST_STAGES, _MOST_RESTARTS = 8, 2
# A proven gap within so many tolerances leaves the rest to the late proof.
_NEARLY_PROVEN = 1e3
# Cuts after which `method="auto"` takes Centroid to have stalled. Most runs need 10 to 40.
_MOST_CUTS = 100
# Where the walks are dear, so has a run whose gain and proven gap after a span of cuts are both
# over this share of those a span before. A sound run halves them with each cut.
_SPAN, _SLOW = 8, 0.1
# A stage that takes over begins this share of the way back to the start, clear of the boundary.
_RETREAT = 1e-3
# Probes go along so many axes of the first rounding, to these multiples of their length.
_PROBE_AXES, _PROBE_LENGTHS = 16, 4.0 ** np.arange(-12, 50)
_STILL_FALLING = "the objective still falls far from the start, but no ray shows it to be unbounded"


class Stage(NamedTuple):
    """All that sets a stage apart, so that a checkpoint can begin it again."""

    number: int
    method: str
    start: Array
    widenings: int = 0
    is_dense: bool = False


class Search:
    """Runs the stages, and looks for a ray as they go.

    Attributes:
        deadline: A stage whose first iteration would end after it raises `OutOfTime` in `begin`.
        previous: The end of the best earlier stage.
        anchor: The point from which progress is tried as a ray.
        ray: In the user's coordinates, a recession direction of falling objective.
        doubt: Why the last stage's estimate does not hold for the whole set, if it does not.
        is_cut_off: Whether that is because no further stage was allowed.
    """

    def __init__(
        self,
        solver: Solver | None,
        objective: Objective,
        presolved: Presolved,
        layout: DeviceLayout,
        key: Array,
        tol: float,
        max_iterations: int | None,
        enough: float = -np.inf,
        deadline: Deadline | None = None,
    ) -> None:
        self.given, self.objective, self.presolved, self.layout = (
            solver,
            objective,
            presolved,
            layout,
        )
        self.key, self.tol, self.max_iterations, self.enough = key, tol, max_iterations, enough
        self.deadline = deadline
        self.previous: LoopState | None = None
        self.ray: Array | None = None
        self.doubt, self.is_cut_off = "", False
        self.anchor: Array = presolved.point

    def begin(
        self, stage: Stage | None = None, history: Array | None = None, calls: float = 0
    ) -> None:
        """Start a stage, by default the first, after earlier ones with this history and calls."""
        solver, body, start = self.given, self.presolved.body, self.presolved.point
        assert body is not None
        if stage is not None:
            solver, start = solver or METHODS[stage.method](), np.asarray(stage.start)
        objective, is_dense = (
            on_hull(self.objective, self.presolved),
            bool(stage and stage.is_dense),
        )
        self.solver, self.task = make_task(
            solver, objective, body, start, self.layout, is_dense, self.deadline
        )
        self.past, self.past_calls = np.zeros((4, 0)) if history is None else history, calls
        self.stage = stage = stage or Stage(0, self.solver.name, start)
        task = self.task.replace(
            artificial_bound=widened(self.task.artificial_bound, stage.widenings),
            widenings=np.int32(stage.widenings),
        )
        self.left = self.solver.iteration_limit(len(start))
        if self.max_iterations is not None:
            self.left = min(self.max_iterations - self.past.shape[1], np.iinfo(np.int32).max)
        limit = min(self.left, _MOST_CUTS) if self._may_hand_over else self.left
        rule = StoppingRule(np.float64(self.tol), np.int32(limit), np.float64(self.enough))
        key = jax.random.fold_in(self.key, stage.number) if stage.number else self.key
        self.run = Run(self.solver, task, rule, key)

    @property
    def history(self) -> np.ndarray:
        """The fields of `History` over all stages so far, (4, iterations)."""
        value, bound, seconds, calls = np.hstack([self.past, *self.run.history])
        calls[self.past.shape[1] :] += self.past_calls
        best = np.minimum.accumulate(value), np.maximum.accumulate(bound)
        return np.stack([*best, seconds, calls])

    @property
    def has_handed_over(self) -> bool:
        """Whether the interior-point method is finishing what Centroid began."""
        is_chosen = self.given is None and isinstance(self.solver, InteriorPoint)
        return is_chosen and self.stage.number > 0 and isinstance(choose(self.task), Centroid)

    @property
    def leans_on_bound(self) -> bool:
        """Whether an artificial bound has had to move out, so that an estimate may rest on it."""
        tangent = getattr(self.run.progress.state, "artificial_bound", None)
        if tangent is None:
            return self.stage.widenings > 0
        degree = in_float64(_degree, self.task.body, self.task.x0)
        return tangent.has_moved(degree) or bool(self.stage.number and not self.stage.is_dense)

    def ending(self) -> LoopState:
        """The last stage's end with the best point of all, or an earlier end that it confirms."""
        end, previous = self.run.summary(), self.previous
        if previous is None:
            return end
        best = min(end, previous, key=lambda each: float(each.value))
        proof = max(end, previous, key=lambda each: float(each.lower_bound))
        if (
            previous.stop == Stop.GAP_ESTIMATED
            and end.stop == Stop.NO_PROGRESS
            and self._confirms(end)
        ):
            end = end.replace(stop=previous.stop, estimate=previous.estimate)
        return end.replace(
            x=best.x, value=best.value, lower_bound=proof.lower_bound, dual=proof.dual
        )

    def rounds(self, deadline: Deadline, singly: bool = False) -> Iterator[LoopState]:
        """Yield the summary after each round of each stage; with `singly`, after each iteration."""
        while self.ray is None:
            period = _RAY_PERIOD if self.solver.places_own_bound else None
            for now in self.run.rounds(deadline, period, singly):
                is_due = period and now.iterations % period == 0 and not _is_closing_in(now)
                if is_due and self._finds_ray(now):
                    yield now
                    return
                if self._is_too_slow(now):
                    self.run.halt()
                yield now
            if (stage := self._next_stage(end := self.run.summary())) is None:
                return
            if stage.number == _MOST_STAGES or end.iterations >= self.left:
                self.is_cut_off = True
                self.doubt = _STILL_FALLING
                return
            ending = self.ending()
            try:
                self.begin(stage, self.history, self.past_calls + float(end.calls))
            except OutOfTime as reason:
                self.doubt, self.is_cut_off = str(reason), True
                deadline.expire()
                return
            self.previous = ending

    @property
    def _may_hand_over(self) -> bool:
        return self.given is None and isinstance(self.solver, Centroid)

    def _is_too_slow(self, now: LoopState) -> bool:
        count = int(now.iterations)
        if (
            not self._may_hand_over
            or now.stop != Stop.RUNNING
            or count % _SPAN
            or count < 3 * _SPAN
        ):
            return False
        values, bounds = np.hstack(self.run.history)[:2, [-1 - 2 * _SPAN, -1 - _SPAN, -1]]
        gains, gaps = -np.diff(values), values - bounds
        is_slow = gains[1] >= _SLOW * gains[0] and gaps[2] >= _SLOW * gaps[1]
        return bool(is_slow and not are_walks_affordable(self.task))

    def _next_stage(self, end: LoopState) -> Stage | None:
        following = self.stage._replace(number=self.stage.number + 1)
        if end.stop == Stop.RAY_FOUND:
            self.ray = self._as_ray(end.x, end.ray)
        has_ended = end.stop in (Stop.GAP_ESTIMATED, Stop.NO_PROGRESS)
        if self.ray is not None or (has_ended and self._finds_ray(end)):
            return None
        has_stalled = end.stop == Stop.NO_PROGRESS or _MOST_CUTS <= end.iterations < self.left
        if self._may_hand_over and has_stalled and end.stop != Stop.GAP_PROVEN:
            start = end.x + _RETREAT * (self.task.x0 - end.x)
            return following._replace(method=InteriorPoint.name, start=start)
        if not has_ended:
            return None
        if hasattr(self.run.progress.state, "artificial_bound"):
            return self._after_round_off(end, following) if end.stop == Stop.NO_PROGRESS else None
        ball = self.run.task.artificial_bound
        binds = ball is not None and may_bind(np.linalg.norm(end.x - self.task.x0) / ball.radius)
        if self.stage.widenings and not (self._refutes(end) or self._confirms(end)):
            self.doubt, self.is_cut_off = _STILL_FALLING, True  # round-off has ended the search
        elif binds and self._refutes(end):
            return following._replace(widenings=self.stage.widenings + 1)
        if end.stop == Stop.GAP_ESTIMATED and (
            ball is not None or isinstance(self.objective, Nonlinear)
        ):
            return self._probed(end, following)
        return None

    def _after_round_off(self, end: LoopState, following: Stage) -> Stage | None:
        """A new start for a barrier's method that has stalled, if one may get further."""
        tangent, widenings = self.run.progress.state.artificial_bound, self.stage.widenings
        wider = following._replace(widenings=widenings + 1)
        if widenings and self.previous is not None and self._refutes(end):
            # What the bound still costs is about the last gain over the factor that it moved by.
            left = (self.previous.value - end.value) / HALF_SPACE_GROWTH
            is_worth_it = left > self._allowed(end.value) and widenings < _MOST_RESTARTS
            return wider if is_worth_it else None
        # Far out along a ray, the Hessian has lost the digits with which to move further.
        is_far_out = may_bind(1 - tangent.room / tangent.radius) and end.lower_bound == -np.inf
        if is_far_out and not widenings:
            return wider
        is_denser = any(stored_densely(part) is not part for part in self.task.body.parts)
        if not is_denser or self._lacks_only_a_proof(end):
            return None
        return following._replace(is_dense=True, widenings=0)

    def _lacks_only_a_proof(self, end: LoopState) -> bool:
        """Whether a ray of zero cost has spoilt the last digits, as it would in any storage."""
        task = self.task
        assert isinstance(task.objective, Linear)
        is_near = end.value - end.lower_bound < _NEARLY_PROVEN * self._allowed(end.value)
        if not (is_near and is_conic(task.body)):
            return False
        return bool(zero_cost_ray(task.body, task.objective.c, end.x, end.x - task.x0).any())

    def _allowed(self, value: Scalar) -> float:
        return self.tol * max(1, abs(float(value)))

    def _refutes(self, end: LoopState) -> bool:
        """Whether this stage has passed what the previous one took for the least possible value."""
        if self.previous is None:
            return True
        value, estimate = float(self.previous.value), float(self.previous.estimate)
        return bool(end.value < max(estimate, value - self._allowed(value)))

    def _confirms(self, end: LoopState) -> bool:
        """Whether this stage has come to the previous one's value again, and no further."""
        value = math.inf if self.previous is None else float(self.previous.value)
        return not self._refutes(end) and bool(end.value <= value + self._allowed(value))

    def _probed(self, end: LoopState, following: Stage) -> Stage | None:
        """A stage from a point that refutes the estimate, if a look at every scale finds one."""
        task = self.task
        points, values = in_float64(
            _probes, task.objective, task.body, end.x, task.x0, task.rounding
        )
        noise = 16 * np.spacing(abs(float(end.value)))
        if values.min() < end.estimate - noise:
            best = points[values.argmin()]
            self.ray = self._as_ray(
                end.x, (best - end.x) / max(1, _far(best - end.x, task.rounding))
            )
            return None if self.ray is not None else following._replace(start=best, widenings=0)
        seen = np.append(values[np.isfinite(values)], end.first_value)
        if isinstance(self.objective, Nonlinear) and np.all(np.abs(seen - end.value) <= noise):
            self.doubt = "the objective is level wherever it was tried; pass an x0 where it slopes"
        return None

    def _finds_ray(self, now: LoopState) -> bool:
        origin, anchor = self.presolved.point, self.anchor
        moved = np.linalg.norm(now.x - anchor) > np.linalg.norm(anchor - origin)
        if moved and not np.isfinite(now.lower_bound):
            self.anchor, self.ray = now.x, self._as_ray(now.x, now.x - anchor)
        return self.ray is not None

    def _as_ray(self, y: Array, direction: Array) -> Array | None:
        presolved = self.presolved
        direction = lifted(presolved.basis, direction)
        return descent_ray(presolved.source, self.objective, presolved.lift(y), direction)


def _is_closing_in(now: LoopState) -> bool:
    return bool(now.value - now.estimate < _CLOSING_IN * (now.first_value - now.value))


def _far(step: Array, rounding: Array) -> float:
    return float(np.linalg.norm(step) / np.linalg.norm(rounding))


def _probes(
    objective: Objective, body: Body, x: Array, start: Array, rounding: Array
) -> tuple[Array, Array]:
    """Points on lines from `x`, nearest first, and their values: infinite outside the body."""
    slope = dot(objective.gradient(x), rounding)
    downhill = jnp.nan_to_num(dot(rounding, -slope / jnp.abs(slope).max()))
    axes = jnp.vstack([downhill, x - start, rounding.T[:_PROBE_AXES]])
    points = (x + _PROBE_LENGTHS[:, None, None] * jnp.vstack([axes, -axes])).reshape(-1, len(x))

    def value(point: Array) -> Array:
        found = objective(point)
        return jnp.where(body.contains(point) & jnp.isfinite(found), found, jnp.inf)

    return points, jax.lax.map(value, points)


def _degree(body: Body, x: Array) -> Array:
    return degree_of(body.localize(x, None), x)
