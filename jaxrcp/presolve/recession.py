"""Recession directions: every claim that a set or an objective is unbounded is tested here."""

from collections.abc import Iterator

import numpy as np

from jaxrcp.barrier import newton_iterates
from jaxrcp.bodies import Body, Conic, Polytope, conic_parts, rows
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import loosening
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.scaling import column_scales, unit_rows
from jaxrcp.runtime import in_float64
from jaxrcp.solvers.loop import Linear, Nonlinear, Objective

# A ray may be one only after each coefficient is changed by this share of itself.
_TOLERANCE = 1e-9
# A body known by membership alone is asked this many lengths of the direction out.
_FAR = 1e12
# A slope along a ray must stand out from its own terms by this share: more for a ray that a run
# has drifted along than for a line that elimination has found.
_FALLING, _LEVEL_ON_LINE = 1e-7, 1e-9


def as_ray(body: Body, x: Array, d: Array) -> Iterator[Array]:
    """Those of `d`, and of `d` without its smallest entries, along which `x` stays in `body`."""
    if not (np.isfinite(d).all() and d.any()):
        return
    size = np.abs(d) / np.abs(d).max()
    for floor in np.unique([size[size >= cutoff].min() for cutoff in (0, 1e-9, 1e-6, 1e-3)]):
        ray = np.where(size >= floor, d, 0)
        if all(_recedes(part, x, ray) for part in body.parts):
            yield ray / np.linalg.norm(ray)


def _recedes(part: Body, x: Array, d: Array) -> bool:
    if not isinstance(part, Conic):
        return part.outer_ball() is None and bool(part.contains(x + _FAR * d))
    allowance = -_TOLERANCE * part.magnitude(np.abs(d))
    return part.in_cone(-np.asarray(part.rate(d)), allowance)


def descent_ray(body: Body, objective: Objective, x: Array, d: Array, start: Array) -> Array | None:
    """`d` as a ray from `x` along which the objective falls without limit, if it is one."""
    for ray in as_ray(body, x, d):
        if isinstance(objective, Linear):
            falls = objective.c @ ray < -_FALLING * np.abs(objective.c) @ np.abs(ray)
        else:
            # A function must keep up its fall over twelve orders of magnitude.
            points = start, x, x + _FAR * np.linalg.norm(x - start) * ray
            first, near, far = (in_float64(Nonlinear.__call__, objective, p) for p in points)
            falls = near - far > 1e9 * (first - near) > 0
        if falls:
            return ray
    return None


def falling_line(c: Array, presolved: Presolved) -> np.ndarray | None:
    """A unit direction along which the set holds whole lines and `c` falls, if there is one."""
    lineality, units = presolved.lineality, presolved.units
    terms = np.abs(c * units) @ (lineality != 0) * np.abs(lineality.T / units).max(1)
    slopes = c @ lineality / np.where(terms > 0, terms, 1)
    if not (falling := np.abs(slopes) > _LEVEL_ON_LINE).any():
        return None
    ray = -lineality[:, falling] @ slopes[falling]
    return ray / np.linalg.norm(ray)


def find_ray(presolved: Presolved, c: Array | None = None) -> Array | None:
    """A direction along which `presolved.body` is unbounded and `c.d <= 0`, or `None`.

    Without a barrier nothing can be decided, and the answer is `None` too.
    """
    body = presolved.body
    if body is None or "barrier" not in body.capabilities:
        return None
    if presolved.source.outer_ball() is not None:
        return None
    if c is not None and c.any():
        body = body & rows(c[None], c[None] @ presolved.point + np.abs(c).max())
    if all(isinstance(part, Polytope) for part in body.parts):
        return _polytope_ray(np.vstack([part.functionals() for part in conic_parts(body)]))
    return _conic_ray(body, presolved.point)


def _polytope_ray(A: np.ndarray) -> np.ndarray | None:
    if (lineality := find_lineality(A)[1]).size:
        return lineality[:, 0]
    scale = column_scales(A, np.zeros(len(A)))
    d, opens = loosening(unit_rows(A * scale, np.zeros(len(A)))[0], A[:0])
    return d * scale if opens.any() else None


def _conic_ray(body: Body, start: np.ndarray) -> np.ndarray | None:
    """The barrier has a minimum just when the body is bounded; otherwise Newton's method leaves."""
    ray = None
    for now in newton_iterates(body, start):
        # A decrement below 1 proves that a self-concordant function has a minimum.
        if now.trusted and now.decrement < 0.9:
            return None
        ray = now.x - start if now.trusted else np.linalg.svd(now.rounding)[0][:, 0]
    return ray
