"""Facial reduction: from a cone's data where the face shows there, or else from a central point."""

import dataclasses

import jax
import numpy as np

from jaxrcp.bodies import Body, Conic, Intersection, conic_parts, is_cone, is_rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array
from jaxrcp.presolve.affine_hull import Hull
from jaxrcp.presolve.lineality import eliminate
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.scaling import peaks

# An entry this small, relative to its terms, has cancelled to zero.
_CANCELLED = 1e-13
# Random slacks that stand for all on the hull: a null vector of each is then one of them all.
_PROBES = 4
# An eigenvalue within this factor of phase I's loosening is zero on the whole set.
_LOOSENINGS = 1e3
# A smaller singular value of a face's scaled equalities is error in the face, not a constraint.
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


def forced_equalities(part: Conic, slacks: np.ndarray) -> tuple[Array, Array]:
    """Rows `E x = f` that must hold since a diagonal entry, or a cone's height, is always zero."""
    is_live = np.count_nonzero(slacks, axis=0) > 0
    return _entries(part, is_live & part.cone.forced_to_zero(~is_live))


def implied_rows(part: Conic) -> tuple[Array, Array]:
    """Rows `A x <= b` which say that no diagonal entry, and no cone's height, is negative."""
    places = _places(part)
    return _entries(part, np.isin(places, part.cone.diagonal(places)))


def _constant(part: Conic) -> np.ndarray:
    return np.array(part.slack(np.zeros(part.dim)))


def _places(part: Conic) -> np.ndarray:
    """The flat index of each entry of the slack."""
    constant = _constant(part)
    return np.arange(constant.size).reshape(constant.shape)


def _entries(part: Conic, chosen: Array) -> tuple[Array, Array]:
    """The chosen entries of the slack are `b - A x`."""
    return part.entries(chosen), _constant(part)[chosen]


def fill_null_space(part: Conic, slacks: np.ndarray) -> Conic:
    """The same set on the hull, by a constraint that has an interior; `part` itself if it has.

    If every slack has the null vector `u`, raising a diagonal entry where `u` is not zero leaves
    semidefiniteness as it was, and removes the null vector.
    """
    if not (diagonals := part.cone.diagonal(_places(part))).size:
        return part
    raised = np.zeros(slacks.shape[1:])
    for diagonal, samples in zip(diagonals, slacks.swapaxes(0, 1), strict=True):
        samples = samples.reshape(len(samples), len(diagonal), -1)
        samples = samples / peaks(samples.reshape(len(samples), -1), 1)[:, None, None]
        size = peaks(np.diagonal(samples, axis1=1, axis2=2), 0)
        scaled = samples / np.sqrt(np.outer(size, size))
        free, _ = eliminate(scaled.mT.reshape(-1, len(diagonal)))
        raised.flat[diagonal[free]] = size[free]
    if not raised.any():
        return part
    return part.with_constant(_constant(part) + raised * peaks(slacks[0].ravel(), 0))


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
        if part.is_symmetric and (null := part.algebra.idempotent(slack, zero)).any():
            along = part.rates(basis.T)
            sizes = np.hypot(sizes, np.linalg.norm(along.reshape(len(y), -1), axis=1))
            matrices.append(part.algebra.product(along, null).reshape(len(y), -1))
            residuals.append(part.algebra.product(slack, null).ravel())
            height = max(np.abs(slack).max(), zero / _WEAKEST)
            part = part.with_constant(_constant(part) + height * null)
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

    flat = tuple(
        flags | _is_tight(part, origin, zero)
        for part, flags in zip(presolved.source.parts, presolved.flat, strict=True)
    )
    cleaned, point = Intersection(*parts), np.zeros(len(y) - rank)
    body = jax.device_get(pull_back(cleaned, origin, basis)) if len(point) else None
    return dataclasses.replace(
        presolved, flat=flat, body=body, origin=origin, basis=basis, point=point, cleaned=cleaned
    )


def _is_tight(part: Body, x: np.ndarray, zero: float) -> np.ndarray:
    """Which linear rows are tight at `x`; for any other part, one flag."""
    if is_rows(part):  # presolve has scaled the rows
        return np.asarray(part.slack(x) <= zero * peaks(part.A, 1)) & np.asarray(part.A).any(1)
    if is_cone(part) and part.is_symmetric:
        return np.array([part.algebra.idempotent(part.slack(x), zero).any()])
    return np.array([False])
