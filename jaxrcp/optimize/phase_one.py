"""Phase I: presolve a user's set, and find a point strictly inside it."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrcp.barrier import CENTRAL, newton_iterates
from jaxrcp.bodies import Ball, Body, Intersection
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array, as_array, as_key, cast, is_traced
from jaxrcp.optimize.infeasibility import settled
from jaxrcp.optimize.point_search import locate
from jaxrcp.optimize.quick_start import along_identity, nearby_point
from jaxrcp.optimize.stage import Search
from jaxrcp.optimize.violation import FLAT, LeastViolation, curved_size
from jaxrcp.presolve.clock import limited_by, require_time
from jaxrcp.presolve.facial_reduction import on_face
from jaxrcp.presolve.feasibility import check_start, is_clear_inside
from jaxrcp.presolve.presolved import Degenerate, EmptySet, OutOfTime, Presolved
from jaxrcp.presolve.reduce import batched, presolve
from jaxrcp.runtime import Deadline
from jaxrcp.solvers.loop import Stop

# A least violation below this fraction of the first may be that of a flat set.
_NEARLY_FLAT = 1e-8
# An emptiness that is only estimated must exceed its own uncertainty by this factor.
_CONFIDENCE = 100
# A search by cuts that lowers the violation to this fraction may have run out of digits.
_GREAT_GAIN = 1e-4
# How often it may then start again from its best point, with the violation there as its unit.
_RESTARTS = 4


def prepare(
    body: Body,
    key: Any = 0,
    x0: Any = None,
    keep_lineality: bool = False,
    deadline: Deadline | None = None,
    by_qr: bool = False,
) -> Presolved:
    """Remove equalities and lines, and find an interior point. Call it with x64 enabled.

    A start `x0` is used if it is interior and moved inside if it is on the boundary; outside, it
    is a `ValueError`. An empty set, or a flat one that cannot be reduced, raises `Degenerate`.
    """
    if is_traced(body):
        raise ValueError("body is traced: under jit or vmap, use a solver's solve method")
    body = cast(jax.tree.map(np.asarray, body.refreshed()), np.float64)
    if x0 is not None:
        check_start(body, x0 := np.asarray(as_array(x0, "x0", (body.dim,))))
    key, deadline = as_key(key), deadline or Deadline()
    with limited_by(deadline):
        guess = along_identity(body) if x0 is None else x0
        guess = np.zeros(body.dim) if guess is None else guess
        try:
            return _with_interior_point(body, guess, keep_lineality, key, deadline, by_qr)
        except EmptySet as claim:
            raise settled(claim, body, key, deadline) from None


def _with_interior_point(
    body: Body,
    guess: np.ndarray,
    keep_lineality: bool,
    key: Array,
    deadline: Deadline,
    by_qr: bool,
) -> Presolved:
    presolved = presolve(body, guess, keep_lineality, by_qr=by_qr)
    if (point := nearby_point(presolved)) is None:
        # The costly search comes last, and only on a set whose visible flatness is all removed.
        presolved, dim = presolve(body, guess, keep_lineality, True, by_qr), presolved.dim
        point = nearby_point(presolved) if presolved.dim < dim else None
    is_reduced = False
    while point is None:
        try:
            point, presolved = phase_one(presolved, key, deadline)
            is_reduced = is_reduced or point is None
            point = nearby_point(presolved) if point is None else point
        except EmptySet:
            if is_reduced:  # the face may have been misjudged
                raise Degenerate(
                    "the set has no interior, and the face that holds it was not found"
                ) from None
            raise
    return dataclasses.replace(presolved, point=point)


def phase_one(
    presolved: Presolved, key: Array, deadline: Deadline, restarts: int = _RESTARTS
) -> tuple[np.ndarray | None, Presolved]:
    """An interior point of the set; or none, and the set reduced to a face; or `Degenerate`."""
    assert presolved.body is not None
    y = presolved.point
    met = [is_clear_inside(part, y) for part in presolved.body.parts]
    if all(met):
        # Eliminating equalities has made `y` clear of walls that it is within round-off of in the
        # user's coordinates. If it is inside there too, it will do: what follows centres it.
        if presolved.cleaned.contains(presolved.lift(y)):
            return y, presolved
        met = [False] * len(met)
    if not all(ok or _can_relax(part) for part, ok in zip(presolved.body.parts, met, strict=True)):
        return _localized(presolved.body, key, deadline), presolved

    least = LeastViolation.of(presolved.body, met, y)
    floor, *parts = least.body.parts
    body, has_barrier = Intersection(floor, *batched(parts)), "barrier" in least.body.capabilities
    enough = -FLAT if has_barrier else 0.0
    search = least.minimized(Presolved.as_given(body, least.start), enough, key, deadline)
    end = search.best()
    y = np.asarray(end.x[:-1])
    if end.value < enough and presolved.cleaned.contains(presolved.lift(y)):
        return y, presolved
    if end.stop == Stop.RUNNING:
        raise OutOfTime(f"{deadline.reason} before a feasible point was found")
    loose = Intersection(*(part for part, ok in zip(parts, met, strict=True) if not ok))
    if has_barrier and end.value < _NEARLY_FLAT and end.lower_bound < FLAT:
        loosening = max(
            2 * least.unit * max(abs(float(end.value)), FLAT), FLAT / 10 * curved_size(loose, end.x)
        )
        if reduced := on_face(presolved, _analytic_centre(body, y, loosening), loosening):
            return None, reduced
    is_rescalable = not has_barrier and "violations" in loose.capabilities
    if is_rescalable and restarts and 0 < end.value < _GREAT_GAIN and end.lower_bound <= FLAT:
        return phase_one(dataclasses.replace(presolved, point=y), key, deadline, restarts - 1)
    raise _why_no_point(search, least.unit)


def _why_no_point(search: Search, unit: float) -> Degenerate:
    """The search's objective is the worst violation, in multiples of `unit`."""
    end, is_conic, ball = search.best(), search.task.has_barrier, search.task.artificial_bound
    text, least = "every point violates a constraint by", f"{end.value * unit:.3g}"
    if end.lower_bound > (0 if is_conic else FLAT):
        proof = "a dual bound" if is_conic else "the ellipsoid method"
        return EmptySet(
            f"the set is empty: {text} at least {end.lower_bound * unit:.3g}, as {proof} proves"
        )
    if end.estimate > _CONFIDENCE * max(end.value - end.estimate, FLAT):
        if is_conic:
            return EmptySet(f"the set is empty: {text} about {least}")
        where = "" if ball is None else f" within {ball.radius:.3g} of the start"
        return Degenerate(
            f"the set seems to be empty, which cannot be proven: {text} about {least}{where}"
        )
    return Degenerate(
        f"no interior point was found: the least violation reached is {least}. If the set is "
        "flat, state its equalities with Affine; otherwise pass an interior point as x0",
    )


