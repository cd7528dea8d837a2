"""Dropping the rows of a polytope that its other rows imply: often most of a network's bounds."""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.sparse

from jaxrcp.bodies import Body, Intersection, Polytope, rows
from jaxrcp.presolve.matrices import row_maxima, scaled, singletons
from jaxrcp.presolve.presolved import Presolved

# The most entries of a matrix whose rows are tested one by one, each by least squares.
_MOST_ENTRIES = 20_000
# The residual, relative to a row, within which it is a combination of others.
_ROUND_OFF = 1e-11


def without_evident_rows(presolved: Presolved) -> Presolved:
    """The same set without rows that are zero, behind a parallel one, or implied by the bounds.

    It takes about one pass over the nonzeros.
    """
    return _pruned(presolved, lambda part: _not_evident(part.host_matrix, np.asarray(part.b)))


def without_redundant_rows(
    presolved: Presolved, origin: np.ndarray, rounding: np.ndarray, reach: float = np.inf
) -> Presolved:
    """The same set, cheaper to walk in. Rows are compared in the rounding at a central point.

    The set is known to lie within `reach` of that point. A vector stands for a diagonal rounding.
    """

    def needed(part: Polytope) -> np.ndarray:
        if not ((slack := part.slack(origin)) > 0).all():
            return np.ones(len(slack), bool)
        A = part.host_matrix
        A = scaled(scaled(A, rounding) if rounding.ndim == 1 else A @ rounding, 1 / slack[:, None])
        keep = (A**2).sum(1) >= reach**-2
        if 0 < keep.sum() * max(len(origin), 10) <= _MOST_ENTRIES:
            keep[keep] = _facets(scipy.sparse.csr_array(A[keep]).toarray())
        return keep

    return _pruned(presolved, needed)


def _pruned(presolved: Presolved, needed: Callable[[Polytope], np.ndarray]) -> Presolved:
    def pruned(part: Body) -> Body:
        if type(part) is not Polytope or not (keep := needed(part)).any():
            return part
        return rows(scipy.sparse.csr_array(part.host_matrix[keep]), part.b[keep])

    assert presolved.body is not None
    parts = [pruned(part) for part in presolved.body.parts]
    body = parts[0] if len(parts) == 1 else Intersection(*parts)
    return dataclasses.replace(presolved, body=body)


@np.errstate(over="ignore", invalid="ignore")
def _not_evident(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    A = scipy.sparse.csr_array(A)
    size = row_maxima(A)
    keep = size > 0
    A, b = scaled(A, 1 / np.where(keep, size, 1)[:, None]), b / np.where(keep, size, 1)
    keep &= ~_behind_parallel(A, b)
    row, column, sign = singletons(A)
    lower, upper = np.full((2, A.shape[1]), np.inf)  # the first is negated
    np.minimum.at(lower, column[sign < 0], b[row[sign < 0]])
    np.minimum.at(upper, column[sign > 0], b[row[sign > 0]])
    is_implied = A.maximum(0) @ upper + (-A).maximum(0) @ lower <= b
    is_implied[row] = False
    return keep & ~is_implied


def _behind_parallel(A: scipy.sparse.csr_array, b: np.ndarray) -> np.ndarray:
    """Which rows, each with a largest entry of 1, repeat another that has no greater bound."""
    # Equal rows have equal products with a random vector, and so end up side by side.
    order = np.argsort(A @ np.random.default_rng(0).normal(size=A.shape[1]), kind="stable")
    first, second = A[order[:-1]], A[order[1:]]
    differs = (abs(first - second) > _ROUND_OFF / 100 * abs(first)).sum(1) > 0
    group = np.cumsum(np.append(True, differs))
    by_bound = np.lexsort((b[order], group))
    behind = np.zeros(len(b), bool)
    behind[order[by_bound[1:]]] = np.diff(group[by_bound]) == 0
    return behind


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
