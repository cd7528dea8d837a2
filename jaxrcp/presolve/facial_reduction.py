"""Facial reduction: from a cone's data where the face shows there, or else from a central point."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body, Conic, Intersection, Polytope, conic_parts, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.cone import Lorentz
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import Hull
from jaxrcp.presolve.faces import idempotent, jordan_product, rates
from jaxrcp.presolve.lineality import eliminate
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.scaling import peaks

_CANCELLED = 1e-13
# A few random members of a linear space of matrices share only the null vectors of them all.
_PROBES = 4
# The cones whose faces this module knows.
Reducible = Lorentz | LMI
# An eigenvalue within this factor of phase I's loosening is zero on the whole set.
_LOOSENINGS = 1e3
# An equality that is this weak beside the strongest is the error in the face, not a constraint.
_WEAKEST = 1e-6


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
    return part.entries(chosen), part.constant[chosen]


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


def on_face(presolved: Presolved, y: np.ndarray, loosening: float) -> Presolved | None:
    """A flat set on the face of its cones that holds it; `None` if that does not reduce it.

    `y` is the analytic centre of the set once it is loosened by the tiny `loosening`. The slacks'
    eigenvalues that are as tiny there are zero everywhere, which makes linear equalities.
    """
    x, zero = presolved.lift(y), _LOOSENINGS * loosening
    basis = np.eye(len(x)) if presolved.basis is None else presolved.basis
    parts, matrices, residuals, sizes = [], [], [], np.zeros(len(y))
    for part in conic_parts(presolved.cleaned):
        slack = np.asarray(part.slack(x))
        if (null := idempotent(part, slack, zero)).any():
            along = rates(part, basis.T)
            sizes = np.hypot(sizes, np.linalg.norm(along.reshape(len(y), -1), axis=1))
            matrices.append(jordan_product(part, along, null).reshape(len(y), -1))
            residuals.append(jordan_product(part, slack, null).ravel())
            part = _raised(part, max(np.abs(slack).max(), zero / _WEAKEST) * null)
        parts.append(part)
    if not matrices:
        return None
    sizes[sizes == 0] = 1
    equalities = np.hstack(matrices) / sizes[:, None]
    # Zero columns make the left factor square.
    equalities = np.pad(equalities, ((0, 0), (0, len(y))))
    left, values, right = np.linalg.svd(equalities, full_matrices=False)
    rank, left = int(np.sum(values > _WEAKEST)), left / sizes[:, None]
    weights = right[:rank, : -len(y)] @ np.concatenate(residuals) / values[:rank]
    origin, basis = x + basis @ (left[:, :rank] @ weights), basis @ left[:, rank:]

    flat = [
        flags | _is_tight(part, origin, zero) if isinstance(part, Conic) else flags
        for part, flags in zip(presolved.source.parts, presolved.flat, strict=True)
    ]
    cleaned, point = Intersection(*parts), np.zeros(len(y) - rank)
    body = jax.device_get(pull_back(cleaned, origin, basis)) if len(point) else None
    return dataclasses.replace(
        presolved,
        flat=tuple(flat),
        body=body,
        origin=origin,
        basis=basis,
        point=point,
        cleaned=cleaned,
    )


def _raised(part: Conic, amount: np.ndarray) -> Conic:
    if isinstance(part, Polytope):
        return rows(part.A, part.b + amount)
    stored: Any = part.stacked() if isinstance(part, Lorentz) else part
    return stored.replace(constant=stored.constant + amount)


def _is_tight(part: Conic, x: np.ndarray, zero: float) -> np.ndarray:
    """Which rows are, or whether a curved part is. Presolve has scaled the rows."""
    if isinstance(part, Polytope):
        return np.asarray(part.slack(x) <= zero * peaks(part.A, 1)) & np.asarray(part.A).any(1)
    return np.array([idempotent(part, part.slack(x), zero).any()])
