"""Setting a problem before a solver: its start, first rounding and artificial bound."""

import itertools

import numpy as np

from jaxrcp.barrier import CENTRAL, first_rounding, newton_iterates
from jaxrcp.bodies import Ball, Body, Intersection, conic_parts
from jaxrcp.bodies.lmi.blocks import stored_for_hessians
from jaxrcp.optimize.first_step import would_overrun
from jaxrcp.optimize.methods import choose
from jaxrcp.presolve.presolved import OutOfTime
from jaxrcp.runtime import Deadline, DeviceLayout, in_float64
from jaxrcp.solvers.loop import Nonlinear, Objective, Solver, Task
from jaxrcp.solvers.loop.artificial_bound import bounding_ball

# A start is near a wall if a slack is below this fraction of its terms at `max(|x|, 1)`.
_NEAR = 1e-4
# The most Newton steps that move such a start away from the walls.
_CLEARING_STEPS = 10
# Where the barrier may be flat along a line, walls beyond this many norms of the start are ignored.
_LONGEST_AXIS = 1e7


def make_task(
    solver: Solver | None,
    objective: Objective,
    body: Body,
    x0: np.ndarray,
    layout: DeviceLayout,
    deadline: Deadline | None = None,
) -> tuple[Solver, Task]:
    """The configured solver, which is chosen here if it is `None`, and its task.

    `OutOfTime` says that the first iteration would end after the `deadline`.
    """
    body = Intersection(*map(stored_for_hessians, body.parts))
    task = Task(objective, body, x0, np.eye(len(x0)), None, layout)
    solver = choose(task) if solver is None else solver
    if deadline is not None and would_overrun(solver, task, deadline):
        raise OutOfTime(f"one iteration of {solver.name} would overrun the time limit")
    if task.has_barrier and not solver.needs_coordinates and _is_near_a_wall(body, x0):
        task = _clear_of_walls(task, deadline or Deadline())
    if (configured := solver.configure(task)).places_own_bound:
        return configured, task
    # For a function, presolve leaves the body's lines. Parts with a barrier may hold others.
    may_hold_lines = isinstance(objective, Nonlinear) and body.outer_ball() is None
    may_hold_lines |= "barrier" not in body.capabilities
    longest = _LONGEST_AXIS * max(1, float(np.linalg.norm(x0))) if may_hold_lines else np.inf
    rounding, extent = in_float64(first_rounding, body, task.x0, np.float64(longest))
    task = task.replace(rounding=rounding, artificial_bound=bounding_ball(body, task.x0, extent))
    return solver.configure(task), task


def _is_near_a_wall(body: Body, x: np.ndarray) -> bool:
    size = np.maximum(np.abs(x), 1)
    return not all(
        part.in_cone(np.asarray(part.slack(x)), _NEAR * part.magnitude(size))
        for part in conic_parts(body)
    )


def _clear_of_walls(task: Task, deadline: Deadline) -> Task:
    """The task from a point near its start but away from the walls, and rounded there.

    Scales are judged from the start. Next to a wall the set looks tiny, and a walk or an
    artificial bound would take it for that.
    """
    nearby = task.body & Ball(task.x0, max(1, float(np.linalg.norm(task.x0))))
    for now in itertools.islice(newton_iterates(nearby, np.asarray(task.x0)), _CLEARING_STEPS):
        task = task.replace(x0=now.x, rounding=now.rounding)
        if now.decrement < CENTRAL or deadline.reason:  # beside one wall it tends to 1
            break
    return task
