"""A run from its start to a verdict on the whole set, however far that reaches."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxrcp.core import Array
from jaxrcp.optimize.driver import Run
from jaxrcp.presolve.recession import descent_ray
from jaxrcp.runtime import Deadline
from jaxrcp.solvers.loop import LoopState, Solver, Stop, StoppingRule, Task
from jaxrcp.solvers.loop.artificial_bound import may_bind, widened

# Iterations between looks for a ray, where the solver moves its own artificial bound.
_RAY_PERIOD = 4
# An artificial bound that binds is widened at most so many times.
_STAGES = 6


class WideningSearch:
    """Runs a solver, again with a wider artificial bound while that binds, and looks for a ray.

    Attributes:
        stage: How often the artificial bound has been widened.
        anchor: The point from which progress is tried as a ray.
        earlier: The value with which the previous stage ended.
        ray: A recession direction of falling objective, once one is found.
        is_cut_off: Whether the last artificial bound that was allowed still binds.
    """

    def __init__(
        self, solver: Solver, task: Task, key: Array, tol: float, max_iterations: int
    ) -> None:
        self.solver, self.task, self.key, self.tol = solver, task, key, tol
        self.max_iterations = min(max_iterations, np.iinfo(np.int32).max)
        self.anchor, self.earlier = task.x0, np.inf
        self.is_cut_off = False
        self.ray: Array | None = None
        self.begin(0, np.zeros((2, 0)), 0.0)

    def begin(self, stage: int, history: np.ndarray, calls: float) -> None:
        """Start a stage, after earlier ones that left this history and made so many calls."""
        self.stage, self.past, self.past_calls = stage, history, calls
        artificial_bound = widened(self.task.artificial_bound, stage)
        left = np.int32(self.max_iterations - history.shape[1])
        rule = StoppingRule(np.float64(self.tol), left, np.float64(-np.inf))
        key = jax.random.fold_in(self.key, stage) if stage else self.key
        self.run = Run(self.solver, self.task.replace(artificial_bound=artificial_bound), rule, key)

    @property
    def history(self) -> np.ndarray:
        """The best value and the best bound so far, (2, iterations)."""
        value, bound = np.hstack([self.past, *self.run.history])
        return np.stack([np.minimum.accumulate(value), np.maximum.accumulate(bound)])

    def rounds(self, deadline: Deadline) -> Iterator[LoopState]:
        period = _RAY_PERIOD if self.solver.places_own_bound else None
        while self.ray is None:
            for now in self.run.rounds(deadline, period):
                if period and now.iterations % period == 0 and self._finds_ray(now):
                    break
                yield now
            if self.ray is not None or not self._widens(self.run.summary()):
                return

    def _widens(self, end: LoopState) -> bool:
        """Begin the next stage if the artificial bound may have held the last one back."""
        if end.stop not in (Stop.GAP_ESTIMATED, Stop.NO_PROGRESS) or self._finds_ray(end):
            return False
        artificial_bound = self.run.task.artificial_bound
        if artificial_bound is None or not may_bind(
            np.linalg.norm(end.x - self.task.x0) / artificial_bound.radius
        ):
            return False
        if self.earlier - end.value <= self.tol * max(1, abs(float(end.value))):
            return False
        if self.stage == _STAGES or self.history.shape[1] >= self.max_iterations:
            self.is_cut_off = True
            return False
        self.earlier = float(end.value)
        self.begin(self.stage + 1, self.history, self.past_calls + float(end.calls))
        return True

    def _finds_ray(self, now: LoopState) -> bool:
        origin, anchor = self.task.x0, self.anchor
        moved = np.linalg.norm(now.x - anchor) > np.linalg.norm(anchor - origin)
        if np.isfinite(now.lower_bound) or not moved:
            return False
        self.anchor = now.x
        self.ray = descent_ray(self.task.body, self.task.objective, now.x, now.x - anchor, origin)
        return self.ray is not None
