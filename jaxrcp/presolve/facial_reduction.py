"""Facial reduction, where the face that holds the whole set shows in a cone's data."""

import numpy as np

from jaxrcp.bodies import Body, Conic
from jaxrcp.bodies.cone import Lorentz
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import Hull
from jaxrcp.presolve.lineality import eliminate
from jaxrcp.presolve.scaling import peaks

_CANCELLED = 1e-13
# A few random members of a linear space of matrices share only the null vectors of them all.
_PROBES = 4
# The cones whose faces this module knows.
Reducible = Lorentz | LMI


def sample_slacks(part: Conic, hull: Hull, size: np.ndarray) -> np.ndarray:
    """The slack at the hull's point and its rates along random directions, with round-off zeroed.

    `size` is the length of a step in each variable that changes the slack by about one.
    """
    rng = np.random.default_rng(0)
    basis = np.diag(size) if hull.basis is None else hull.basis / peaks(hull.basis.T / size, 1)
    slack = np.asarray(part.slack(hull.point))
    terms = part.magnitude(np.abs(hull.point)) + np.abs(slack)
    samples = [np.where(np.abs(slack) > _CANCELLED * terms, slack, 0)]
    terms = part.magnitude(np.abs(basis).sum(1))
    for weights in rng.normal(size=(_PROBES, basis.shape[1])):
        rate = np.asarray(part.rate(basis @ weights))
        samples.append(np.where(np.abs(rate) > _CANCELLED * terms, rate, 0))
    return np.array(samples)


def forced_equalities(part: Body, slacks: Array) -> tuple[Array, Array]:
    """Rows `E x = f` that must hold since a diagonal entry, or a cone's height, is always zero."""
    live = np.count_nonzero(slacks, axis=0) > 0
    if isinstance(part, Lorentz):
        cones, forced = part.stacked(), live & ~live[:, :1]
        return cones.matrix[forced], cones.constant[forced]
    assert isinstance(part, LMI)
    return _entries(part, live & ~np.diagonal(live, axis1=1, axis2=2)[:, :, None])


def implied_rows(part: Body) -> tuple[Array, Array]:
    """Rows `A x <= b` which say that no diagonal entry, and no cone's height, is negative."""
    if isinstance(part, Lorentz):
        cones = part.stacked()
        return cones.matrix[:, 0], cones.constant[:, 0]
    assert isinstance(part, LMI)
    diagonal = np.eye(part.constant.shape[-1], dtype=bool)
    return _entries(part, np.broadcast_to(diagonal, part.constant.shape))


def _entries(part: LMI, chosen: Array) -> tuple[Array, Array]:
    """The chosen entries of the slack are `b - A x`."""
    A = np.zeros((chosen.sum(), part.dim))
    for functional, (block, row, column) in zip(A, np.argwhere(chosen), strict=True):
        selector = np.zeros(part.constant.shape)
        selector[block, row, column] += 0.5
        selector[block, column, row] += 0.5
        functional[:] = part.adjoint(selector)
    return A, part.constant[chosen]


def fill_null_space(part: Body, slacks: np.ndarray) -> Body:
    """The same set on the hull, by a constraint that has an interior; `part` itself if it has.

    If every slack has the null vector `u`, raising a diagonal entry where `u` is not zero leaves
    semidefiniteness as it was, and removes the null vector.
    """
    if isinstance(part, Lorentz):
        if not (dead := ~slacks.any((0, 2))).any():
            return part
        cones = part.stacked()
        return cones.replace(constant=cones.constant + np.outer(dead, np.eye(slacks.shape[2])[0]))
    assert isinstance(part, LMI)
    raised = np.zeros(part.constant.shape)
    for block, samples in zip(raised, slacks.swapaxes(0, 1), strict=True):
        samples = samples / peaks(samples.reshape(len(samples), -1), 1)[:, None, None]
        size = peaks(np.diagonal(samples, axis1=1, axis2=2), 0)
        scaled = samples / np.sqrt(np.outer(size, size))
        free, _ = eliminate(scaled.reshape(-1, len(block)))
        block[free, free] = size[free]
    if not raised.any():
        return part
    return part.replace(constant=part.constant + raised * peaks(slacks[0].ravel(), 0))
