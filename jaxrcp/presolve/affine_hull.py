"""The affine hull of linear constraints, and a point strictly inside them.

Linear programs answer only to about 1e-7, which would take a thin set for a flat one. So the
feasible point is refined to round-off by solving again for each correction, and flatness is then
read off the cone of the rows that are tight there, which does not depend on any width.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from jaxrcp.presolve.clock import require_time
from jaxrcp.presolve.lineality import eliminate, settle
from jaxrcp.presolve.matrices import Matrix, dense, scaled, stack
from jaxrcp.presolve.presolved import Degenerate, EmptySet, IllConditioned
from jaxrcp.presolve.scaling import column_scales, is_remote, unit_rows

# The error in a row's slack, relative to the size of its terms.
_ROUND_OFF = 1e-14
# The most linear programs that refine a feasible point.
_REFINEMENTS = 12
# A correction leaves out the rows whose slack is this many times the worst violation.
_FAR = 1e9
# A smaller conflict, relative to the rows' terms, may come from data that was rounded to float32.
_ROUNDED_DATA = 1e-6


class Hull(NamedTuple):
    """The points `point + basis @ y`, on which the rows marked `tight` hold with equality."""

    point: np.ndarray
    basis: np.ndarray | None  # None for all of space
    tight: np.ndarray
    scale: np.ndarray  # of each variable


def affine_hull(
    A: Matrix,
    b: np.ndarray,
    E: Matrix,
    f: np.ndarray,
    x: np.ndarray,
    numbers: np.ndarray | None = None,
) -> Hull:
    """The hull of `A x <= b, E x = f`, with a point near `x`; `Degenerate` if that set is empty.

    `numbers` are those by which the user knows the rows of `A`, if the rows are the user's own.
    """
    if (near := ~is_remote(A, b)).all():
        return _hull(A, b, E, f, x, numbers)
    hull = _hull(A[near], b[near], E, f, x, None if numbers is None else numbers[near])
    if not np.all(A[~near] @ hull.point < b[~near] / 2):
        return _hull(A, b, E, f, x, numbers)
    tight = np.zeros(len(b), bool)
    tight[near] = hull.tight
    return hull._replace(tight=tight)


def _hull(
    A: Matrix, b: np.ndarray, E: Matrix, f: np.ndarray, x: np.ndarray, numbers: np.ndarray | None
) -> Hull:
    scale = column_scales(stack(A, E), np.append(b, f))
    (A, b), (E, f), x = unit_rows(scaled(A, scale), b), unit_rows(scaled(E, scale), f), x / scale
    x = settle(E, f, x)
    x = _feasible(stack(A, E, -E), np.concatenate([b, f, -f]), x, numbers)
    active = b - A @ x <= 8 * _noise(A, b, x)
    tight, inward = np.zeros(len(b), bool), np.zeros_like(x)
    if active.any():
        inward, opens = loosening(A[active], E)
        tight[active] = ~opens
    E, f = stack(E, A[tight]), np.append(f, b[tight])
    free, basis = eliminate(E)
    x, inward = settle(E, f, x), basis @ inward[free]
    if inward.any():
        rate = A[~tight] @ inward
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.min((b - A @ x)[~tight] / rate, where=rate > 0, initial=np.inf)
        x += inward * min(room / 2, max(1, 1e-3 * np.abs(x).max()) / np.abs(inward).max())
    return Hull(x * scale, None if len(free) == len(x) else basis * scale[:, None], tight, scale)


def loosening(A: Matrix, E: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """A `d` with `A d <= 0` and `E d = 0` that is strict in every row where any is; those rows."""
    count, n = A.shape
    found = _linprog(
        np.append(np.zeros(n), -np.ones(count)),
        A_ub=_beside(A, scipy.sparse.eye_array(count)),
        b_ub=np.zeros(count),
        A_eq=_beside(E, scipy.sparse.coo_array((E.shape[0], count))),
        b_eq=np.zeros(E.shape[0]),
        bounds=[(None, None)] * n + [(0, 1)] * count,
    )
    return found.x[:n], found.x[n:] > 0.5


def _beside(*matrices: Matrix) -> Matrix:
    return scipy.sparse.hstack([scipy.sparse.coo_array(matrix) for matrix in matrices])


def _noise(A: Matrix, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    # Errors spread from row to row, but a tiny bound that the user wrote down is meant.
    floor = min(_ROUND_OFF * np.abs(x).max(), 1e-3 * np.abs(b[b != 0]).min(initial=np.inf))
    return _ROUND_OFF * (abs(A) @ np.abs(x) + np.abs(b)) + floor


def _feasible(A: Matrix, b: np.ndarray, x: np.ndarray, numbers: np.ndarray | None) -> np.ndarray:
    """A point that meets `A x <= b` to round-off."""
    is_in_doubt = False
    for _ in range(_REFINEMENTS):
        slack, noise = b - A @ x, _noise(A, b, x)
        if np.all(slack >= -noise):
            return x
        violation = -slack.min()
        near = np.flatnonzero(slack / _FAR < violation)
        found = _linprog(
            np.append(np.zeros(len(x)), 1),
            A_ub=_beside(A[near], -np.ones((len(near), 1))),
            b_ub=slack[near] / violation,
            bounds=[(None, None)] * len(x) + [(0, None)],
        )
        weight = -found.ineqlin.marginals
        if found.fun <= 0.5:
            x = x + violation * found.x[:-1]
            continue
        if found.fun * violation <= 4 * weight @ noise[near]:
            return x
        for least in (1e-9, 0):
            used = near[weight > least]
            exact = _cancelling(A[used], weight[weight > least])
            if exact is not None and (conflict := -exact @ slack[used]) > 2 * exact @ noise[used]:
                share = _ROUND_OFF * conflict / (exact @ noise[used])
                raise _contradiction(used, numbers, len(b), share)
        # These rows are only nearly dependent, and meet far away.
        x, is_in_doubt = x + np.linalg.lstsq(dense(A[used]), slack[used], _ROUND_OFF)[0], True
    if is_in_doubt:
        raise IllConditioned(
            "the linear constraints are so nearly contradictory that round-off leaves it open "
            "whether a point meets them all"
        )
    return x


def _cancelling(A: Matrix, weight: np.ndarray) -> np.ndarray | None:
    """Positive weights near these under which the rows add up to round-off, if there are any.

    A linear program's multipliers cancel only to its tolerance, which proves nothing.
    """
    for _ in range(3):
        residual, terms = weight @ A, weight @ abs(A)
        if np.all(np.abs(residual) <= _ROUND_OFF * terms):
            return weight
        shares = dense(A[:, terms > 0]).T * weight / terms[terms > 0, None]
        # The heaviest row keeps its weight, so that the rest cannot cancel by vanishing.
        shares[:, weight.argmax()] = 0
        change = np.linalg.lstsq(shares, residual[terms > 0] / terms[terms > 0], 1e-12)[0]
        weight = weight * np.where(change < 1 - 1e-6, 1 - change, 0)
    return None


def _contradiction(
    rows: np.ndarray, numbers: np.ndarray | None, total: int, share: float
) -> Degenerate:
    """`rows` count through the inequalities, then the equalities, then the equalities negated.

    They conflict by this `share` of their terms.
    """
    if numbers is None:
        text = "the set is empty: the linear constraints that its cones imply cannot all hold"
        return EmptySet(text)
    inequalities, equalities = len(numbers), (total - len(numbers)) // 2
    named = {
        "inequalities": numbers[rows[rows < inequalities]],
        "equalities": np.unique((rows[rows >= inequalities] - inequalities) % max(equalities, 1)),
    }
    lists = [f"{kind} {np.array2string(at, threshold=8)}" for kind, at in named.items() if len(at)]
    text = f"the set is empty: a weighted sum of the linear {' and '.join(lists)} reads 0 <= -1"
    if share < _ROUNDED_DATA:
        text += (
            f". They conflict by only {share:.1e} of their terms, as rounded data can: leave out "
            "a row that the others should imply, or compute the bounds in float64"
        )
    return EmptySet(text, (named["inequalities"], named["equalities"]))


def _linprog(cost: np.ndarray, **constraints: Any) -> Any:
    from scipy.optimize import linprog

    for method, presolve in (("highs-ds", True), ("highs-ds", False), ("highs-ipm", False)):
        options = {"presolve": presolve, "time_limit": require_time()}
        if (found := linprog(cost, method=method, options=options, **constraints)).status == 0:
            return found
    require_time()
    raise IllConditioned("the linear constraints are too ill-conditioned to analyse")
