"""The one place that gives a `Status`. It weighs what has been found, and runs nothing."""

from typing import NamedTuple

import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Scalar
from jaxrcp.optimize.dual import CheckedBound, by_operand
from jaxrcp.presolve.presolved import Degenerate, EmptySet, IllConditioned, OutOfTime
from jaxrcp.runtime import Stopwatch
from jaxrcp.solvers.loop import History, Result, Status, Stop
from jaxrcp.solvers.loop.result import MESSAGES

_WITHOUT_POINT = {
    EmptySet: Status.INFEASIBLE,
    IllConditioned: Status.STALLED,
    OutOfTime: Status.LIMIT,
}
STILL_FALLING = "the objective still falls far from the start, but no ray shows it to be unbounded"
_CONSTANT = "the objective is constant on the set"
_NEAR_RAY = "the objective falls along a direction that is so nearly a ray that round-off decides"
_LEVEL = "the objective is level wherever it was tried; pass an x0 where it slopes"
_NO_DUAL = "the gap is proven on the face that holds the set, but no dual solution was found for it"
_FAILED_PROOF = (
    "the run's proof has failed its check on the data: the problem is too ill-conditioned"
)
_TOO_COARSE = "float64 cannot hold a feasible point nearer the optimum"
_FAR_OPTIMUM = (
    "the gap is closed within an artificial bound, which the run has had to move out; nothing "
    "shows that no better point lies beyond it, as the optimum may be at infinity"
)


class Effort(NamedTuple):
    """A search's history (4, iterations), its oracle calls, and the method that ran last.

    `handed_over_after` counts the iterations before another method took over, if one did.
    """

    history: np.ndarray = np.zeros((4, 0))
    calls: int = 0
    method: str = ""
    handed_over_after: int = 0


class Findings(NamedTuple):
    """All that decides the status of a problem that has a feasible point.

    Attributes:
        x, value: The best point, checked against the set, and the objective there.
        allowed_gap: The tolerance, at that value.
        checked, ray: The bound and the recession direction that have passed their checks.
        stop, estimate: Why the solver's loop ended, and its unproven guess at the optimum.
        has_barrier: Whether a proof must come with multipliers.
        closed_gap_at_first: Whether the bound closed the gap before `x` was moved inwards.
        is_bounded: Whether the set is known to be.
        leans_on_bound: Whether the estimate may rest on an artificial bound.
        is_between_floats: Whether the objective moves by more than the tolerance from `x` to a
            neighbouring float.
        is_level, is_unconfirmed: As in the last stage's `Outcome`.
        cut_off: Why a stage that was due did not run.
        interruption: The time limit, Ctrl-C or the callback, if one of them has struck.
    """

    x: np.ndarray
    value: float
    allowed_gap: float
    checked: CheckedBound = CheckedBound()
    ray: Array | None = None
    is_constant: bool = False
    falls_along_a_line: bool = False
    stop: Stop = Stop.NO_PROGRESS
    estimate: float = -np.inf
    has_barrier: bool = False
    closed_gap_at_first: bool = False
    is_bounded: bool = False
    leans_on_bound: bool = False
    is_between_floats: bool = False
    is_level: bool = False
    is_unconfirmed: bool = False
    cut_off: str = ""
    interruption: str | None = None
    is_called_off: bool = False
    effort: Effort = Effort()


