"""Phase I: presolve a user's set, and find a point strictly inside it."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body, Intersection, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.base.relaxed import relax
from jaxrcp.core import Array, as_array, as_key, cast, is_traced, require_memory
from jaxrcp.optimize.driver import Run
from jaxrcp.optimize.point_search import locate
from jaxrcp.optimize.quick_start import nearby_point
from jaxrcp.optimize.start import make_task
from jaxrcp.optimize.verdict import FLAT, of_phase_one
from jaxrcp.presolve.feasibility import check_start, is_clear_inside
from jaxrcp.presolve.presolved import Degenerate, EmptySet, OutOfTime, Presolved
from jaxrcp.presolve.reduce import batched, presolve
from jaxrcp.runtime import Deadline, DeviceLayout, in_float64
from jaxrcp.solvers.loop import Linear, Status, Stop, StoppingRule

# Roundings, Hessians, factors and their copies: so many n by n arrays are alive at once.
_SQUARE_ARRAYS = 16


def prepare(
    body: Body,
    key: Any = 0,
    x0: Any = None,
    keep_lineality: bool = False,
    deadline: Deadline | None = None,
) -> Presolved:
    """Remove equalities and lines, and find an interior point. Call it with x64 enabled.

    A start `x0` is used if it is interior and moved inside if it is on the boundary; outside, it
    is a `ValueError`. An empty set, or a flat one that cannot be reduced, raises `Degenerate`.
    """
    if is_traced(body):
        raise ValueError("body is traced: under jit or vmap, use a solver's solve method")
    require_memory(8.0 * _SQUARE_ARRAYS * body.dim**2, f"a problem in {body.dim} variables")
    body = cast(jax.tree.map(np.asarray, body), np.float64)
    guess = np.zeros(body.dim)
    if x0 is not None:
        guess = np.asarray(as_array(x0, "x0", (body.dim,)))
        check_start(body, guess)
    presolved = presolve(body, guess, keep_lineality)
    if (point := nearby_point(presolved)) is None:
        # The costly search comes last, and only on a set whose visible flatness is all removed.
        presolved, dim = presolve(body, guess, keep_lineality, thorough=True), presolved.dim
        point = nearby_point(presolved) if presolved.dim < dim else None
    if point is None:
        point = phase_one(presolved, as_key(key), deadline or Deadline())
    return dataclasses.replace(presolved, point=point)


def phase_one(presolved: Presolved, key: Array, deadline: Deadline) -> np.ndarray:
    """An interior point of `presolved.body`, or `Degenerate` with the reason why there is none."""
    assert presolved.body is not None
    y, n = presolved.point, presolved.dim
    met = [is_clear_inside(part, y) for part in presolved.body.parts]
    broken = [part for part, ok in zip(presolved.body.parts, met, strict=True) if not ok]
    if not all(map(_can_relax, broken)):
        return _localized(presolved.body, key, deadline)
    loosened = relax(Intersection(*broken))
    gamma = _ample_gamma(loosened, y)
    floor = rows(-np.eye(n + 1)[-1:], np.array([gamma]))
    parts = zip(presolved.body.parts, met, strict=True)
    kept = [pull_back(part, np.zeros(n), np.eye(n, n + 1)) for part, ok in parts if ok]
    body = Intersection(floor, *batched([*loosened.parts, *kept]))

    objective = Linear(np.eye(n + 1)[-1] / gamma, np.zeros(()))
    solver, task = make_task(None, objective, body, np.append(y, gamma), DeviceLayout.on())
    rule = StoppingRule(np.float64(FLAT), np.int32(solver.iteration_limit(n + 1)), np.float64(0))
    end = Run(solver, task, rule, key).finish(deadline)
    if end.value < 0 and presolved.cleaned.contains(presolved.lift(end.x[:-1])):
        return np.asarray(end.x[:-1])
    if end.stop == Stop.RUNNING:
        raise OutOfTime(f"{deadline.reason} before a feasible point was found")
    raise of_phase_one(end, gamma, task.artificial_bound)


def _can_relax(part: Body) -> bool:
    while hasattr(part, "lift"):
        part = part.body  # type: ignore[attr-defined]
    return "violations" in part.capabilities or part.inner_point() is not None


def _ample_gamma(loosened: Body, y: np.ndarray) -> float:
    """A loosening that leaves `y` well inside."""
    worst = 0.0
    if "violations" in loosened.capabilities:
        worst = float(np.max(in_float64(_violations, loosened, np.append(y, 0))))
    gamma = worst if worst > 1e-100 else 1.0
    while not loosened.contains(np.append(y, 1.5 * gamma)):
        if not (gamma := 4 * gamma) < 1e100:
            raise Degenerate("no interior point was found; pass one as x0")
    return 2 * gamma


def _violations(body: Body, x: Array) -> Array:
    return body.violations(x)


def _localized(body: Body, key: Array, deadline: Deadline) -> np.ndarray:
    """A point of a body that cannot be loosened, by cutting a box down with its separating cuts."""
    if not any("separate" in part.capabilities for part in body.parts) or not body.outer_ball():
        raise Degenerate("no interior point is known; pass one as x0")
    found = locate(key, body, deadline)
    if found.x is None:
        kind = EmptySet if found.status == Status.INFEASIBLE else Degenerate
        raise kind(f"no point of the set was found: {found.message}")
    return found.x
