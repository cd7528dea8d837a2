"""Dropping the constraints that a recession direction of zero cost loosens.

Such constraints have zero weight in every dual solution, so no dual solution is strictly inside
its cone, and round-off leaves each candidate unproven. Dropping them keeps the optimal value, and
whatever is dropped, a bound on what remains is a bound on the problem.
"""

import numpy as np

from jaxrcp.bodies import Body, Conic, Intersection, conic_parts
from jaxrcp.bodies.base.algebra import entry_axes
from jaxrcp.bodies.base.conic import STILL
from jaxrcp.core import Array
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.recession import as_ray, loosening_ray

# The most variables of zero cost that are tried as rays, those that moved furthest first.
_SUSPECTS = 8


def zero_cost_ray(body: Body, c: Array, x: Array, drift: Array) -> np.ndarray:
    """A ray of a conic body along which the cost is level, and which loosens as much as it can.

    It is the sum of those along single variables, and of one that changes only linear rows and the
    diagonals of dense LMIs. Other rays are missed; with none, the answer is zero.
    """
    total, free = _diagonal_ray(body, c), np.flatnonzero(c == 0)
    for index in free[np.argsort(-np.abs(drift[free]))[:_SUSPECTS]]:
        axis = np.eye(1, len(x), index)[0] * drift[index]
        total += next(as_ray(body, x, axis), 0)
    return total


def loosened_face(part: Conic, ray: np.ndarray) -> np.ndarray:
    """The idempotent of what `ray` loosens; zero for a cone that has no Jordan algebra."""
    rate = np.asarray(part.rate(ray))
    if not (rate.any() and part.is_symmetric):
        return np.zeros_like(rate)
    # An eigenvalue's error goes with the norm of its whole block, as well as with the terms.
    norms = np.sqrt(np.sum(rate**2, entry_axes(rate), keepdims=True))
    noise = STILL * part.magnitude(np.abs(ray)) + part.block_size * np.finfo(float).eps * norms
    return part.algebra.idempotent(rate, -noise - np.finfo(float).tiny)


def without_loosened(body: Body, ray: np.ndarray) -> Body:
    """What a conic `body` says of the slacks that `ray` leaves alone."""

    def kept(part: Conic) -> Conic:
        away = loosened_face(part, ray)
        return part.restricted(part.algebra.identity(away) - away) if away.any() else part

    return Intersection(*map(kept, conic_parts(body)))


def _diagonal_ray(body: Body, c: Array) -> np.ndarray:
    signed, level = zip(*(part.ray_conditions() for part in conic_parts(body)), strict=True)
    A, still = np.vstack(signed), find_lineality(np.vstack([c, *level]))[1]
    speeds = A @ still
    speeds[np.abs(speeds) < STILL * np.abs(A) @ np.abs(still)] = 0
    d = loosening_ray(speeds) if speeds.any() else None
    return np.zeros(len(c)) if d is None else still @ d
