"""Rays: the evidence that a set, or an objective over it, is unbounded."""

from collections.abc import Iterator

import numpy as np

from jaxrcp.barrier.hessian import Barrier
from jaxrcp.bodies import Body, Polytope, rows
from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array
from jaxrcp.presolve import probes
from jaxrcp.presolve.affine_hull import loosening
from jaxrcp.presolve.lineality import find_lines
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.scaling import column_scales, unit_rows
from jaxrcp.runtime.compiling import in_float64

# A ray may be one only after each coefficient is changed by this share of itself.
_TOLERANCE = 1e-9
# A body known by membership alone is asked this many lengths of the direction out.
_FAR = 1e12
# Newton's method doubles the distance along a ray with each step.
_NEWTON_STEPS = 100


def as_ray(body: Body, x: np.ndarray, d: np.ndarray) -> Iterator[np.ndarray]:
    """Those of `d`, and of `d` without its smallest entries, along which `x` stays in `body`."""
    if not (np.isfinite(d).all() and d.any()):
        return
    size = np.abs(d) / np.abs(d).max()
    for floor in np.unique([size[size >= cutoff].min() for cutoff in (0, 1e-9, 1e-6, 1e-3)]):
        ray = np.where(size >= floor, d, 0)
        if all(_recedes(part, x, ray) for part in body.parts):
            yield ray / np.linalg.norm(ray)


def _recedes(part: Body, x: np.ndarray, d: np.ndarray) -> bool:
    if not probes.is_conic(part):
        return part.outer_ball() is None and bool(part.contains(x + _FAR * d))
    allowance = -_TOLERANCE * probes.magnitude(part, np.abs(d))
    return probes.in_cone(part, -probes.rate(part, d), allowance)


def find_ray(prepared: Presolved, c: np.ndarray | None = None) -> Array | None:
    """A direction along which `prepared.body` is unbounded and `c.d <= 0`, or `None`.

    Without a barrier nothing can be decided, and the answer is `None` too.
    """
    body = prepared.body
    if body is None or "barrier" not in body.capabilities:
        return None
    if prepared.source.outer_ball() is not None:
        return None
    if c is not None and c.any():
        body = body & rows(c[None], c[None] @ prepared.point + np.abs(c).max())
    if all(isinstance(part, Polytope) for part in body.parts):
        return _polytope_ray(np.vstack([probes.functionals(part) for part in body.parts]))
    return _escape(body, prepared.point)


def _polytope_ray(A: np.ndarray) -> np.ndarray | None:
    if (lines := find_lines(A)[1]).size:
        return lines[:, 0]
    scale = column_scales(A, np.zeros(len(A)))
    d, opens = loosening(unit_rows(A * scale, np.zeros(len(A)))[0], A[:0])
    return d * scale if opens.any() else None


def _escape(body: Body, start: np.ndarray) -> np.ndarray | None:
    """The barrier has a minimum just when the body is bounded; otherwise Newton's method leaves."""
    x, frame = start, np.eye(len(start))
    for _ in range(_NEWTON_STEPS):
        step, frame, decrement, trusted = in_float64(newton_step, body, x, frame)
        if trusted and decrement < 0.9:
            return None
        if not np.isfinite(step).all():
            break
        x = x + step
    longest = np.linalg.svd(frame)[0][:, 0] if np.isfinite(frame).all() else step
    return x - start if trusted else longest


def newton_step(body: Body, x: Array, frame: Array) -> tuple[Array, Array, Array, Array]:
    """A damped step to the barrier's minimum; the next frame; the decrement, and its trust."""
    barrier = Barrier.at(body, x, frame)
    gradient = barrier.adjoint(barrier.identity)
    step = -barrier.solve(gradient)
    moved = dot(frame, step) / (1 + 1 / barrier.reach(step))
    return moved, dot(frame, barrier.root), dot(-gradient, step) ** 0.5, barrier.trusted
