"""A polytope's barrier in NumPy and SciPy, for Newton's method on the host.

`Barrier` has to be compiled, and works in dense rounded coordinates. For a box or a simplex of a
thousand dimensions that takes longer than all of the sampling. Here sparse rows stay sparse.
"""

from typing import Any

import numpy as np
import scipy.linalg

from jaxrcp.barrier.hessian import ROUND_OFFS
from jaxrcp.bodies import Polytope
from jaxrcp.core import Array, times

# The least reciprocal condition number, of the Hessian with a unit diagonal, that is trusted.
_WELL_CONDITIONED = 1e-9


class PolytopeBarrier:
    """What Newton's method needs of `Barrier.at(body, x, rounding, curvature=curvature)`."""

    # The longest step, in Newton steps. A line search among flat walls is exact at any length.
    longest_step = 2.0**40
    # The greatest fraction to the boundary. No wall is curved, so a step may go all the way.
    fraction = 1.0

    def __init__(
        self, body: Polytope, x: np.ndarray, rounding: np.ndarray | None, curvature: np.ndarray
    ) -> None:
        A, slack = times(body.host_matrix, rounding), body.slack(x)
        self.rows: Any = A * np.where(slack > 0, 1 / slack, np.nan)[:, None]
        self.gradient = self.rows.sum(0)
        # The columns are scaled before they are squared, which could overflow or underflow.
        sizes = np.abs(self.rows).sum(0) + np.abs(curvature).sum(0)
        scale = 1 / np.maximum(sizes, np.finfo(float).tiny)
        rows, curvature = self.rows * scale, curvature * scale
        hessian: np.ndarray = curvature.T @ curvature + rows.T @ rows
        unit = np.diag(hessian) ** -0.5
        hessian *= unit
        hessian *= unit[:, None]
        np.fill_diagonal(hessian, 1 + ROUND_OFFS * np.finfo(float).eps * len(x) ** 0.5)
        norm = scipy.linalg.lapack.dlange("1", hessian.T)  # transposed, LAPACK needs no copy
        self.factor, failed = scipy.linalg.lapack.dpotrf(hessian.T, overwrite_a=True)
        self.scale = scale * (np.nan if failed else unit)
        condition = scipy.linalg.lapack.dpocon(self.factor, norm)[0]
        self.trusted = np.bool_(condition > _WELL_CONDITIONED)

    def solve(self, vector: Array) -> Array:
        return self.scale * scipy.linalg.lapack.dpotrs(self.factor, self.scale * vector)[0]

    def speeds(self, z: Array) -> tuple[Array, float]:
        return self.rows @ z, 1.0

    def next_rounding(self, rounding: np.ndarray | None, is_needed: bool) -> np.ndarray | None:
        """A new one makes the rows dense. So the old one is kept while it loses no digits."""
        if self.trusted and not is_needed:
            return rounding
        scaled = np.diag(self.scale) if rounding is None else rounding * self.scale
        return scipy.linalg.blas.dtrsm(1.0, self.factor, scaled, side=1)
