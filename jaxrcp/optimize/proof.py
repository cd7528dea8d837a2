"""What the end of a search proves: its point and its bound, checked on the user's own data."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier import CompactDual
from jaxrcp.barrier.hessian import degree_of
from jaxrcp.bodies import Body, conic_parts, is_conic
from jaxrcp.core import Array, Scalar, lifted
from jaxrcp.optimize.driver import Run
from jaxrcp.optimize.dual import CheckedBound, Claim, check
from jaxrcp.optimize.search import Ending
from jaxrcp.optimize.stage import Minimization, Search
from jaxrcp.optimize.start import make_task
from jaxrcp.optimize.verdict import Findings
from jaxrcp.presolve.clock import limited_by
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.presolved import Degenerate, Presolved, on_hull
from jaxrcp.presolve.recession import descent_ray, falling_line
from jaxrcp.presolve.reduce import presolve
from jaxrcp.presolve.relaxation import without_loosened, zero_cost_ray
from jaxrcp.runtime import Deadline, in_float64
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.loop import Linear, LoopState, Nonlinear, Objective, Stop, StoppingRule

# Fractions of the way back to the start, tried in turn until round-off cannot fault the point.
_RETREATS = np.append(0, np.geomspace(1e-15, 1, 31))


def at_start(problem: Minimization, cut_off: str = "") -> Findings:
    """What is known before the first iteration."""
    x = problem.presolved.lift(problem.presolved.point)
    value = _value(problem.objective, x)
    if isinstance(problem.objective, Nonlinear) and (np.shape(value) or not np.isfinite(value)):
        raise ValueError(f"c must return one finite number on the set, but gave {value} at {x}")
    return Findings(x, float(value), problem.allowed_gap(value), cut_off=cut_off)


def by_inspection(problem: Minimization) -> Findings | None:
    """The answer, where it takes no search: the objective falls along a line, or is constant."""
    objective, presolved, found = problem.objective, problem.presolved, at_start(problem)
    x, checked = found.x, CheckedBound(found.value)
    if isinstance(objective, Linear):
        if (line := falling_line(objective.c, presolved)) is not None:
            ray = descent_ray(presolved.source, objective, x, line)
            return found._replace(ray=ray, falls_along_a_line=True)
        if presolved.body is not None and on_hull(objective, presolved).gradient(x).any():
            return None
        weightless = Claim(CompactDual(x, x, np.zeros(()), np.zeros((len(x), 0))))
        multipliers = check(presolved, objective.c, weightless).multipliers
        checked = CheckedBound(found.value, multipliers, multipliers)
    elif presolved.body is not None:
        return None
    return found._replace(checked=checked, is_constant=True)


def prove(ending: Ending, deadline: Deadline) -> Findings:
    """Check the best point and the best bound of a search that has ended."""
    search, outcome, cut_off = ending
    problem, task, end = search.problem, search.task, search.best()
    objective, presolved = problem.objective, problem.presolved
    allowed = problem.allowed_gap(end.value)

    def closes_gap(bound: float) -> bool:
        return bool(end.value - bound <= allowed)

    checked = CheckedBound(float(end.lower_bound))
    if task.has_barrier and outcome.ray is None:
        checked = checked_bound(search, deadline, closes_gap)
    floor = checked.bound if closes_gap(checked.bound) else max(checked.bound, end.estimate)
    ceiling = floor + 0.999 * allowed if np.isfinite(floor) else end.value
    x = _verified(objective, presolved, end.x, task.x0, ceiling)
    # The search may have begun further inside than the user's start, and ended before passing it.
    x = min(x, presolved.lift(presolved.point), key=lambda point: _value(objective, point))
    value = float(_value(objective, x))
    if checked.bound > value or outcome.ray is not None:
        checked = CheckedBound()  # refuted

    is_estimated = end.stop == Stop.GAP_ESTIMATED and isinstance(objective, Nonlinear)
    return Findings(
        x,
        value,
        problem.allowed_gap(value),
        checked,
        outcome.ray,
        stop=Stop(int(end.stop)),
        estimate=float(end.estimate),
        has_barrier=task.has_barrier,
        closed_gap_at_first=closes_gap(checked.bound),
        is_bounded=presolved.source.outer_ball() is not None,
        leans_on_bound=not closes_gap(checked.bound) and _leans_on_bound(search),
        is_between_floats=bool(is_estimated and in_float64(_grain, objective, x) > allowed),
        is_level=outcome.is_level,
        cut_off=cut_off,
        is_unconfirmed=outcome.is_unconfirmed,
        interruption=deadline.reason,
        is_called_off=deadline.called_off,
        effort=search.effort(),
    )


def checked_bound(
    search: Search, deadline: Deadline, is_enough: Callable[[float], bool]
) -> CheckedBound:
    """What the search's dual solution proves; if that is too little, what a second solve does."""
    objective, presolved, end = search.problem.objective, search.problem.presolved, search.best()
    assert isinstance(objective, Linear)
    checked = CheckedBound()
    if end.dual.weight > 0:
        checked = check(presolved, objective.c, Claim.lifted(end.dual, presolved))
    is_cut_short = end.stop in (Stop.RUNNING, Stop.ITERATION_LIMIT) or deadline.reason
    if is_enough(checked.bound) or is_cut_short:
        return checked
    with contextlib.suppress(Degenerate), limited_by(deadline):
        if (claim := _second_solve(search, end, deadline)) is not None:
            second = check(presolved, objective.c, claim)
            return max(checked, second, key=lambda each: each.bound)
    return checked


