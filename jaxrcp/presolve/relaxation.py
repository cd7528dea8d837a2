"""Dropping the constraints that a recession direction of zero cost loosens.

Such constraints have zero weight in every dual solution, so no dual solution is strictly inside
its cone, and round-off leaves each candidate unproven. Dropping them keeps the optimal value, and
whatever is dropped, a bound on what remains is a bound on the problem.
"""

import numpy as np

from jaxrcp.bodies import Body, Conic, Intersection, Polytope, conic_parts, rows
from jaxrcp.bodies.cone import Cones, Lorentz
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.bodies.lmi.dense import DenseLMI, pack
from jaxrcp.bodies.lmi.restricted import RestrictedLMI
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import loosening
from jaxrcp.presolve.faces import idempotent, identity, rates, restricted
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.recession import as_ray
from jaxrcp.presolve.scaling import column_scales, peaks

# A rate this small beside its terms is zero.
_STILL = 1e-12
# Free variables to try as rays, those that drifted furthest first.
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
    """The idempotent of what `ray` loosens."""
    rate, terms = np.asarray(part.rate(ray)), part.magnitude(np.abs(ray))
    if not rate.any():
        return np.zeros_like(rate)
    noise = _STILL * terms + np.finfo(float).tiny
    if isinstance(part, LMI):  # an eigenvalue's error goes with the whole block, not its entries
        norms = np.linalg.norm(rate, axis=(1, 2), keepdims=True)
        noise = noise + rate.shape[-1] * np.finfo(float).eps * norms
    return idempotent(part, rate, -noise)


def without_loosened(body: Body, ray: np.ndarray) -> Body | None:
    """What `body` says of the slacks that `ray` leaves alone; `None` if that cannot be stored."""
    parts: list[Body] = []
    for part in conic_parts(body):
        if not (away := loosened_face(part, ray)).any():
            parts.append(part)
        elif isinstance(part, Polytope):
            parts.append(rows(part.A, np.where(away > 0, np.inf, part.b)))
        elif isinstance(part, Lorentz | DenseLMI):
            keep, constant = identity(part, away) - away, np.asarray(part.slack(0 * ray))
            F = rates(part, np.eye(len(ray)))
            size = (
                np.abs(F)
                .reshape(len(F), len(away), -1)
                .max(2)
                .reshape(F.shape[:2] + (1,) * (F.ndim - 2))
            )
            F = restricted(part, F, keep)
            F[np.abs(F) < _STILL * size] = 0
            constant = restricted(part, constant, keep) + peaks(constant.ravel(), 0) * away
            is_cone = isinstance(part, Lorentz)
            parts.append(
                Cones(constant, np.moveaxis(F, 0, -1))
                if is_cone
                else DenseLMI.from_blocks(constant, F)
            )
        elif isinstance(part, LMI):
            parts.append(RestrictedLMI.of(part, identity(part, away) - away))
        else:
            return None
    return Intersection(*parts)


def _diagonal_ray(body: Body, c: Array) -> np.ndarray:
    level, signed = [np.asarray(c)[None]], [np.zeros((0, len(c)))]
    for part in conic_parts(body):
        if isinstance(part, Polytope):
            signed.append(np.asarray(part.A[part.b < np.inf]))
        elif isinstance(part, DenseLMI):
            is_diagonal = pack(identity(part, part.constant)) > 0
            is_diagonal = is_diagonal if part.support is None else is_diagonal[part.support]
            signed.append(part.functionals()[is_diagonal])
            level.append(part.functionals()[~is_diagonal])
        else:
            level.append(part.functionals())
    A, still = np.vstack(signed), find_lineality(np.vstack(level))[1]
    speeds = A @ still
    speeds[np.abs(speeds) < _STILL * np.abs(A) @ np.abs(still)] = 0
    if not speeds.any():
        return np.zeros(len(c))
    scale = column_scales(speeds, np.zeros(len(A)))
    d, opens = loosening(speeds * scale / peaks(speeds * scale, 1)[:, None], speeds[:0])
    return still @ (d * scale) * opens.any()
