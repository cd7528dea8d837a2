"""A last attempt at a lower bound, for an answer that the run itself could not prove.

The walks find centres of gravity. The bound needs a point near the barrier's own centre, which
many redundant constraints can push elsewhere, and it needs the dual to have an interior. Both are
mended here, for the bound alone: the answer stays the one that the walks found.
"""

import numpy as np

from jaxrcp.barrier import newton_iterates
from jaxrcp.core import Array
from jaxrcp.presolve.presolved import Degenerate, on_hull
from jaxrcp.presolve.recession import falling_line
from jaxrcp.presolve.reduce import presolve
from jaxrcp.presolve.relaxation import without_receding_constraints
from jaxrcp.runtime import Deadline, in_float64
from jaxrcp.solvers.loop import Linear, Task, dual_bound

# The point is centred below a cut that stands this share of the allowed gap above the answer.
_HEIGHT = 0.1
_CENTRED = 0.1


def late_bound(task: Task, x: Array, allowed: float, deadline: Deadline) -> float:
    """A proven bound, or `-inf`. It aims to come within `allowed` of the value at `x`."""
    objective = task.objective
    assert isinstance(objective, Linear)
    value, height = objective(x), _HEIGHT * allowed
    drift = x - task.x0
    x = np.asarray(x - drift * (height / max(2 * (objective(task.x0) - value), height)))
    try:
        relaxation = without_receding_constraints(task.body, objective.c, x, drift)
        presolved = presolve(relaxation, x, keep_lineality=False)
    except Degenerate:
        return -np.inf
    if presolved.body is None or falling_line(objective.c, presolved) is not None:
        return -np.inf
    reduced, best = on_hull(objective, presolved), -np.inf
    below = presolved.body & reduced.below(np.asarray(value + height))
    for now in newton_iterates(below, presolved.project(x)):
        best = max(best, in_float64(dual_bound, reduced, presolved.body, now.x, now.rounding)[0])
        if (now.trusted and now.decrement < _CENTRED) or value - best <= allowed or deadline.reason:
            break
    return float(best)
