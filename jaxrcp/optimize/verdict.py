"""The one place that turns evidence into a `Status`, and a run into a verified `Result`."""

from typing import Any

import numpy as np

from jaxrcp.barrier import DualPoint
from jaxrcp.bodies import Ball
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array, Scalar
from jaxrcp.optimize.late_bound import late_bound
from jaxrcp.optimize.widening import WideningSearch
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.presolved import (
    Degenerate,
    EmptySet,
    IllConditioned,
    OutOfTime,
    Presolved,
    on_hull,
)
from jaxrcp.presolve.recession import falling_line
from jaxrcp.runtime import Deadline, in_float64
from jaxrcp.solvers.loop import History, Linear, LoopState, Objective, Result, Status, Stop

# Shares of the way back to the start, tried in turn until round-off cannot fault the point.
_RETREATS = np.append(0, np.geomspace(1e-15, 1, 31))
# A set whose least violation is zero to this share of the first is taken to be flat.
FLAT = 1e-11

# An emptiness that is only estimated must exceed its own uncertainty by this factor.
_CONFIDENCE = 100

_WITHOUT_POINT = {
    EmptySet: Status.INFEASIBLE,
    IllConditioned: Status.STALLED,
    OutOfTime: Status.LIMIT,
}


def status_of(reason: Degenerate) -> Status:
    return _WITHOUT_POINT.get(type(reason), Status.NO_INTERIOR)


def without_point(reason: Degenerate) -> Result:
    bound = np.inf if isinstance(reason, EmptySet) else -np.inf
    return _at_point(status_of(reason), None, np.inf, bound, _note=str(reason))


def of_phase_one(end: LoopState, unit: float, artificial_bound: Ball | None) -> Degenerate:
    """Why phase I found no point. Its objective is the worst violation, in multiples of `unit`."""
    text = "the set is empty: every point violates a constraint by"
    if end.lower_bound > 0:
        return EmptySet(f"{text} at least {end.lower_bound * unit:.3g}, as a dual bound proves")
    if end.estimate > _CONFIDENCE * max(end.value - end.estimate, FLAT):
        where = (
            ""
            if artificial_bound is None
            else f" within {artificial_bound.radius:.3g} of the start"
        )
        return EmptySet(f"{text} about {end.value * unit:.3g}, by a search{where}")
    return Degenerate(
        f"the set has no interior: the least violation found is {end.value * unit:.3g}. If it is "
        "flat, state its equalities with Affine; otherwise pass an interior point as x0",
    )


def of_point_search(stop: Scalar) -> Status:
    """The status of `find_point`."""
    known = {Stop.POINT_FOUND: Status.CONVERGED, Stop.NOTHING_TO_FIND: Status.INFEASIBLE}
    return known.get(Stop(int(stop)), Status.STALLED)


def by_inspection(objective: Objective, presolved: Presolved) -> Result | None:
    """The answer, where it takes no walk: the objective falls along a line, or is constant."""
    x = presolved.lift(presolved.point)
    if isinstance(objective, Linear) and (ray := falling_line(objective.c, presolved)) is not None:
        return _at_point(Status.UNBOUNDED, x, -np.inf, ray=ray)
    is_linear = isinstance(reduced := on_hull(objective, presolved), Linear)
    if presolved.body is not None and (not is_linear or reduced.gradient(x).any()):
        return None
    value, note = _value(objective, x), "the objective is constant on the set"
    return _at_point(Status.OPTIMAL, x, value, value, _note=note)


def _at_point(
    status: Status, x: np.ndarray | None, value: float, bound: float = -np.inf, **extra: Any
) -> Result:
    return Result(x, value, bound, status, 0, 0, History(np.zeros(0), np.zeros(0)), **extra)


def of_search(
    search: WideningSearch, objective: Objective, presolved: Presolved, deadline: Deadline
) -> Result:
    end, history = search.run.summary(), search.history
    status, note = Status.LIMIT, deadline.reason or ""
    if search.ray is not None:
        status, note = Status.UNBOUNDED, ""
    elif end.stop != Stop.RUNNING and not search.is_cut_off:
        status, note = Status(int(end.stop)), ""
    elif search.is_cut_off:
        note = "the objective still falls far from the start, but no ray shows it to be unbounded"

    bound = float(history[1, -1]) if history.size else -np.inf
    allowed = search.tol * max(1, abs(float(end.value)))
    if status in (Status.CONVERGED, Status.STALLED) and search.task.has_barrier:
        if end.value - bound > allowed:
            bound = max(bound, late_bound(search.task, end.x, allowed, deadline))
        history[1, -1] = bound
        status = Status.OPTIMAL if end.value - bound <= allowed else status
    floor = bound if status == Status.OPTIMAL else max(bound, float(end.estimate))
    ceiling = floor + allowed if np.isfinite(floor) else end.value
    x = _verified(objective, presolved, end.x, search.task.x0, ceiling)
    # The search may have begun further inside than the user's start, and ended before passing it.
    x = min(x, presolved.lift(presolved.point), key=lambda point: _value(objective, point))
    value = _value(objective, x)
    if status in (Status.OPTIMAL, Status.CONVERGED) and value - floor > 1.001 * allowed:
        status, note = Status.STALLED, "float64 cannot hold a feasible point nearer the optimum"

    ray = dual = None
    if status == Status.UNBOUNDED:
        ray = end.ray if search.ray is None else search.ray
        ray = ray if presolved.basis is None else presolved.basis @ ray
        value, ray = -np.inf, ray / np.linalg.norm(ray)
    elif end.dual.weight > 0:
        lift = presolved.lift
        dual = DualPoint(lift(end.dual.point), lift(end.dual.reflected), end.dual.weight)
    return Result(
        x=x,
        value=value,
        lower_bound=min(bound, value),
        status=status,
        iterations=history.shape[1],
        oracle_calls=int(search.past_calls + end.calls),
        history=History(*history),
        ray=ray,
        _dual=dual,
        _note=note,
    )


def _value(objective: Objective, x: np.ndarray) -> float:
    return float(objective(x) if isinstance(objective, Linear) else in_float64(objective.fn, x))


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
            if _is_clear(presolved, x):
                return x
            first = x if first is None else first
    return presolved.lift(presolved.point) if first is None else first


def _is_clear(presolved: Presolved, x: np.ndarray) -> bool:
    """Whether an eigenvalue solver, whose errors go with the norm, also finds `x` inside."""
    for part in presolved.cleaned.parts:
        if isinstance(part, LMI):
            values = np.linalg.eigvalsh(np.asarray(part.slack(x)))
            if values[:, 0].min() <= 4 * np.finfo(float).eps * values.max():
                return False
    return True
