"""Recession directions: every claim that a set or an objective is unbounded is tested here."""

from collections.abc import Iterator

import numpy as np

from jaxrcp.barrier import newton_iterates
from jaxrcp.bodies import Body, conic_parts, is_cone, is_equality, is_rows, rows
from jaxrcp.bodies.base.algebra import entry_axes
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import loosening
from jaxrcp.presolve.curvature import ROUND_OFF, Opening, slope_error
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.scaling import column_scales, peaks, unit_rows
from jaxrcp.runtime import in_float64
from jaxrcp.solvers.loop import Linear, Nonlinear, Objective

# A direction is corrected if a relative change of this size in the data would make it a ray. One
# Newton step then leaves about the square of that error, and a second one round-off.
_NEARLY = 1e-6
# The most Newton steps that correct one direction.
_MENDINGS = 3
# The least slope along a ray that counts as descent, relative to the slope's terms.
_FALLING = 1e-10
# The multiples of a ray at which a function or an oracle is evaluated. By convexity, a set that
# holds those points holds the whole segment.
_LENGTHS = 10.0 ** np.arange(0, 101, 4)


def as_ray(body: Body, x: Array, d: Array) -> Iterator[np.ndarray]:
    """Directions near `d`, and about as long, along which `x` stays in `body` for ever."""
    if not (np.isfinite(d).all() and d.any()):
        return
    size = np.abs(d) / np.abs(d).max()
    floors = [size[size >= cutoff].min() for cutoff in (1e-300, 1e-12, 1e-9, 1e-6, 1e-3)]
    for floor in np.unique(floors):
        ray = np.where(size >= floor, d, 0)
        for _ in range(_MENDINGS + 1):
            if not (ray.any() and _is_nearly_ray(body, ray)):
                break
            if _is_ray(body, ray):
                others = [part for part in body.parts if not (is_cone(part) or is_equality(part))]
                if all(_holds_far_out(part, x, ray) for part in others):
                    yield ray
                break
            ray = _mended(body, ray)


def _openings(body: Body, d: np.ndarray, tolerance: float = ROUND_OFF) -> list[Opening]:
    """Of the cones, and of each equality as two rows. Rows with an infinite bound are left out."""
    parts = [
        rows(part.A[part.b < np.inf], part.b[part.b < np.inf]) if is_rows(part) else part
        for part in conic_parts(body)
    ]
    for part in filter(is_equality, body.parts):
        parts += [rows(part.A, part.b), rows(-part.A, -part.b)]
    return [Opening.along(part, d, tolerance) for part in parts]


def _rough_openings(body: Body, d: np.ndarray) -> list[Opening]:
    return [opening.nearly(_NEARLY) for opening in _openings(body, d, _NEARLY)]


def _is_nearly_ray(body: Body, d: np.ndarray) -> bool:
    openings = _rough_openings(body, d)
    return all(part.in_cone(rate, -_NEARLY * terms) for part, rate, terms in openings)


def _is_ray(body: Body, d: np.ndarray) -> bool:
    return all(
        each.part.in_cone(each.rate, -ROUND_OFF * each.terms) and not each.unseen().any()
        for each in _openings(body, d)
    )


def _mended(body: Body, d: np.ndarray) -> np.ndarray:
    """A Newton step to make zero the entries and eigenvalues of the rates that are nearly so.

    Each entry of `d` changes in proportion to itself, so that units do not matter.
    """
    directions = np.diag(d)[d != 0]
    equations: list[Array] = [np.zeros((len(directions), 1))]
    for opening in _rough_openings(body, d):
        part, rate, terms = opening
        if not part.is_symmetric:
            continue
        vanishes = (rate == 0) | opening.unseen()
        face = part.algebra.idempotent(np.where(vanishes, 0, rate), _NEARLY * terms)
        if not face.any():
            continue
        each_rate = part.rates(directions)
        equations.append(each_rate[:, vanishes & (terms > 0)])
        if part.is_curved:
            on_face = part.algebra.sandwich(face, each_rate)
            # Scaled up below, an equation of nothing but round-off would rule out every direction.
            noise = ROUND_OFF / 10 * terms.max(entry_axes(rate), keepdims=True)
            equations.append(on_face[:, np.abs(on_face).max(0) > noise])
    matrix = np.hstack(equations).T
    matrix /= peaks(matrix, 1)[:, None]
    weights = 1 - np.linalg.lstsq(matrix, matrix.sum(1), rcond=ROUND_OFF / 10)[0]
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
        if falls and _outweighs_tilt(body, objective, x, ray):
            return ray / np.linalg.norm(ray)
    return None


def _outweighs_tilt(body: Body, objective: Objective, x: Array, ray: np.ndarray) -> bool:
    """Whether the objective also falls along the true ray, which may be tilted from this one."""
    is_linear = isinstance(objective, Linear)
    c = objective.gradient(x) if is_linear else in_float64(Nonlinear.gradient, objective, x + ray)
    error = slope_error(_openings(body, ray), np.asarray(c))
    return error == 0 or bool(c @ ray < -error)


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
    if all(map(is_rows, body.parts)):
        A = np.vstack([part.functionals() for part in conic_parts(body)])
        lineality = find_lineality(A)[1]
        return lineality[:, 0] if lineality.size else loosening_ray(A)
    functionals = np.vstack([part.functionals() for part in conic_parts(presolved.cleaned)])
    functionals = functionals if presolved.basis is None else functionals @ presolved.basis
    if (lineality := find_lineality(functionals)[1]).size:
        return lineality[:, 0] * (-1 if c is not None and c @ lineality[:, 0] > 0 else 1)
    return _conic_ray(body, presolved.point)


def loosening_ray(A: np.ndarray) -> np.ndarray | None:
    """A `d` with `A d <= 0` that is strict in as many rows as possible; `None` if in none."""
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
    rays = (d for d in guesses if _is_nearly_ray(body, d))
    return next(rays, guesses[0] if guesses else None)
