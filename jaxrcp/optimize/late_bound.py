"""A last attempt at a lower bound, for an answer that the run itself could not prove.

The walks find centres of gravity. The bound needs a point near the barrier's own centre, which
many redundant constraints can push elsewhere, and it needs the dual to have an interior. Both are
mended here, for the bound alone: the answer stays the one that the walks found.
"""

import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core.pytree import Array
from jaxrcp.presolve.presolved import Degenerate, falling_line, on_hull
from jaxrcp.presolve.recession import newton_step
from jaxrcp.presolve.reduce import reduce
from jaxrcp.presolve.relaxation import without_escapes
from jaxrcp.runtime.compiling import in_float64
from jaxrcp.runtime.deadline import Deadline
from jaxrcp.solvers.loop import Linear, Task
from jaxrcp.solvers.loop.objective import dual_bound

_STEPS = 60
# The point is centred below a cut that stands this share of the allowed gap above the answer.
_HEIGHT = 0.1
_CENTRED = 0.1


def late_bound(task: Task, x: np.ndarray, allowed: float, watch: Deadline) -> float:
    """A proven bound, or `-inf`. It aims to come within `allowed` of the value at `x`."""
    objective = task.objective
    assert isinstance(objective, Linear)
    value, height = objective(x), _HEIGHT * allowed
    drift = x - task.x0
    x = x - drift * (height / max(2 * (objective(task.x0) - value), height))
    try:
        relaxation = without_escapes(task.body, objective.c, x, drift)
        prepared = reduce(relaxation, x, keep_lines=False)
    except Degenerate:
        return -np.inf
    if prepared.body is None or falling_line(objective.c, prepared) is not None:
        return -np.inf
    reduced, y, frame = on_hull(objective, prepared), prepared.project(x), np.eye(prepared.dim)
    best = -np.inf
    for _ in range(_STEPS):
        bound, step, frame, decrement, trusted = in_float64(
            _bound_and_step, reduced, prepared.body, np.asarray(value + height), y, frame
        )
        best, y = max(best, bound), y + step
        is_over = trusted and decrement < _CENTRED
        if is_over or value - best <= allowed or not np.isfinite(y).all() or watch.reason:
            break
    return float(best)


def _bound_and_step(objective: Linear, body: Body, level: Array, x: Array, frame: Array) -> tuple:
    bound, _ = dual_bound(objective, body, x, frame)
    return bound, *newton_step(body & objective.below(level), x, frame)
