"""Dropping the rows of a polytope that its other rows imply: often most of a network's bounds."""

import dataclasses

import numpy as np

from jaxrcp.bodies import Body, Intersection, Polytope, rows
from jaxrcp.presolve.presolved import Presolved

# Rows are compared in pairs, up to this many.
_MOST_ROWS = 2000
# Beyond parallel rows, each costs a least-squares problem. With more entries that does not pay.
_MOST_ENTRIES = 20_000
# The residual, relative to a row, within which it is a combination of others.
_ROUND_OFF = 1e-11


def without_redundant_rows(
    presolved: Presolved, origin: np.ndarray, rounding: np.ndarray
) -> Presolved:
    """The same set, cheaper to walk in. Rows are compared in the rounding at a central point."""
    assert presolved.body is not None
    parts = [_pruned(part, origin, rounding) for part in presolved.body.parts]
    return dataclasses.replace(
        presolved, body=parts[0] if len(parts) == 1 else Intersection(*parts)
    )


def _pruned(part: Body, origin: np.ndarray, rounding: np.ndarray) -> Body:
    if type(part) is not Polytope or len(part.b) > _MOST_ROWS:
        return part
    slack = part.slack(origin)
    if not (slack > 0).all():
        return part
    keep = _facets(np.asarray(part.A @ rounding / slack[:, None]))
    return rows(part.A[keep], part.b[keep]) if keep.any() else part


def _facets(A: np.ndarray) -> np.ndarray:
    """Which rows of `A z <= 1` to keep. A row in the convex hull of others and 0 is implied."""
    products = A @ A.T
    squares = products.diagonal().copy()
    np.fill_diagonal(products, -np.inf)
    keep = squares > 0
    # A row whose wall is the first that its own normal meets is a facet.
    doubtful = np.flatnonzero(keep & (products.max(1) >= squares * (1 - 1e-6)))
    doubtful = doubtful[np.argsort(squares[doubtful])]
    for row in doubtful:
        other = np.argmax(np.where(keep, products[row], -np.inf) / np.sqrt(squares + ~keep))
        weight = np.clip(products[row, other] / (squares[other] or 1), 0, 1)
        keep[row] = not (keep[other] and _is_close(weight * A[other], A[row]))
    if A[keep].size <= _MOST_ENTRIES:
        for row in doubtful[keep[doubtful]]:
            keep[row] = False
            keep[row] = not _is_in_hull(A[row], np.vstack([A[keep], 0 * A[row]]))
    return keep


def _is_in_hull(point: np.ndarray, corners: np.ndarray) -> bool:
    from scipy.optimize import nnls

    # One more coordinate makes the weights sum to one.
    size = np.linalg.norm(point)
    corners = np.column_stack([corners, np.full(len(corners), size)])
    try:
        weights, _ = nnls(corners.T, goal := np.append(point, size))
    except RuntimeError:  # out of iterations, which proves nothing
        return False
    return _is_close(weights @ corners, goal)


def _is_close(found: np.ndarray, wanted: np.ndarray) -> bool:
    return bool(np.linalg.norm(found - wanted) <= _ROUND_OFF * np.linalg.norm(wanted))
