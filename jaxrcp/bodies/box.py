"""Bounds on each coordinate."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.linear import SparseMatrix, is_worth_compressing
from jaxrcp.bodies.polytope import REMOTE, Polytope
from jaxrcp.core import Array, ArrayLike, as_array, is_traced, namespace, require_memory


class Box(Polytope):
    """The set `lower <= x <= upper`. Bounds may be infinite, and one side may be a number.

    >>> [float(t) for t in Box(0, [1, 2]).chord([0.5, 0.5], [0, 1])]
    [-0.5, 1.5]
    """

    def __init__(
        self, lower: Float[ArrayLike, " n"] | float, upper: Float[ArrayLike, " n"] | float
    ) -> None:
        lower = _bound(lower, "lower", None)
        upper = _bound(upper, "upper", len(lower) if lower.ndim else None)
        xp = namespace(lower, upper)
        lower, upper = (xp.atleast_1d(bound) for bound in xp.broadcast_arrays(lower, upper))
        if (n := len(lower)) == 0:
            raise ValueError("lower and upper must have at least one entry")
        self._set(b=xp.concatenate([-lower, upper]))
        if is_worth_compressing((2 * n, n), 2 * n):
            row, signs = np.arange(2 * n, dtype=np.int32), np.repeat([-1, 1], n)
            self._set(A=SparseMatrix(row, row % n, signs.astype(lower.dtype), (2 * n, n)))
        else:
            self._set(A=self._dense())

    def _dense(self) -> Array:
        xp, n = namespace(self.b), len(self.b) // 2
        require_memory(32.0 * n * n, f"the dense rows of a box in {n} dimensions")
        identity = xp.eye(n, dtype=self.b.dtype)
        return xp.concatenate([-identity, identity])

    @property
    def lower(self) -> Array:
        return -self.b[: self.dim]

    @property
    def upper(self) -> Array:
        return self.b[self.dim :]

    def inner_point(self) -> Array | None:
        if is_traced(self):
            return None
        lower, upper = np.asarray(self.lower), np.asarray(self.upper)
        with np.errstate(invalid="ignore", over="ignore"):
            inward = np.clip(0, lower + 1 + 1e-6 * abs(lower), upper - 1 - 1e-6 * abs(upper))
            point = np.where(upper - lower < REMOTE, lower / 2 + upper / 2, inward)
        return point if np.all((lower < point) & (point < upper)) else None

    def outer_ball(self) -> tuple[Array, Array] | None:
        if is_traced(self) or not np.isfinite(self.b).all():
            return None
        with np.errstate(over="ignore"):
            radius = np.linalg.norm(self.upper - self.lower) / 2
        return (self.lower / 2 + self.upper / 2, radius) if radius < REMOTE else None


def _bound(value: Any, name: str, length: int | None) -> Array:
    is_number = not isinstance(value, list | tuple) and np.ndim(value) == 0
    return as_array(value, name, () if is_number else (length,), infinite=True)
