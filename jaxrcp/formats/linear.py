"""The body of a linear program, as every linear format states it."""

from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.bodies import Affine, Body, Polytope
from jaxrcp.formats.size import require_room
from jaxrcp.formats.source import Source


def linear_body(
    source: Source,
    A: Any,
    rows: tuple[np.ndarray, np.ndarray],
    bounds: tuple[np.ndarray, np.ndarray],
) -> Body:
    """The set where `A x` is within `rows` and `x` within `bounds`, each a (lower, upper) pair.

    Infinite limits are left out and equal ones become equalities. Limits that cross are kept:
    an empty set is an answer for the solver to give, not a fault in the file.
    """
    A = scipy.sparse.vstack([scipy.sparse.csr_array(A), scipy.sparse.eye_array(A.shape[1])]).tocsr()
    lower, upper = np.r_[rows[0], bounds[0]], np.r_[rows[1], bounds[1]]
    equal = lower == upper
    above, below = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    require_room(source, None, A.shape[1], 0)
    if not (above.any() or below.any()):
        # Without equalities either, one row that never binds stands for the whole space.
        return Affine(A[equal], upper[equal]) if equal.any() else Polytope(A[-1:], [np.inf])
    polytope = Polytope(
        scipy.sparse.vstack([A[above], -A[below]]), np.r_[upper[above], -lower[below]]
    )
    return polytope & Affine(A[equal], upper[equal]) if equal.any() else polytope