def _analytic_centre(loosened: Body, y: np.ndarray, loosening: float) -> np.ndarray:
    """Of the set at one loosening, near `y`. Only there is the face's error that small."""
    n = len(y)
    body = pull_back(loosened, np.append(np.zeros(n), loosening), np.eye(n + 1, n))
    last = np.inf
    for now in newton_iterates(body & Ball(y, max(1, float(np.linalg.norm(y)))), y):
        if last < CENTRAL and now.decrement > last / 2:  # round-off has taken over
            break
        require_time()
        y, last = now.x, now.decrement
    return y


def _can_relax(part: Body) -> bool:
    while hasattr(part, "lift"):
        part = part.body  # type: ignore[attr-defined]
    return "violations" in part.capabilities or part.inner_point() is not None


def _localized(body: Body, key: Array, deadline: Deadline) -> np.ndarray:
    """A point of a body that cannot be loosened, by cutting a box down with its separating cuts."""
    if not any("separate" in part.capabilities for part in body.parts) or not body.outer_ball():
        raise Degenerate("no interior point is known; pass one as x0")
    found = locate(key, body, deadline, finest=True)
    if found.x is None:
        raise (OutOfTime if deadline.reason else Degenerate)(
            f"no point of the set was found: {found.message}"
        )
    return found.x
