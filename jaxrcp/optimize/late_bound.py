"""A last attempt at a lower bound, for an answer that the run itself could not prove.

The walks find centres of gravity. The bound needs a point near the barrier's own centre, which
many redundant constraints can push elsewhere, and it needs the dual to have an interior. Both are
mended here, for the bound alone: the answer stays the one that the walks found.
"""

import numpy as np

from jaxrcp.barrier.newton import newton_iterates
from jaxrcp.presolve.presolved import Degenerate, on_hull
from jaxrcp.presolve.recession import falling_line
from jaxrcp.presolve.reduce import reduce
from jaxrcp.presolve.relaxation import without_escapes
from jaxrcp.runtime.compiling import in_float64
from jaxrcp.runtime.deadline import Deadline
from jaxrcp.solvers.loop import Linear, Task, dual_bound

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
    reduced, best = on_hull(objective, prepared), -np.inf
    below = prepared.body & reduced.below(np.asarray(value + height))
    for now in newton_iterates(below, prepared.project(x)):
        best = max(best, in_float64(dual_bound, reduced, prepared.body, now.x, now.frame)[0])
        if (now.trusted and now.decrement < _CENTRED) or value - best <= allowed or watch.reason:
            break
    return float(best)
