"""A stage is one solver's loop from one start. A search is the stages of a run so far."""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxrcp.core import Array, Scalar
from jaxrcp.optimize.driver import Run
from jaxrcp.optimize.methods import METHODS, choose
from jaxrcp.optimize.rules import Stage
from jaxrcp.optimize.start import make_task
from jaxrcp.optimize.verdict import Effort
from jaxrcp.presolve.presolved import Presolved, on_hull
from jaxrcp.runtime import Deadline, DeviceLayout
from jaxrcp.solvers.centroid import Centroid
from jaxrcp.solvers.loop import LoopState, Objective, Solver, Stop, StoppingRule, Task
from jaxrcp.solvers.loop.artificial_bound import widened

# Cuts after which `method="auto"` takes Centroid to have stalled. Most runs need 10 to 40.
_MOST_CUTS = 100


@dataclasses.dataclass(frozen=True)
class Minimization:
    """What to minimise, on which set, and with which settings.

    Attributes:
        objective: In the user's coordinates.
        solver: `None` for `method="auto"`.
        enough: A value below this ends the run, and so does a proof that there is none.
    """

    objective: Objective
    presolved: Presolved
    solver: Solver | None
    layout: DeviceLayout
    key: Array
    tol: float
    max_iterations: int | None = None
    enough: float = -math.inf

    def __post_init__(self) -> None:
        if self.solver and self.solver.needs_coordinates and self.presolved.basis is not None:
            raise ValueError(f"{type(self.solver).__name__} needs a set without equalities")

    def allowed_gap(self, value: Scalar) -> float:
        return self.tol * max(1, abs(float(value)))


class Past(NamedTuple):
    """What the earlier stages have left: their history (4, iterations), calls and best end."""

    history: np.ndarray = np.zeros((4, 0))
    calls: float = 0.0
    best: LoopState | None = None


@dataclasses.dataclass(frozen=True)
class Search:
    """The stage under way, and what came before it. Points are in the presolved coordinates.

    Attributes:
        run: The stage's loop, which alone changes as it goes.
        budget: The iterations that the stage may take.
        may_hand_over: Whether `method="auto"` has chosen Centroid, which another may then follow.
        anchor: The way from here to the best point is the next candidate for a ray.
        ray: In the user's coordinates, a recession direction of falling objective.
    """

    problem: Minimization
    stage: Stage
    past: Past
    task: Task
    run: Run
    budget: int
    may_hand_over: bool
    anchor: Array
    ray: Array | None = None

    @classmethod
    def begin(
        cls,
        problem: Minimization,
        deadline: Deadline | None,
        stage: Stage | None = None,
        past: Past | None = None,
    ) -> "Search":
        """By default the first stage. `OutOfTime` if an iteration would overrun `deadline`."""
        presolved, solver, past = problem.presolved, problem.solver, past or Past()
        assert presolved.body is not None
        start = presolved.point
        if stage is not None:
            solver, start = solver or METHODS[stage.method](), np.asarray(stage.start)
        objective = on_hull(problem.objective, presolved)
        solver, task = make_task(solver, objective, presolved.body, start, problem.layout, deadline)
        stage = stage or Stage(0, solver.name, start)
        ball = widened(task.artificial_bound, stage.widenings)
        task = task.replace(artificial_bound=ball, widenings=np.int32(stage.widenings))

        budget = solver.iteration_limit(len(start))
        if problem.max_iterations is not None:
            budget = min(problem.max_iterations - past.history.shape[1], np.iinfo(np.int32).max)
        may_hand_over = problem.solver is None and isinstance(solver, Centroid)
        limit = min(budget, _MOST_CUTS) if may_hand_over else budget
        rule = StoppingRule(np.float64(problem.tol), np.int32(limit), np.float64(problem.enough))
        key = jax.random.fold_in(problem.key, stage.number) if stage.number else problem.key
        run = Run(solver, task, rule, key)
        return cls(problem, stage, past, task, run, budget, may_hand_over, presolved.point)

    @property
    def history(self) -> np.ndarray:
        """The fields of `History` over all stages so far, (4, iterations)."""
        value, bound, seconds, calls = np.hstack([self.past.history, *self.run.history])
        calls[self.past.history.shape[1] :] += self.past.calls
        best = np.minimum.accumulate(value), np.maximum.accumulate(bound)
        return np.stack([*best, seconds, calls])

    def effort(self) -> Effort:
        method, calls = self.run.solver.name, self.past.calls + float(self.run.progress.calls)
        is_later = self.problem.solver is None and self.stage.number > 0
        took_over = is_later and method != choose(self.task).name
        return Effort(self.history, int(calls), method, took_over * self.past.history.shape[1])

    def best(self) -> LoopState:
        """The stage's state, with the best point and the best bound of all stages."""
        now, earlier = self.run.summary(), self.past.best
        if earlier is None:
            return now
        lowest = min(now, earlier, key=lambda each: float(each.value))
        proven = max(now, earlier, key=lambda each: float(each.lower_bound))
        was_estimated = earlier.stop == Stop.GAP_ESTIMATED
        if was_estimated and now.stop == Stop.NO_PROGRESS and self.confirms(now):
            now = now.replace(stop=earlier.stop, estimate=earlier.estimate)
        return now.replace(
            x=lowest.x, value=lowest.value, lower_bound=proven.lower_bound, dual=proven.dual
        )

    def refutes(self, now: LoopState) -> bool:
        """Whether `now` is below what the earlier stages took for the least possible value."""
        if (earlier := self.past.best) is None:
            return True
        least = max(earlier.estimate, earlier.value - self.problem.allowed_gap(earlier.value))
        return bool(now.value < least)

    def confirms(self, now: LoopState) -> bool:
        """Whether `now` has reached the earlier stages' value again, and gone no further."""
        if (earlier := self.past.best) is None or self.refutes(now):
            return False
        return bool(now.value <= earlier.value + self.problem.allowed_gap(earlier.value))
