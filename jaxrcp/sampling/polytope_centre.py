"""The analytic centre of a polytope, on the host, where sparse rows stay sparse.

`barrier.newton` serves every other set. It works in dense coordinates and has to be compiled, which
for a box or a simplex of a thousand dimensions would take longer than all of the sampling.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxrcp.bodies import Polytope
from jaxrcp.presolve.matrices import dense, row_maxima, scaled

# A step about doubles the distance from the nearest walls, and often does far more.
_STEPS, _MOST_STEPS = 100, 1000
_CENTRAL = 0.1
# While the reciprocal condition number of the scaled Hessian is above this, the rounding stays
# diagonal. Below it, each step works in the rounding of the one before, and so loses no digits.
_WELL_CONDITIONED = 1e-9
_RIDGE = 1e-14
# No wall closes in at more than this share of the speed at which others recede: it looks a ray.
_RAY = 1e-12
_BISECTIONS = 50


class Centre(NamedTuple):
    """The analytic centre, where the inverse Hessian is `rounding @ rounding.T`."""

    x: np.ndarray
    rounding: np.ndarray


@np.errstate(all="ignore")
def analytic_centre(body: Polytope, x: np.ndarray, is_bounded: bool) -> Centre | None:
    """Newton's method from an interior `x`. To find the centre proves that the set is bounded.

    Unless it is known that it `is_bounded`, the search ends at the first sign that it is not.
    """
    A, n = body.host_matrix, body.dim
    rounding = None
    for _ in range(_MOST_STEPS if is_bounded else _STEPS):
        slack = body.b - A @ x
        local = scaled(A if rounding is None else A @ rounding, 1 / slack[:, None])
        scale = 1 / row_maxima(local.T)
        if not (np.isfinite(scale).all() and scale.all() and (slack > 0).all()):
            return None
        local = scaled(local, scale)
        hessian = dense(local.T @ local)
        hessian[np.diag_indices(n)] *= 1 + _RIDGE * n**0.5
        factor, failed = scipy.linalg.lapack.dpotrf(hessian)
        if failed:
            return None
        condition = scipy.linalg.lapack.dpocon(factor, np.abs(hessian).sum(0).max())[0]
        step = -scipy.linalg.cho_solve((factor, False), local.sum(0), check_finite=False)
        speeds = local @ step
        direction = scale * step if rounding is None else rounding @ (scale * step)
        is_done = condition > _WELL_CONDITIONED and np.linalg.norm(speeds) < _CENTRAL
        if is_done or condition <= _WELL_CONDITIONED:
            before = np.diag(scale) if rounding is None else rounding * scale
            rounding = scipy.linalg.blas.dtrsm(1.0, factor, before, side=1)
        if is_done:
            assert rounding is not None
            return Centre(x, rounding)
        if speeds.max() <= -_RAY * speeds.min() and not is_bounded:
            return None
        x = x + _line_minimum(speeds) * direction
    return None


def _line_minimum(speeds: np.ndarray) -> float:
    """The `t` that minimises `-sum(log(1 - t speeds))`, at most `1 / _RAY` times Newton's step."""
    low, high = 0.0, 1 / max(speeds.max(), _RAY * np.abs(speeds).max())
    for _ in range(_BISECTIONS):
        t = (low + high) / 2
        low, high = (t, high) if np.sum(speeds / (1 - t * speeds)) < 0 else (low, t)
    return low
