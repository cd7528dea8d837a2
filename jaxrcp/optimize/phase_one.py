"""Phase I: presolve a user's set, and find a point strictly inside it."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body, Intersection, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.base.relaxed import relax
from jaxrcp.core.arrays import is_traced
from jaxrcp.core.checks import as_array, as_key
from jaxrcp.core.limits import require_memory
from jaxrcp.core.pytree import Array, cast
from jaxrcp.optimize.driver import Run
from jaxrcp.optimize.point_search import locate
from jaxrcp.optimize.quick_start import nearby_point
from jaxrcp.optimize.start import make_task
from jaxrcp.optimize.verdict import FLAT, of_phase_one
from jaxrcp.presolve.feasibility import check_start, is_clear_inside
from jaxrcp.presolve.presolved import Degenerate, EmptySet, OutOfTime, Presolved
from jaxrcp.presolve.reduce import batched, reduce
from jaxrcp.runtime.compiling import in_float64
from jaxrcp.runtime.deadline import Deadline
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.loop import Linear, Status, Stop, StoppingRule

# Frames, Hessians, factors and their copies: so many n by n arrays are alive at once.
_SQUARE_ARRAYS = 16


def prepare(
    body: Body,
    key: Any = 0,
    x0: Any = None,
    keep_lines: bool = False,
    watch: Deadline | None = None,
) -> Presolved:
    """Remove equalities and lines, and find an interior point. Call it with x64 enabled.

    A start `x0` is used if it is interior and moved inside if it is on the boundary; outside, it
    is a `ValueError`. An empty set, or a flat one that cannot be reduced, raises `Degenerate`.
    """
    if is_traced(body):
        raise ValueError("body is traced: under jit or vmap, use a solver's solve method")
    require_memory(8.0 * _SQUARE_ARRAYS * body.dim**2, f"a problem in {body.dim} variables")
    body = _in_host_float64(body)
    guess = np.zeros(body.dim)
    if x0 is not None:
        guess = as_array(x0, "x0", (body.dim,))
        check_start(body, guess)
    prepared = reduce(body, guess, keep_lines)
    if (point := nearby_point(prepared)) is None:
        # The costly search comes last, and only on a set whose visible flatness is all removed.
        prepared, dim = reduce(body, guess, keep_lines, thorough=True), prepared.dim
        point = nearby_point(prepared) if prepared.dim < dim else None
    if point is None:
        point = auxiliary_point(prepared, as_key(key), watch or Deadline())
    return dataclasses.replace(prepared, point=point)


def _in_host_float64(body: Body) -> Body:
    def on_host(leaf: Any) -> Any:
        array = np.asarray(leaf)
        return array if array.dtype == np.float64 else cast(array, np.float64)

    return jax.tree.map(on_host, body)


def auxiliary_point(prepared: Presolved, key: Array, watch: Deadline) -> np.ndarray:
    """An interior point of `prepared.body`, or `Degenerate` with the reason why there is none."""
    assert prepared.body is not None
    y, n = prepared.point, prepared.dim
    met = [is_clear_inside(part, y) for part in prepared.body.parts]
    broken = [part for part, ok in zip(prepared.body.parts, met, strict=True) if not ok]
    if not all(map(_can_relax, broken)):
        return _localized(prepared.body, key, watch)
    loosened = relax(Intersection(*broken))
    gamma = _ample_gamma(loosened, y)
    floor = rows(-np.eye(n + 1)[-1:], np.array([gamma]))
    parts = zip(prepared.body.parts, met, strict=True)
    kept = [pull_back(part, np.zeros(n), np.eye(n, n + 1)) for part, ok in parts if ok]
    body = Intersection(floor, *batched([*loosened.parts, *kept]))

    objective = Linear(np.eye(n + 1)[-1] / gamma, np.zeros(()))
    solver, task = make_task(None, objective, body, np.append(y, gamma), DeviceLayout.on())
    goal = StoppingRule(np.float64(FLAT), np.int32(solver.iteration_limit(n + 1)), np.float64(0))
    end = Run(solver, task, goal, key).finish(watch)
    if end.value < 0 and prepared.cleaned.contains(prepared.lift(end.x[:-1])):
        return end.x[:-1]
    if end.stop == Stop.RUNNING:
        raise OutOfTime(f"{watch.reason} before a feasible point was found")
    raise of_phase_one(end, gamma, task.fence)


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


def _localized(body: Body, key: Array, watch: Deadline) -> np.ndarray:
    """A point of a body that cannot be loosened, by cutting a box down with its separating cuts."""
    if not any("separate" in part.capabilities for part in body.parts) or not body.outer_ball():
        raise Degenerate("no interior point is known; pass one as x0")
    found = locate(key, body, watch)
    if found.x is None:
        kind = EmptySet if found.status == Status.INFEASIBLE else Degenerate
        raise kind(f"no point of the set was found: {found.message}")
    return found.x
