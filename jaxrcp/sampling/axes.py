"""When a set's own axes serve as they are, so that it is only rescaled and stays sparse."""

import numpy as np
import scipy.sparse

from jaxrcp.bodies import Body, Polytope, is_rows
from jaxrcp.bodies.lmi.blocks import blocks_of
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.presolve.matrices import row_counts, row_maxima, scaled
from jaxrcp.walks import Target

# Nanoseconds on one core. `benchmarks/walk_choice.py` tests the choice that these make.
_MOVE = 8.0  # for a coordinate move
_NONZERO = 2.0  # for each nonzero that it touches
_REFLECTION = 100.0  # for a reflection
_ROW = 0.6  # for each row of its table
# Reflections off each wall for one effective draw.
_HITS = 1.5
# Steps of the power method for the greatest variance.
_POWER_STEPS = 30
# The fewest variables of an LMI that is kept sparse.
_MANY_VARIABLES = 100
# The greatest share of nonzeros in it.
_SPARSE_SHARE = 0.02
# The greatest condition number of its slack, and of the correlations of its variables.
_ROUND = 6.0


def sweeps_needed(body: Polytope, x: np.ndarray, rounding: np.ndarray, target: Target) -> float:
    """About the coordinate walk's sweeps for one effective draw, from the Hessian at the centre.

    Gibbs sampling of a Gaussian takes the inverse of the least eigenvalue of its precision, scaled
    to a unit diagonal. Where a column has many walls, the nearest cuts each move shorter still.
    """
    lengths = row_maxima(rounding)
    local = scaled(scaled(body.host_matrix, lengths), 1 / body.slack(x)[:, None])
    curvature = (local**2).sum(0)
    if potential := target.potential(0 * x):
        curvature = curvature + np.sum((potential.curvature * lengths) ** 2, 0)
    shortness = max(1.0, float(np.max(abs(local).sum(0) ** 2 / curvature)))
    root = rounding * (np.sqrt(curvature) / lengths)[:, None]
    v = np.random.default_rng(0).normal(size=len(x))
    for _ in range(_POWER_STEPS):
        v = root @ (v / np.linalg.norm(v) @ root)
    return shortness * float(np.linalg.norm(v))


def sweeps_pay(body: Polytope, sweeps: float) -> bool:
    """Whether `sweeps` sweeps take less time than the billiard walk needs for an effective draw."""
    n, count = body.dim, len(body.b)
    sweep = _MOVE * n + _NONZERO * row_counts(body.host_matrix).sum()
    return bool(sweeps * sweep <= _HITS * min(count, 2 * n) * (_REFLECTION + _ROW * count))


def is_round_and_sparse(body: Body, x: np.ndarray, rounding: np.ndarray) -> bool:
    """Whether a dense rounding would fill in the LMIs of this body, and gain little."""
    curved = [part for part in body.parts if not is_rows(part)]
    if len(x) < _MANY_VARIABLES or not curved:
        return False
    for part in curved:
        if (lmi := rescaled_lmi(part, x, np.ones(len(x)))) is None:
            return False
        is_sparse = len(lmi.value) <= _SPARSE_SHARE * len(x) * lmi.constant.size
        if not is_sparse or np.linalg.cond(lmi.constant).max() > _ROUND:
            return False
    unit = rounding / np.linalg.norm(rounding, axis=1, keepdims=True)
    spectrum = np.linalg.eigvalsh(unit @ unit.T)
    return bool(spectrum[-1] <= _ROUND * spectrum[0])


def rescaled_lmi(part: Body, x: np.ndarray, scales: np.ndarray) -> SparseLMI | None:
    """The `z` with `x + scales * z` in an LMI, whose slack then has a unit diagonal at zero."""
    if (blocks := blocks_of(part)) is None:
        return None
    slack = np.asarray(part.slack(x))
    size = np.diagonal(slack, axis1=1, axis2=2) ** -0.5
    weight = size[:, :, None] * size[:, None]
    F = scipy.sparse.hstack([block.F for block in blocks], format="coo")
    values = F.data * scales[F.row] * weight.ravel()[F.col]
    return SparseLMI.from_entries(slack * weight, F.row, F.col, values, len(x))
