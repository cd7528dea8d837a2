"""The final word on feasibility: float64, on the host, in the user's coordinates."""

import numpy as np

from jaxrcp.bodies import Body, is_cone, is_equality, is_rows
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.runtime import CHUNK_ENTRIES

# What a constraint that is tight on the whole set may be off by, relative to its terms.
FLAT_TOLERANCE = 1e-10
# A start that was stored in float32 is off by about this much, relative to a slack's terms.
_ALLOWANCE = 1e-6
# The least slack, relative to its terms, that round-off cannot have put on the wrong side of zero.
_CLEARANCE = 1e-12


def feasible(presolved: Presolved, x: np.ndarray) -> np.ndarray:
    """Which points (..., n) are in the user's set. Only its flat constraints get a tolerance."""
    points = np.asarray(x, float).reshape(-1, x.shape[-1])
    inside = np.isfinite(points).all(1)
    for part, flat in zip(presolved.source.parts, presolved.flat, strict=True):
        entries = part.constant.size if hasattr(part, "constant") else len(getattr(part, "b", ()))
        step = max(1, CHUNK_ENTRIES // (4 * max(entries, part.dim)))
        for start in range(0, len(points), step):
            inside[start : start + step] &= _meets(part, flat, points[start : start + step])
    return inside.reshape(x.shape[:-1])


def _meets(part: Body, flat: np.ndarray, points: np.ndarray) -> np.ndarray:
    if is_rows(part) or is_equality(part):
        slack = part.b - points @ part.host_matrix.T
        slack = -np.abs(slack) if is_equality(part) else slack
        if flat.any():
            terms = np.outer(np.abs(points).max(1), part.row_sizes()[flat])
            slack[:, flat] += FLAT_TOLERANCE * (terms + np.abs(part.b[flat]))
        return np.all(slack >= 0, axis=1)
    if not (flat.any() and is_cone(part)):
        return part.contains_each(points)
    size = np.full(part.dim, np.abs(points).max())
    allowance = -FLAT_TOLERANCE * np.max(part.magnitude(size) + np.abs(part.slack(0 * size)))
    return np.array([part.in_cone(part.slack(point), allowance) for point in points])


def check_start(body: Body, x0: np.ndarray) -> None:
    """Raise `ValueError`, with the violation, if `x0` is outside by more than round-off."""
    for part in body.parts:
        violation = None
        if is_equality(part):
            residual = np.abs(part.times(x0) - part.b)
            if np.all(residual <= _ALLOWANCE * (part.row_sizes() * np.abs(x0).max())):
                continue
            violation = residual.max()
        elif is_cone(part):
            slack = np.asarray(part.slack(x0))
            terms = part.magnitude(np.abs(x0)) + np.abs(np.nan_to_num(slack))
            if part.in_cone(slack, -_ALLOWANCE * terms):
                continue
        elif part.contains(x0):
            continue
        if violation is None and "violations" in part.capabilities:
            violation = np.max(part.violations(x0))
        amount = "" if violation is None else f" by {violation:.3g}"
        raise ValueError(
            f"x0 is outside the set: it violates a constraint{amount}; leave x0 out to have a "
            "start found"
        )


def is_clear_inside(part: Body, x: np.ndarray) -> bool:
    """Whether `x` is in `part`, and for a cone, by more than round-off."""
    if not is_cone(part):
        return bool(part.contains(x))
    slack = np.asarray(part.slack(x))
    terms = np.abs(slack) + (part.magnitude(np.abs(x)) if x.any() else 0)
    return part.in_cone(slack, _CLEARANCE * terms + 2 * np.finfo(float).tiny ** 0.5)
