"""Dropping the constraints that a recession direction of zero cost loosens.

Such constraints have zero weight in every dual solution, so no dual solution is strictly inside
its cone, and round-off leaves each candidate unproven. Dropping them keeps the optimal value, and
whatever is dropped, a bound on what remains is a bound on the problem.
"""

import numpy as np

from jaxrcp.bodies import Affine, Body, Intersection, Polytope, conic_parts, is_conic, rows
from jaxrcp.bodies.lmi.dense import DenseLMI
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import loosening
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.recession import as_ray
from jaxrcp.presolve.scaling import column_scales, peaks

# A rate this small beside its terms is zero.
_STILL = 1e-12
# Free variables to try as rays, those that drifted furthest first.
_SUSPECTS = 8


def without_receding_constraints(body: Body, c: Array, x: Array, drift: Array) -> Body:
    """A conic body that holds `body` up to moves of zero cost, and that holds `x`.

    It finds every such ray that leaves the curved constraints as they are, and those along a
    single variable of zero cost. Other rays stay, and the proof may then fail.
    """
    parts, pins = list(body.parts), []
    if not is_conic(*parts):
        return body
    free = np.flatnonzero(c == 0)
    for index in free[np.argsort(-np.abs(drift[free]))[:_SUSPECTS]]:
        axis = np.eye(1, len(x), index)[0]
        current = Intersection(*parts)
        for ray in [*as_ray(current, x, axis), *as_ray(current, x, -axis)][:1]:
            kept = [_unmoved(part, ray) for part in parts]
            if all(part is not None for part in kept):
                parts = kept  # type: ignore[assignment]
                pins.append(Affine(axis[None], x[index, None]))
    return Intersection(*_without_opened_rows(parts, c), *pins)


def _unmoved(part: Body, ray: Array) -> Body | None:
    """What `part` says of the slack that `ray` leaves unchanged; `None` if it cannot be stored."""
    rate = np.asarray(part.rate(ray))
    if isinstance(part, Polytope):
        return rows(part.A, np.where(rate == 0, part.b, np.inf))
    if not rate.any():
        return part
    if not isinstance(part, DenseLMI):
        return None
    values, vectors = np.linalg.eigh(rate)
    moves = np.abs(values) > _STILL * np.abs(values).max(1, keepdims=True)
    away = (vectors * moves[:, None]) @ vectors.mT
    keep = np.eye(rate.shape[-1]) - away
    scale = peaks(part.constant.reshape(len(rate), -1), 1)[:, None, None]
    F = keep @ part.unpack(part.basis) @ keep
    F[np.abs(F) < _STILL * np.abs(part.basis).max(1)[:, None, None, None]] = 0
    return DenseLMI.from_blocks(keep @ part.constant @ keep + scale * away, F)


def _without_opened_rows(parts: list[Body], c: Array) -> list[Body]:
    curved = [part for part in parts if not isinstance(part, Polytope)]
    linear = [part for part in parts if isinstance(part, Polytope)]
    _, still, _ = find_lineality(
        np.vstack([c, *(part.functionals() for part in conic_parts(*curved))])
    )
    if not (linear and still.size):
        return parts
    A, b = np.vstack([part.A for part in linear]), np.concatenate([part.b for part in linear])
    A, b = A[b < np.inf], b[b < np.inf]
    rates = A @ still
    rates[np.abs(rates) < _STILL * np.abs(A) @ np.abs(still)] = 0
    if not rates.any():
        return parts
    rates *= column_scales(rates, np.zeros(len(A)))
    _, opens = loosening(rates / peaks(rates, 1)[:, None], rates[:0])
    return [rows(A[~opens], b[~opens]), *curved]
