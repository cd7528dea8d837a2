"""Host-side looks at a conic body's linear map, whatever way it is stored."""

import jax
import numpy as np

from jaxrcp.bodies import Body, Polytope
from jaxrcp.bodies.cone import Lorentz
from jaxrcp.bodies.lmi.base import LMI, chunk
from jaxrcp.bodies.lmi.dense import DenseLMI
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.core.pytree import Array
from jaxrcp.runtime.compiling import in_float64


def is_conic(part: Body) -> bool:
    return isinstance(part, Polytope | Lorentz | LMI)


def rate(part: Body, v: np.ndarray) -> np.ndarray:
    return np.asarray(part.rate(v))


def magnitude(part: Body, size: np.ndarray) -> np.ndarray:
    """Entry by entry, about the sum of the absolute terms of `part.rate(v)` where `|v| = size`."""
    if isinstance(part, Polytope):
        return np.abs(part.A) @ size
    signs = np.random.default_rng(0).normal(size=(3, len(size)))
    return np.max([np.abs(rate(part, size * sign)) for sign in signs], axis=0)


def in_cone(part: Body, slack: np.ndarray, margin: np.ndarray) -> bool:
    """Whether `slack` is inside the part's cone by more than `margin`, given entry by entry.

    A negative margin is an allowance, and then the boundary counts as inside.
    """
    if isinstance(part, Polytope):
        return bool(np.all((slack > margin) | ((slack == margin) & (margin <= 0))))
    if isinstance(part, Lorentz):
        return bool(np.all(slack[:, 0] - np.linalg.norm(slack[:, 1:], axis=1) >= margin.sum(1)))
    try:
        diagonal = np.eye(slack.shape[-1]) * (margin - np.finfo(float).tiny ** 0.5)
        return bool(np.isfinite(np.linalg.cholesky(slack - diagonal)).all())
    except np.linalg.LinAlgError:
        return False


def functionals(part: Body) -> np.ndarray:
    """Rows (count, n) that vanish together on just the directions that leave the slack as it is."""
    if isinstance(part, Polytope):
        return part.A
    if isinstance(part, Lorentz):
        return part.stacked().matrix.reshape(-1, part.dim)
    if isinstance(part, DenseLMI):
        return part.basis.T
    if isinstance(part, SparseLMI):
        positions, row = np.unique(part.position, return_inverse=True)
        if len(positions) <= 8 * part.dim:
            matrix = np.zeros((len(positions), part.dim))
            np.add.at(matrix, (row, part.variable), part.value)
            return matrix
    assert isinstance(part, LMI)
    # Twice as many random quadratic forms as variables have the rank of all the entries.
    vectors = np.random.default_rng(0).normal(size=(2 * part.dim + 8, *part.constant.shape[:2]))
    return in_float64(_quadratics, part, vectors)


def _quadratics(part: LMI, vectors: Array) -> Array:
    return jax.lax.map(part.quadratic, vectors, batch_size=chunk(len(vectors), part.constant.size))
