"""The body of a linear program, as every linear format states it."""

from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.bodies import Affine, Body, Polytope
from jaxrcp.bodies.base.linear import is_worth_compressing
from jaxrcp.core import is_sparse
from jaxrcp.formats.source import Source

# Peak bytes while a body is built, for each row: its limits, their copies and their masks.
_BYTES_PER_ROW = 64
# For each nonzero of a matrix that passes through sparse storage: copies with their indices.
_BYTES_PER_NONZERO = 64
# For each entry of a matrix that is stored dense: the selected rows, and the body's checked copy.
_BYTES_PER_ENTRY = 18

# Lower and upper limits.
Limits = tuple[np.ndarray, np.ndarray]


def linear_body(source: Source, A: Any, rows: Limits, bounds: Limits) -> Body:
    """The set where `A x` is within `rows` and `x` within `bounds`.

    Infinite limits are left out and equal ones become equalities. Limits that cross are kept:
    an empty set is an answer for the solver to give, not a fault in the file.
    """
    n, (lower, upper) = A.shape[1], rows
    source.require_room(None, n, 0)
    nonzeros = A.nnz if is_sparse(A) else np.count_nonzero(A)
    has_bounds = np.isfinite(bounds).any()
    if is_sparse(A) or has_bounds or is_worth_compressing(A.shape, nonzeros):
        size = _BYTES_PER_NONZERO * nonzeros + _BYTES_PER_ROW * (len(lower) + n)
        source.reserve("sparse rows", None, size, f"a matrix with {nonzeros:,} nonzeros")
        identity = scipy.sparse.eye_array(n, format="csr")
        A = scipy.sparse.vstack([scipy.sparse.csr_array(A), identity], format="csr")
        lower, upper = np.r_[lower, bounds[0]], np.r_[upper, bounds[1]]
    equal = lower == upper
    above, below = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    _require_room_to_store(source, A, equal, above.astype(np.int8) + below)
    if not (above.any() or below.any()):
        # Without equalities either, one row that never binds stands for the whole space.
        whole_space = Polytope(np.eye(1, n, n - 1), [np.inf])
        return Affine(A[equal], upper[equal]) if equal.any() else whole_space
    stack = scipy.sparse.vstack if is_sparse(A) else np.vstack
    # Subtracting from zero, unlike negating, never gives -0.0.
    polytope = Polytope(stack([A[above], 0 - A[below]]), np.r_[upper[above], -lower[below]])
    return polytope & Affine(A[equal], upper[equal]) if equal.any() else polytope


def _require_room_to_store(source: Source, A: Any, *parts: np.ndarray) -> None:
    """Each of `parts` says how often one part of the body holds each row of `A`."""
    size = _BYTES_PER_ROW * A.shape[0]
    for copies in parts:
        shape = int(copies.sum()), A.shape[1]
        nonzeros = int((copies * np.diff(A.indptr)).sum()) if is_sparse(A) else np.inf
        if not is_worth_compressing(shape, nonzeros):
            size += _BYTES_PER_ENTRY * shape[0] * shape[1]
    source.reserve("stored rows", None, size, f"a problem with {A.shape[0]:,} rows")
