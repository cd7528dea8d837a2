"""Recession directions: every claim that a set or an objective is unbounded is tested here."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxrcp.barrier import newton_iterates
from jaxrcp.bodies import Affine, Body, Conic, Polytope, conic_parts, rows
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import loosening
from jaxrcp.presolve.faces import idempotent, rates, restricted
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.scaling import column_scales, peaks, unit_rows
from jaxrcp.runtime import in_float64
from jaxrcp.solvers.loop import Linear, Nonlinear, Objective

# A direction is worth mending if it is a ray once each coefficient is changed by the first
# share of itself. It is accepted at the second, which is round-off.
_NEARLY, _TOLERANCE = 1e-6, 1e-13
_MENDINGS = 3
# A slope along a ray must stand out from its own terms by this share.
_FALLING = 1e-10
# A function is asked at these multiples of the way already come. By convexity, a set that holds
# them all holds the whole segment.
_LENGTHS = 10.0 ** np.arange(0, 101, 4)


def as_ray(body: Body, x: Array, d: Array) -> Iterator[np.ndarray]:
    """Directions near `d`, and about as long, along which `x` stays in `body` for ever."""
    if not (np.isfinite(d).all() and d.any()):
        return
    size = np.abs(d) / np.abs(d).max()
    for floor in np.unique(
        [size[size >= cutoff].min() for cutoff in (1e-300, 1e-12, 1e-9, 1e-6, 1e-3)]
    ):
        ray = np.where(size >= floor, d, 0)
        for _ in range(_MENDINGS + 1):
            if not (ray.any() and _cones_recede(body, ray, _NEARLY)):
                break
            if _cones_recede(body, ray, _TOLERANCE):
                others = [part for part in body.parts if not isinstance(part, Conic | Affine)]
                if all(_holds_far_out(part, x, ray) for part in others):
                    yield ray
                break
            ray = _mended(body, ray)


def _cones_recede(body: Body, d: np.ndarray, tolerance: float) -> bool:
    equalities = [rows(part.A, part.b) for part in body.parts if isinstance(part, Affine)]
    return all(
        part.in_cone(sign * np.asarray(part.rate(d)), -tolerance * part.magnitude(np.abs(d)))
        for parts, sign in ((conic_parts(body) + equalities, -1), (equalities, 1))
        for part in _constraining(parts)
    )


def _constraining(parts: Sequence[Conic]) -> list[Conic]:
    """Without the rows whose bound is infinite."""
    return [
        rows(part.A[part.b < np.inf], part.b[part.b < np.inf])
        if isinstance(part, Polytope)
        else part
        for part in parts
    ]


def _mended(body: Body, d: np.ndarray) -> np.ndarray:
    """A Newton step to make zero the eigenvalues of the slacks' rates that are nearly so.

    Each entry changes in proportion to itself, so that units do not matter.
    """
    directions = np.diag(d)[d != 0]
    equations = [directions @ part.A.T for part in body.parts if isinstance(part, Affine)]
    for part in _constraining(conic_parts(body)):
        face = idempotent(part, -np.asarray(part.rate(d)), _NEARLY * part.magnitude(np.abs(d)))
        if face.any():
            equations.append(
                restricted(part, rates(part, directions), face).reshape(len(directions), -1)
            )
    matrix = np.hstack([np.zeros((len(directions), 1)), *equations]).T
    matrix /= peaks(matrix, 1)[:, None]
    weights = 1 - np.linalg.lstsq(matrix, matrix.sum(1), rcond=_TOLERANCE / 10)[0]
    return np.where(np.abs(weights) > _NEARLY, weights, 0) @ directions


def _holds_far_out(part: Body, x: Array, d: np.ndarray) -> bool:
    return part.outer_ball() is None and all(part.contains(x + t * d) for t in _LENGTHS[::-1])


def descent_ray(body: Body, objective: Objective, x: Array, d: Array) -> np.ndarray | None:
    """A unit ray near `d` along which the objective falls from `x` without limit, if any."""
    for ray in as_ray(body, x, d):
        if isinstance(objective, Linear):
            falls = objective.c @ ray < -_FALLING * np.abs(objective.c) @ np.abs(ray)
        else:
            # A function must keep up at least a thousandth of its first slope, all the way.
            values = [
                in_float64(Nonlinear.__call__, objective, x + t * ray) for t in (0, *_LENGTHS)
            ]
            drops = values[0] - np.array(values[1:])
            falls = drops[0] > 0 and np.all(drops >= 1e-3 * drops[0] * _LENGTHS)
        if falls:
            return ray / np.linalg.norm(ray)
    return None


def falling_line(c: Array, presolved: Presolved) -> np.ndarray | None:
    """A unit direction along which the set holds whole lines and `c` falls, if there is one."""
    lineality, units = presolved.lineality, presolved.units
    terms = np.abs(c * units) @ (lineality != 0) * np.abs(lineality.T / units).max(1)
    slopes = c @ lineality / np.where(terms > 0, terms, 1)
    if not (falling := np.abs(slopes) > _FALLING).any():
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
    functionals = np.vstack([part.functionals() for part in conic_parts(presolved.cleaned)])
    functionals = functionals if presolved.basis is None else functionals @ presolved.basis
    if (lineality := find_lineality(functionals)[1]).size:
        return lineality[:, 0] * (-1 if c is not None and c @ lineality[:, 0] > 0 else 1)
    return _conic_ray(body, presolved.point)


def _polytope_ray(A: np.ndarray) -> np.ndarray | None:
    if (lineality := find_lineality(A)[1]).size:
        return lineality[:, 0]
    scale = column_scales(A, np.zeros(len(A)))
    d, opens = loosening(unit_rows(A * scale, np.zeros(len(A)))[0], A[:0])
    return d * scale if opens.any() else None


def _conic_ray(body: Body, start: np.ndarray) -> np.ndarray | None:
    """The barrier has a minimum just when the body is bounded; otherwise Newton's method leaves."""
    moved = axis = np.zeros_like(start)
    for now in newton_iterates(body, start):
        # A decrement below 1 proves that a self-concordant function has a minimum.
        if now.trusted and now.decrement < 0.9:
            return None
        if now.trusted:
            moved = now.x - start
        else:
            axis = np.linalg.svd(now.rounding)[0][:, 0]
    guesses = [d for d in (axis, -axis, moved) if d.any()]
    rays = (d for d in guesses if _cones_recede(body, d, _NEARLY))
    return next(rays, guesses[0] if guesses else None)
