"""Phase I: presolve a user's set, and find a point strictly inside it."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier import CENTRAL, newton_iterates
from jaxrcp.bodies import Affine, Ball, Body, Conic, Intersection, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.base.relaxed import relax
from jaxrcp.core import Array, as_array, as_key, cast, is_traced
from jaxrcp.optimize.infeasibility import certificate
from jaxrcp.optimize.point_search import locate
from jaxrcp.optimize.quick_start import along_identity, nearby_point
from jaxrcp.optimize.search import Search
from jaxrcp.optimize.start import ample_loosening, curved_size
from jaxrcp.optimize.verdict import FLAT, of_claim, of_phase_one
from jaxrcp.presolve.facial_reduction import on_face
from jaxrcp.presolve.feasibility import check_start, is_clear_inside
from jaxrcp.presolve.presolved import Degenerate, EmptySet, OutOfTime, Presolved
from jaxrcp.presolve.reduce import batched, presolve
from jaxrcp.runtime import Deadline, DeviceLayout, in_float64
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.loop import Linear, Stop

# A least violation below this share of the first may be that of a flat set.
_NEARLY_FLAT = 1e-8
# A search by cuts or walks that gets the violation below this share of the first may have run out
# of digits, and is restarted from its best point so many times.
_GREAT_GAIN, _RESTARTS = 1e-4, 4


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
    guess = np.zeros(body.dim)
    if x0 is not None:
        guess = np.asarray(as_array(x0, "x0", (body.dim,)))
        check_start(body, guess)
    elif (inside := along_identity(body)) is not None:
        guess = inside
    key, deadline = as_key(key), deadline or Deadline()
    try:
        return _with_interior_point(body, guess, keep_lineality, key, deadline, by_qr)
    except EmptySet as claim:
        cones = [part for part in body.parts if isinstance(part, Conic | Affine)]
        if claim.rows is None and len(cones) < len(body.parts):
            raise
        verdict = of_claim(claim, certificate(Intersection(*cones), claim, key, deadline))
        # Multipliers for only some of the parts would be of no use to anyone.
        claim.multipliers = claim.multipliers if len(cones) == len(body.parts) else None
        raise verdict from None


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
    y, n = presolved.point, presolved.dim
    met = [is_clear_inside(part, y) for part in presolved.body.parts]
    if all(met):
        # Eliminating equalities has made `y` clear of walls that it is within round-off of in the
        # user's coordinates. If it is inside there too, it will do: what follows centres it.
        if presolved.cleaned.contains(presolved.lift(y)):
            return y, presolved
        met = [False] * len(met)
    broken = [part for part, ok in zip(presolved.body.parts, met, strict=True) if not ok]
    if not all(map(_can_relax, broken)):
        return _localized(presolved.body, key, deadline), presolved
    loosened = relax(Intersection(*broken))
    gamma = ample_loosening(loosened, y)
    unit = gamma
    if "violations" in loosened.capabilities and "barrier" not in presolved.body.capabilities:
        # Without a barrier nothing rounds the start, so the loosening is measured as a distance.
        slope = float(in_float64(_slope, loosened, np.append(y, 0)))
        if 0 < slope < np.inf and 0 < gamma / slope < np.inf:
            scales = np.diag(np.append(np.ones(n), slope))
            loosened, gamma = pull_back(loosened, np.zeros(n + 1), scales), gamma / slope
    floor = rows(-np.eye(n + 1)[-1:], np.array([gamma]))
    parts = zip(presolved.body.parts, met, strict=True)
    kept = [pull_back(part, np.zeros(n), np.eye(n, n + 1)) for part, ok in parts if ok]
    body = Intersection(floor, *batched([*loosened.parts, *kept]))

    has_barrier = "barrier" in body.capabilities
    objective, start = Linear(np.eye(n + 1)[-1] / gamma, np.zeros(())), np.append(y, gamma)
    problem = Presolved.as_given(body, start)
    search = Search(
        InteriorPoint() if has_barrier else None,
        objective,
        problem,
        DeviceLayout.on(),
        key,
        FLAT,
        None,
        enough=-FLAT * has_barrier,
        deadline=deadline,
    )
    search.begin()
    for _ in search.rounds(deadline):
        pass
    end = search.ending()
    if end.value < (-FLAT if has_barrier else 0) and presolved.cleaned.contains(
        presolved.lift(end.x[:-1])
    ):
        return np.asarray(end.x[:-1]), presolved
    if end.stop == Stop.RUNNING:
        raise OutOfTime(f"{deadline.reason} before a feasible point was found")
    if has_barrier and end.value < _NEARLY_FLAT and end.lower_bound < FLAT:
        loosening = max(
            2 * gamma * max(abs(float(end.value)), FLAT), FLAT / 10 * curved_size(loosened, end.x)
        )
        if reduced := on_face(presolved, _analytic_centre(body, end.x, loosening), loosening):
            return None, reduced
    if not has_barrier and restarts and 0 < end.value < _GREAT_GAIN and end.lower_bound <= FLAT:
        nearer = dataclasses.replace(presolved, point=np.asarray(end.x[:-1]))
        return phase_one(nearer, key, deadline, restarts - 1)
    raise of_phase_one(end, unit, search.run.task.artificial_bound, has_barrier)


def _slope(loosened: Body, point: Array) -> Array:
    """How fast the worst violation changes with the set's own coordinates."""
    return jnp.abs(jax.grad(lambda point: loosened.violations(point).max())(point)[:-1]).max()


def _analytic_centre(loosened: Body, start: Array, loosening: float) -> np.ndarray:
    """Of the set at one loosening, near `start`. Only there is the face's error that small."""
    n, y = len(start) - 1, np.asarray(start[:-1])
    body = pull_back(loosened, np.append(np.zeros(n), loosening), np.eye(n + 1, n))
    last = np.inf
    for now in newton_iterates(body & Ball(y, max(1, float(np.linalg.norm(y)))), y):
        if last < CENTRAL and now.decrement > last / 2:  # round-off has taken over
            break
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
