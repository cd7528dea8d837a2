"""The one place that turns evidence into a `Status`, and a run into a verified `Result`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier import CompactDual
from jaxrcp.bodies import Ball, Body
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array, Scalar
from jaxrcp.optimize.dual import CheckedBound, Claim, by_operand, check
from jaxrcp.optimize.late_bound import best_evidence
from jaxrcp.optimize.search import Search
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.presolved import (
    Degenerate,
    EmptySet,
    IllConditioned,
    OutOfTime,
    Presolved,
    on_hull,
)
from jaxrcp.presolve.recession import descent_ray, falling_line
from jaxrcp.runtime import Deadline, in_float64
from jaxrcp.solvers.loop import (
    History,
    Linear,
    LoopState,
    Nonlinear,
    Objective,
    Result,
    Status,
    Stop,
)
from jaxrcp.solvers.loop.result import MESSAGES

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
_NO_DUAL = "the gap is proven on the face that holds the set, but no dual solution was found for it"
_FAILED_PROOF = (
    "the run's proof has failed its check on the data: the problem is too ill-conditioned"
)
_TOO_COARSE = "float64 cannot hold a feasible point nearer the optimum"
_FAR_OPTIMUM = (
    "the gap is closed within an artificial bound, which the run has had to move out; nothing "
    "shows that no better point lies beyond it, as the optimum may be at infinity"
)


def status_of(reason: Degenerate) -> Status:
    return _WITHOUT_POINT.get(type(reason), Status.NO_INTERIOR)


def without_point(reason: Degenerate, body: Body) -> Result:
    if not isinstance(reason, EmptySet):
        return _at_point(status_of(reason), None, np.inf, _note=str(reason))
    dual = by_operand(body, reason.multipliers)
    return _at_point(Status.INFEASIBLE, None, np.inf, np.inf, dual=dual, _note=str(reason))


def at_start(reason: OutOfTime, objective: Objective, presolved: Presolved) -> Result:
    x = presolved.lift(presolved.point)
    return _at_point(Status.LIMIT, x, _value(objective, x), _note=str(reason))


def of_claim(claim: EmptySet, multipliers: list[np.ndarray] | None) -> Degenerate:
    """What stands of the claim that a conic set is empty, given the certificate that was found."""
    if multipliers is None:
        reason = str(claim).removeprefix("the set is empty: ")
        return Degenerate(
            f"no point was found, and it seems that {reason}; but no certificate "
            "of that stands clear of round-off"
        )
    claim.multipliers = multipliers
    return claim


def of_phase_one(
    end: LoopState, unit: float, artificial_bound: Ball | None, is_conic: bool
) -> Degenerate:
    """Why phase I found no point. Its objective is the worst violation, in multiples of `unit`.

    For a conic set, `EmptySet` is only a claim, which `of_claim` settles.
    """
    text, least = "every point violates a constraint by", f"{end.value * unit:.3g}"
    if end.lower_bound > (0 if is_conic else FLAT):
        proof = "a dual bound" if is_conic else "the ellipsoid method"
        return EmptySet(
            f"the set is empty: {text} at least {end.lower_bound * unit:.3g}, as {proof} proves"
        )
    if end.estimate > _CONFIDENCE * max(end.value - end.estimate, FLAT):
        if is_conic:
            return EmptySet(f"the set is empty: {text} about {least}")
        where = (
            ""
            if artificial_bound is None
            else f" within {artificial_bound.radius:.3g} of the start"
        )
        return Degenerate(
            f"the set seems to be empty, which cannot be proven: {text} about {least}{where}"
        )
    return Degenerate(
        f"no interior point was found: the least violation reached is {least}. If the set is "
        "flat, state its equalities with Affine; otherwise pass an interior point as x0",
    )


def of_point_search(stop: Scalar, is_resolution_given: bool) -> Status:
    """The status of `find_point`. Only the user can say that a set too small to find is empty."""
    too_small = Status.INFEASIBLE if is_resolution_given else Status.NO_INTERIOR
    known = {Stop.POINT_FOUND: Status.CONVERGED, Stop.NOTHING_TO_FIND: too_small}
    return known.get(Stop(int(stop)), Status.STALLED)


def by_inspection(objective: Objective, presolved: Presolved, body: Body) -> Result | None:
    """The answer, where it takes no walk: the objective falls along a line, or is constant."""
    x = presolved.lift(presolved.point)
    value, note = _value(objective, x), "the objective is constant on the set"
    if not isinstance(objective, Linear):
        return (
            None
            if presolved.body is not None
            else _at_point(Status.OPTIMAL, x, value, value, _note=note)
        )
    if (line := falling_line(objective.c, presolved)) is not None:
        if (ray := descent_ray(presolved.source, objective, x, line)) is not None:
            return _at_point(Status.UNBOUNDED, x, -np.inf, ray=ray)
        note = (
            "the objective falls along a direction that is so nearly a ray that round-off decides"
        )
        return _at_point(Status.STALLED, x, value, _note=note)
    if presolved.body is not None and on_hull(objective, presolved).gradient(x).any():
        return None
    evidence = check(
        presolved, objective.c, Claim(CompactDual(x, x, np.zeros(()), np.zeros((len(x), 0))))
    )
    dual = by_operand(body, evidence.multipliers)
    return _at_point(Status.OPTIMAL, x, value, value, dual=dual, _candidate=dual, _note=note)


def _at_point(
    status: Status, x: np.ndarray | None, value: float, bound: float = -np.inf, **extra: Any
) -> Result:
    return Result(x, value, bound, status, 0, 0, History(*np.zeros((4, 0))), **extra)


def of_search(search: Search, body: Body, deadline: Deadline) -> Result:
    """The result of a run on `body`, as the user has built it."""
    end, history = search.ending(), search.history
    objective, presolved = search.objective, search.presolved
    allowed = search.tol * max(1, abs(float(end.value)))
    evidence = CheckedBound(float(end.lower_bound))
    if search.task.has_barrier and search.ray is None:
        evidence = best_evidence(
            search, end, deadline, lambda bound: bool(end.value - bound <= allowed)
        )

    floor = (
        evidence.bound
        if end.value - evidence.bound <= allowed
        else max(evidence.bound, float(end.estimate))
    )
    ceiling = floor + 0.999 * allowed if np.isfinite(floor) else end.value
    x = _verified(objective, presolved, end.x, search.task.x0, ceiling)
    # The search may have begun further inside than the user's start, and ended before passing it.
    x = min(x, presolved.lift(presolved.point), key=lambda point: _value(objective, point))
    value = _value(objective, x)
    if evidence.bound > value or search.ray is not None:
        evidence = CheckedBound()  # refuted
    status, note = _status(search, end, value, evidence, deadline)
    is_function = isinstance(objective, Nonlinear)
    if status == Status.CONVERGED and is_function and in_float64(_grain, objective, x) > allowed:
        status, note = Status.STALLED, _TOO_COARSE
    history[1] = np.minimum(history[1], evidence.bound)
    history[1, -1:] = evidence.bound
    if search.has_handed_over:
        note += (
            f"; {search.solver.name} took over after {search.past.shape[1]} iterations had stalled"
        )
    return Result(
        x=x,
        value=-np.inf if status == Status.UNBOUNDED else value,
        lower_bound=evidence.bound,
        status=status,
        iterations=history.shape[1],
        oracle_calls=int(search.past_calls + end.calls),
        history=History(*history),
        ray=search.ray,
        dual=by_operand(body, evidence.multipliers),
        method=search.solver.name,
        _candidate=by_operand(body, evidence.candidates),
        _note=note,
    )


def _status(
    search: Search, end: LoopState, value: float, evidence: CheckedBound, deadline: Deadline
) -> tuple[Status, str]:
    """The first status whose evidence is at hand, with its reason."""
    allowed, has_barrier = search.tol * max(1, abs(value)), search.task.has_barrier
    is_proven, is_estimated = value - evidence.bound <= allowed, value - end.estimate <= allowed
    is_bounded = np.isfinite(evidence.bound) or search.presolved.source.outer_ball() is not None
    has_ended = end.stop in (Stop.GAP_PROVEN, Stop.GAP_ESTIMATED)
    cases = [
        (search.ray is not None, Status.UNBOUNDED, ""),
        (end.stop in (Stop.RUNNING, Stop.ITERATION_LIMIT), Status.LIMIT, deadline.reason),
        (is_proven and (evidence.multipliers is not None or not has_barrier), Status.OPTIMAL, ""),
        (deadline.called_off, Status.LIMIT, deadline.reason),
        (is_proven, Status.CONVERGED, _NO_DUAL),
        (search.doubt, Status.LIMIT if search.is_cut_off else Status.STALLED, search.doubt),
        (has_ended and has_barrier and search.leans_on_bound, Status.STALLED, _FAR_OPTIMUM),
        (
            has_ended and has_barrier and not (is_bounded or evidence.is_near),
            Status.STALLED,
            _FAILED_PROOF,
        ),
        (end.stop == Stop.GAP_ESTIMATED and is_estimated, Status.CONVERGED, ""),
        (
            end.stop == Stop.GAP_PROVEN and end.value - evidence.bound > allowed,
            Status.STALLED,
            _FAILED_PROOF,
        ),
        (has_ended, Status.STALLED, _TOO_COARSE),
        (True, Status.STALLED, ""),
    ]
    status, note = next((status, note) for holds, status, note in cases if holds)
    return status, note or MESSAGES[status]


def _value(objective: Objective, x: np.ndarray) -> float:
    return float(
        objective(x)
        if isinstance(objective, Linear)
        else in_float64(Nonlinear.__call__, objective, x)
    )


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