def judge(found: Findings) -> tuple[Status, str]:
    """The first status whose evidence is at hand, with its reason."""
    checked, stop, allowed = found.checked, found.stop, found.allowed_gap
    is_proven = found.value - checked.bound <= allowed
    is_estimated = stop == Stop.GAP_ESTIMATED and found.value - found.estimate <= allowed
    claims_gap = stop in (Stop.GAP_PROVEN, Stop.GAP_ESTIMATED)
    claims_dual = claims_gap and found.has_barrier
    has_dual = checked.multipliers is not None or not found.has_barrier
    has_minimum = np.isfinite(checked.bound) or found.is_bounded or checked.is_near
    cases = [
        (found.ray is not None, Status.UNBOUNDED, ""),
        (found.falls_along_a_line, Status.STALLED, _NEAR_RAY),
        (found.is_constant, Status.OPTIMAL, _CONSTANT),
        (stop in (Stop.RUNNING, Stop.ITERATION_LIMIT), Status.LIMIT, found.interruption),
        (is_proven and has_dual, Status.OPTIMAL, ""),
        (found.is_called_off, Status.LIMIT, found.interruption),
        (is_proven, Status.CONVERGED, _NO_DUAL),
        (found.cut_off, Status.LIMIT, found.cut_off),
        (found.is_unconfirmed, Status.LIMIT, STILL_FALLING),
        (found.is_level, Status.STALLED, _LEVEL),
        (claims_dual and found.leans_on_bound, Status.STALLED, _FAR_OPTIMUM),
        (claims_dual and not has_minimum, Status.STALLED, _FAILED_PROOF),
        (is_estimated and not found.is_between_floats, Status.CONVERGED, ""),
        (stop == Stop.GAP_PROVEN and not found.closed_gap_at_first, Status.STALLED, _FAILED_PROOF),
        (claims_gap, Status.STALLED, _TOO_COARSE),
        (True, Status.STALLED, ""),
    ]
    status, note = next((status, note) for holds, status, note in cases if holds)
    return status, note or MESSAGES[status]


def result_of(found: Findings, body: Body, stopwatch: Stopwatch) -> Result:
    """The result for `body`, as the user has built it."""
    (status, note), checked, effort = judge(found), found.checked, found.effort
    if effort.handed_over_after:
        count = effort.handed_over_after
        note += f"; {effort.method} took over after {count} iterations had stalled"
    history = effort.history.copy()
    history[1] = np.minimum(history[1], checked.bound)
    history[1, -1:] = checked.bound
    return Result(
        x=found.x,
        value=-np.inf if status == Status.UNBOUNDED else found.value,
        lower_bound=checked.bound,
        status=status,
        iterations=history.shape[1],
        oracle_calls=effort.calls,
        history=History(*history),
        ray=found.ray,
        dual=by_operand(body, checked.multipliers),
        method=effort.method,
        seconds=stopwatch.seconds,
        compile_seconds=stopwatch.compile_seconds,
        _candidate=by_operand(body, checked.candidates),
        _note=note,
    )


def status_of(reason: Degenerate) -> Status:
    return _WITHOUT_POINT.get(type(reason), Status.NO_INTERIOR)


def without_point(reason: Degenerate, body: Body, stopwatch: Stopwatch) -> Result:
    """The result for a set of which no point was found."""
    is_empty = isinstance(reason, EmptySet)
    return Result(
        x=None,
        value=np.inf,
        lower_bound=np.inf if is_empty else -np.inf,
        status=status_of(reason),
        iterations=0,
        oracle_calls=0,
        history=History(*Effort().history),
        dual=by_operand(body, reason.multipliers),
        seconds=stopwatch.seconds,
        compile_seconds=stopwatch.compile_seconds,
        _note=str(reason),
    )


def of_point_search(stop: Scalar, is_resolution_given: bool) -> Status:
    """The status of `find_point`. Only the user can say that a set too small to find is empty."""
    too_small = Status.INFEASIBLE if is_resolution_given else Status.NO_INTERIOR
    known = {Stop.POINT_FOUND: Status.CONVERGED, Stop.NOTHING_TO_FIND: too_small}
    return known.get(Stop(int(stop)), Status.STALLED)


def through_dual(dual: Result, value: float, bound: float, tol: float) -> Status:
    """The status of a problem whose dual was solved, and gave this `value` and `bound` for it."""
    if dual.ray is not None:
        return Status.INFEASIBLE
    if value == np.inf:
        return Status.LIMIT if dual.status == Status.LIMIT else Status.NO_INTERIOR
    # The dual's own tolerance was relative to a value that lacks a constant term.
    is_too_wide = value - bound > 1.001 * tol * max(1, abs(value))
    return Status.STALLED if dual.status == Status.OPTIMAL and is_too_wide else dual.status
