"""A run from its start to a verdict on the whole set, however far that reaches."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxrcp.core.pytree import Array
from jaxrcp.optimize.driver import Run
from jaxrcp.presolve.recession import as_ray
from jaxrcp.runtime.compiling import in_float64
from jaxrcp.runtime.deadline import Deadline
from jaxrcp.solvers.loop import Linear, Solver, Status, Task
from jaxrcp.solvers.loop.iteration import LoopState, StoppingRule

# Iterations between looks for a ray, where the solver moves its own fence.
_RAY_PERIOD = 4
# A fence that binds moves out by this factor, at most so many times.
_GROWTH, _STAGES = 100.0, 6
# A slope along a ray must stand out from its own terms by this much.
_FALLING = 1e-7


class WideningSearch:
    """Runs a solver, again with a wider fence while that binds, and watches for a ray.

    Attributes:
        stage: How often the fence has moved.
        anchor: The point from which progress is tried as a ray.
        earlier: The value with which the previous stage ended.
        verdict: A status that overrules the run's own, or `None`.
    """

    def __init__(
        self, solver: Solver, task: Task, key: Array, tol: float, max_iterations: int
    ) -> None:
        self.solver, self.task, self.key, self.tol = solver, task, key, tol
        self.max_iterations = min(max_iterations, np.iinfo(np.int32).max)
        self.anchor, self.earlier = task.x0, np.inf
        self.verdict: Status | None = None
        self.ray: np.ndarray | None = None
        self.begin(0, np.zeros((2, 0)), 0.0)

    def begin(self, stage: int, history: np.ndarray, calls: float) -> None:
        """Start a stage, after earlier ones that left this history and made so many calls."""
        self.stage, self.past, self.past_calls = stage, history, calls
        fence = self.task.fence
        if fence is not None:
            fence = fence.replace(radius=fence.radius * _GROWTH**stage)
        left = np.int32(self.max_iterations - history.shape[1])
        goal = StoppingRule(np.float64(self.tol), left, np.float64(-np.inf))
        key = jax.random.fold_in(self.key, stage) if stage else self.key
        self.run = Run(self.solver, self.task.replace(fence=fence), goal, key)

    @property
    def history(self) -> np.ndarray:
        """The best value and the best bound so far, (2, iterations)."""
        value, bound = np.hstack([self.past, *self.run.history])
        return np.stack([np.minimum.accumulate(value), np.maximum.accumulate(bound)])

    def rounds(self, watch: Deadline) -> Iterator[LoopState]:
        period = _RAY_PERIOD if self.solver.fences_itself else None
        while self.verdict is None:
            for now in self.run.rounds(watch, period):
                if period and now.iterations % period == 0 and self._finds_ray(now):
                    break
                yield now
            if self.verdict is not None or not self._widens(self.run.summary()):
                return

    def _widens(self, end: LoopState) -> bool:
        """Begin the next stage if the fence may have held the last one back."""
        if end.status not in (Status.CONVERGED, Status.STALLED) or self._finds_ray(end):
            return False
        fence = self.run.task.fence
        if fence is None or np.linalg.norm(end.x - self.task.x0) < float(fence.radius) / 2:
            return False
        if self.earlier - end.value <= self.tol * max(1, abs(end.value)):
            return False
        if self.stage == _STAGES or self.history.shape[1] >= self.max_iterations:
            self.verdict = Status.LIMIT
            return False
        self.earlier = end.value
        self.begin(self.stage + 1, self.history, self.past_calls + end.calls)
        return True

    def _finds_ray(self, now: LoopState) -> bool:
        origin, anchor = self.task.x0, self.anchor
        moved = np.linalg.norm(now.x - anchor) > np.linalg.norm(anchor - origin)
        if np.isfinite(now.lower_bound) or not moved:
            return False
        self.anchor = now.x
        for ray in as_ray(self.task.body, now.x, now.x - anchor):
            if self._falls(now, ray * np.linalg.norm(now.x - origin)):
                self.verdict, self.ray = Status.UNBOUNDED, ray
                return True
        return False

    def _falls(self, now: LoopState, step: np.ndarray) -> bool:
        objective = self.task.objective
        if isinstance(objective, Linear):
            return bool(objective.c @ step < -_FALLING * np.abs(objective.c) @ np.abs(step))
        # A function must keep up its fall over twelve orders of magnitude.
        drop = now.value - in_float64(type(objective).__call__, objective, now.x + 1e12 * step)
        return bool(drop > 1e9 * (now.first_value - now.value) > 0)
