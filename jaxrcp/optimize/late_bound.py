"""A last attempt at a lower bound, for an answer that the run itself could not prove.

The walks find centres of gravity. The bound needs a point near the barrier's own centre, which
many redundant constraints can push elsewhere, and it needs the dual to have an interior. Both are
mended here, for the bound alone: the answer stays the one that the run found.
"""

from collections.abc import Callable

import numpy as np

from jaxrcp.bodies import is_conic
from jaxrcp.core import Array, lifted
from jaxrcp.optimize.driver import Run
from jaxrcp.optimize.dual import CheckedBound, Claim, check
from jaxrcp.optimize.search import Search
from jaxrcp.optimize.start import make_task
from jaxrcp.presolve.presolved import Degenerate, on_hull
from jaxrcp.presolve.recession import falling_line
from jaxrcp.presolve.reduce import presolve
from jaxrcp.presolve.relaxation import without_loosened, zero_cost_ray
from jaxrcp.runtime import Deadline
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.loop import Linear, LoopState, Stop, StoppingRule


def _late_proof(search: Search, x: Array, deadline: Deadline) -> Claim | None:
    """A dual solution from the interior-point method, on what no ray of zero cost loosens."""
    task, outer = search.task, search.presolved
    objective, body, ray = task.objective, task.body, np.zeros(len(x))
    assert isinstance(objective, Linear)
    try:
        may_have_rays = is_conic(body) and outer.source.outer_ball() is None
        if may_have_rays and (ray := zero_cost_ray(body, objective.c, x, x - task.x0)).any():
            body = without_loosened(body, ray)
        if isinstance(search.solver, InteriorPoint) and not ray.any():
            return None
        inner = presolve(body, np.asarray(task.x0), keep_lineality=not ray.any())
    except Degenerate:
        return None
    if inner.body is None or falling_line(objective.c, inner) is not None:
        return None
    reduced, start = on_hull(objective, inner), inner.project(np.asarray(task.x0))
    # The further along the path, the worse the slacks' condition, and the harder the check.
    allowed = search.tol * max(1, abs(float(objective(x))))
    solver, task = make_task(
        InteriorPoint(_least_gap=0.6 * allowed),
        reduced,
        inner.body,
        start,
        task.layout,
        search.stage.is_dense,
    )
    rule = StoppingRule(
        np.float64(0.7 * search.tol), np.int32(solver.iteration_limit(len(x))), np.float64(-np.inf)
    )
    dual = Claim.lifted(Run(solver, task, rule, search.key).finish(deadline).dual, inner).dual
    return Claim.lifted(dual, outer)._replace(ray=np.asarray(lifted(outer.basis, ray)))


def best_evidence(
    search: Search, end: LoopState, deadline: Deadline, is_enough: Callable[[float], bool]
) -> CheckedBound:
    """The checked bound of a finished run, or of a late proof if that is wanted and is better."""
    objective = search.objective
    assert isinstance(objective, Linear)
    evidence, presolved = CheckedBound(), search.presolved
    if end.dual.weight > 0:
        evidence = check(presolved, objective.c, Claim.lifted(end.dual, presolved))
    is_cut_short = end.stop in (Stop.RUNNING, Stop.ITERATION_LIMIT) or deadline.reason
    if not (is_enough(evidence.bound) or is_cut_short) and (
        proof := _late_proof(search, end.x, deadline)
    ):
        evidence = max(evidence, check(presolved, objective.c, proof), key=lambda each: each.bound)
    return evidence