def _second_solve(search: Search, end: LoopState, deadline: Deadline) -> Claim | None:
    """A dual solution from the interior-point method, for the bound alone.

    A bound needs a point near the barrier's centre, which many redundant constraints can push away
    from the centre of gravity that the walks find. It also needs the dual to have an interior, so
    the constraints that a ray of zero cost loosens are left out.
    """
    problem, task = search.problem, search.task
    objective, body, outer, ray = task.objective, task.body, problem.presolved, 0 * end.x
    assert isinstance(objective, Linear)
    if is_conic(body) and outer.source.outer_ball() is None:
        ray = zero_cost_ray(body, objective.c, end.x, end.x - task.x0)
        body = without_loosened(body, ray) if ray.any() else body
    if search.run.solver.name == InteriorPoint.name and not ray.any():
        return None  # it would repeat the search
    inner = presolve(body, np.asarray(task.x0), keep_lineality=not ray.any())
    if inner.body is None or falling_line(objective.c, inner) is not None:
        return None
    # The further along the path, the worse the slacks' condition, and the harder the check.
    solver = InteriorPoint(_least_gap=0.6 * problem.allowed_gap(end.value))
    reduced, start = on_hull(objective, inner), inner.project(np.asarray(task.x0))
    _, task = make_task(solver, reduced, inner.body, start, task.layout)
    limit = np.int32(solver.iteration_limit(len(start)))
    rule = StoppingRule(np.float64(0.7 * problem.tol), limit, np.float64(-np.inf))
    dual = Claim.lifted(Run(solver, task, rule, problem.key).finish(deadline).dual, inner).dual
    return Claim.lifted(dual, outer)._replace(ray=np.asarray(lifted(outer.basis, ray)))


def _leans_on_bound(search: Search) -> bool:
    """Whether an artificial bound has had to move out, so that an estimate may rest on it."""
    stage, half_space = search.stage, search.run.half_space
    if half_space is None:
        return stage.widenings > 0
    degree = in_float64(_degree, search.task.body, search.task.x0)
    return half_space.has_moved(degree) or stage.number > 0


def _degree(body: Body, x: Array) -> Array:
    return degree_of(body.localize(x, None), x)


def _value(objective: Objective, x: np.ndarray) -> Any:
    if isinstance(objective, Linear):
        return objective(x)
    return in_float64(Nonlinear.__call__, objective, x)


def _grain(objective: Objective, x: Array) -> Array:
    """The most that the objective changes from `x` to a neighbouring float. Chains freeze there."""
    steps = jnp.diag(jnp.spacing(x))
    changes = jnp.abs(jax.lax.map(objective, x + jnp.vstack([steps, -steps])) - objective(x))
    return jnp.where(jnp.isfinite(changes), changes, 0).max()


def _verified(
    objective: Objective, presolved: Presolved, y: Array, start: Array, ceiling: Scalar
) -> np.ndarray:
    """`y` for the user, moved inwards if need be; further, up to `ceiling`, to clear round-off."""
    first = None
    for share in _RETREATS:
        x = np.array(presolved.lift(y + share * (start - y)))
        if first is not None and _value(objective, x) > ceiling:
            break
        if feasible(presolved, x):
            if all(part.survives_round_off(x) for part in conic_parts(presolved.cleaned)):
                return x
            first = x if first is None else first
    return presolved.lift(presolved.point) if first is None else first
