"""Dual solutions on the user's own constraints, and their check, in NumPy on the host.

Each constraint has a slack `s(x) = b - A x` in a cone. Multipliers `z` in those cones with
`c + A'z = 0` show that `c.x >= c.p - <z, s(p)>` on the whole set, for any point `p`. In floating
point that equation has a residual. The check measures it in extended precision, and requires `z`
to be so far inside its cones that the correction which removes the residual leaves it there.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse

from jaxrcp.barrier import DualPoint
from jaxrcp.bodies import Affine, Body, Conic, Polytope, rows
from jaxrcp.bodies.cone import Lorentz
from jaxrcp.bodies.lmi.dense import DenseLMI
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.core import Array
from jaxrcp.linalg.compensated import compensated_product
from jaxrcp.optimize.tight_rows import TightRows
from jaxrcp.presolve.faces import barrier_hessian, idempotent, jordan_product, rates
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.relaxation import loosened_face
from jaxrcp.runtime import in_float64

_EPS, _LONG_EPS = float(np.finfo(float).eps), float(np.finfo(np.longdouble).eps)
# Multipliers are refined until their residual is the first share of its terms, and accepted at the
# second. That matters only along directions that presolve has removed.
_REFINED, _RESIDUAL = 1e-12, 1e-9
_REFINEMENTS, _POLISHES = 4, 3
# A flat cone's null space holds the eigenvalues below this share of its largest entry.
_NULL = 1e-9
# The multipliers of a flat cone are fitted only if that takes no more numbers than this.
_MOST_ENTRIES = 2e7
# Products in extended precision have no BLAS, so a Hessian of them may take so many operations.
_MOST_LONG_WORK = 3e7
# A compensated product holds some 200 bytes for each nonzero.
_MOST_COMPENSATED = 1e6

_Fit = Callable[[list[np.ndarray]], list[np.ndarray]]


class Proof(NamedTuple):
    """A solver's dual solution in the user's coordinates. It leaves out what `ray` loosens."""

    dual: DualPoint
    ray: np.ndarray | None = None

    @classmethod
    def lifted(cls, dual: DualPoint, presolved: Presolved) -> "Proof":
        rounding = dual.rounding if presolved.basis is None else presolved.basis @ dual.rounding
        points = presolved.lift(dual.point), presolved.lift(dual.reflected)
        return cls(DualPoint(*points, dual.weight, rounding))


class Evidence(NamedTuple):
    """A proven lower bound, and the multiplier of each part if they all exist.

    `candidates` are the multipliers whether or not they have passed the check, and `is_near` says
    that they miss their equations and their cones by round-off at most.
    """

    bound: float = -np.inf
    multipliers: list[np.ndarray] | None = None
    candidates: list[np.ndarray] | None = None
    is_near: bool = False


@dataclasses.dataclass
class _Constraint:
    """A part at the proof's point. `flat` and `ignored`, which holds it, are idempotents."""

    part: Conic
    slack: np.ndarray
    flat: np.ndarray
    ignored: np.ndarray
    is_equality: bool


def check(presolved: Presolved, c: Array, proof: Proof) -> Evidence:
    """What a solver's claim proves of the user's problem; nothing, if it fails."""
    if not all(isinstance(part, Conic | Affine) for part in presolved.source.parts):
        return Evidence()
    constraints = [
        _constraint(part, flags, presolved, proof)
        for part, flags in zip(presolved.source.parts, presolved.flat, strict=True)
    ]
    evidence = Evidence()
    work = len(c) * sum(
        each.slack.size * each.slack.shape[-1] ** (each.slack.ndim == 3) for each in constraints
    )
    with contextlib.suppress(np.linalg.LinAlgError):
        complete = _flat_fit(constraints, c)
        evidence = _check(constraints, c, proof.dual, complete, np.float64)
        # Multipliers are as ill-conditioned as their slacks, and float64 may not hold them.
        if evidence.bound == -np.inf and work <= _MOST_LONG_WORK:
            evidence = max(
                evidence,
                _check(constraints, c, proof.dual, complete, np.longdouble),
                key=lambda each: each.bound,
            )
    return evidence


def _check(
    constraints: list[_Constraint], c: Array, dual: DualPoint, complete: _Fit, dtype: Any
) -> Evidence:
    parts = [each.part for each in constraints]
    hessians = [
        barrier_hessian(each.part, each.slack.astype(dtype), each.ignored) for each in constraints
    ]
    if dtype == np.longdouble and dual.weight:
        dual = dual.replace(
            rounding=_own_rounding(parts, hessians, np.asarray(dual.rounding, dtype))
        )
    live = _refined(parts, hessians, c, dual)
    evidence = _judged(constraints, hessians, c, dual, live, z := complete(live), dtype)
    is_linear = [each.flat.ndim == 1 for each in constraints if each.flat.any()]
    if evidence.bound > -np.inf or not (dual.weight and is_linear and all(is_linear)):
        return evidence
    # The hull's basis has round-off, through which the multipliers of its equalities leak into the
    # residual. Newton steps on the whole residual remove that, if it is summed without loss.
    for _ in range(_POLISHES):
        residual = stationarity(c, parts, z, dtype, compensated=True)[0]
        z = complete(live := _stepped(parts, hessians, live, dual, residual @ dual.rounding))
    return _judged(constraints, hessians, c, dual, live, z, dtype, compensated=True)


def _judged(
    constraints: list[_Constraint],
    hessians: list[Any],
    c: Array,
    dual: DualPoint,
    live: list[np.ndarray],
    z: list[np.ndarray],
    dtype: Any,
    compensated: bool = False,
) -> Evidence:
    """What the multipliers `z` prove. `live` is `z` without those of what is flat."""
    point, parts = dual.point, [each.part for each in constraints]
    # Where a cone is flat its dual optimum need not be attained, so the bound is of its face.
    is_on_face = any(each.flat.ndim > 1 and each.flat.any() for each in constraints)
    candidates = [each.astype(float) for each in z]

    # The correction has this norm where the slack is the identity. The factor 2 is the most by
    # which the solver's Hessian, which gives the norm, may be off.
    residual, terms, error = stationarity(c, parts, live if is_on_face else z, dtype, compensated)
    margin = 2 * np.linalg.norm(np.abs(residual @ dual.rounding) + error @ np.abs(dual.rounding))
    degree = 0.0
    for each, hessian, inner in zip(
        constraints, hessians, live if dual.weight else (), strict=False
    ):
        inverse, filler = (
            hessian(_finite(each.slack)),
            (np.abs(inner).max(initial=0) or 1) * each.ignored,
        )
        if not each.part.in_cone(inner - margin * inverse + filler, np.zeros(inner.shape)):
            is_near = _is_stationary(residual, terms) and all(
                part.in_cone(
                    multiplier,
                    np.full(multiplier.shape, -_RESIDUAL * np.abs(multiplier).max(initial=0)),
                )
                for part, multiplier in zip(parts, live, strict=True)
            )
            return Evidence(candidates=candidates, is_near=is_near)
        degree += float(np.vdot(inverse, _finite(each.slack)))
    gap = _gap(constraints, live if is_on_face else z, point) + margin * degree**0.5
    bound = float(c @ point - gap - 4 * _EPS * np.abs(c) @ np.abs(point))
    if is_on_face:
        residual, terms, _ = stationarity(c, parts, z)
        is_tight = _gap(constraints, z, point) <= 1.01 * gap + _REFINED * np.abs(c) @ np.abs(point)
        return Evidence(
            bound, candidates if is_tight and _is_stationary(residual, terms) else None, candidates
        )
    return (
        Evidence(bound, candidates, candidates)
        if _is_stationary(residual, terms)
        else Evidence(candidates=candidates)
    )


def _own_rounding(parts: list[Conic], hessians: list[Any], rounding: np.ndarray) -> np.ndarray:
    """A root of the inverse of these Hessians. Near round-off, the solver saw other slacks."""
    for _ in range(3):
        images = [
            [H(_rate(part, axis)) for H, part in zip(hessians, parts, strict=True)]
            for axis in rounding.T
        ]
        local = (
            np.array(
                [
                    stationarity(0 * rounding[:, 0], parts, image, np.longdouble)[0]
                    for image in images
                ]
            )
            @ rounding
        )
        values, axes = np.linalg.eigh((local + local.T).astype(float) / 2)
        rounding = rounding @ (axes / np.sqrt(np.abs(values)))
    if not np.all(np.abs(np.log(np.abs(values))) < 0.5) or values.min() < 0:
        raise np.linalg.LinAlgError("round-off hides the Hessian")
    return rounding


def _refined(
    parts: list[Conic], hessians: list[Any], c: Array, dual: DualPoint
) -> list[np.ndarray]:
    """The multipliers of a dual point, after Newton steps on their residual within the hull."""
    z = [
        dual.weight * H(_finite(part.slack(dual.reflected)))
        for H, part in zip(hessians, parts, strict=True)
    ]
    for _ in range(_REFINEMENTS if dual.weight else 0):
        residual, terms, _ = stationarity(c, parts, z, dual.rounding.dtype)
        local = residual @ dual.rounding
        is_small = np.all(np.abs(local) <= _REFINED * (terms @ np.abs(dual.rounding)))
        if is_small and np.linalg.norm(local) < 1e-4 * dual.weight:
            break
        z = _stepped(parts, hessians, z, dual, local)
    return z


def _stepped(
    parts: list[Conic], hessians: list[Any], z: list[np.ndarray], dual: DualPoint, local: Array
) -> list[np.ndarray]:
    """`z` after Newton's step on a residual, which is `local` in the rounding's coordinates."""
    step = -dual.rounding @ local
    return [old + H(_rate(part, step)) for old, H, part in zip(z, hessians, parts, strict=True)]


def _gap(constraints: list[_Constraint], z: list[np.ndarray], point: Array) -> float:
    """`<z, s(point)>`, with the most that round-off in the slacks can have taken off it."""
    total = 0.0
    for each, multiplier in zip(constraints, z, strict=True):
        slack = _finite(each.slack)
        terms = np.abs(slack) + each.part.magnitude(np.abs(point))
        total += float(np.sum(multiplier * slack) + 4 * _EPS * np.sum(np.abs(multiplier) * terms))
    return total


def stationarity(
    c: Array, parts: list[Conic], z: list[np.ndarray], dtype: Any = float, compensated: bool = False
) -> tuple[np.ndarray, ...]:
    """`c + A'z`; the sum of its absolute terms; and a bound on the round-off in it."""
    total, terms = np.asarray(c, np.longdouble), np.abs(c)
    error: Any = _LONG_EPS * terms
    for part, multiplier in zip(parts, z, strict=True):
        if (stored := _as_matrix(part, multiplier)) is None:
            product, size = in_float64(
                _adjoints, part, np.stack([multiplier, np.abs(multiplier)]).astype(float)
            )
            lost = _EPS * (size := np.abs(size) + np.abs(product))
        else:
            matrix, vector = stored
            size = np.abs(vector).astype(float) @ abs(matrix)
            product, lost = (
                compensated_product(np.asarray(vector), matrix)
                if compensated and (matrix != 0).sum() <= _MOST_COMPENSATED
                else (vector.astype(np.longdouble) @ matrix, _LONG_EPS * size)
            )
        total, terms, error = total + product, terms + size, error + 4 * lost
    return total.astype(dtype), terms, error


def _is_stationary(residual: np.ndarray, terms: np.ndarray) -> bool:
    # A fitted multiplier that should be zero is round-off, and is then all of its own terms.
    return bool(
        np.all(
            np.abs(residual)
            <= _RESIDUAL * terms + 16 * _EPS * terms.max() * (terms < _RESIDUAL * terms.max())
        )
    )


def by_operand(body: Body, multipliers: list[np.ndarray] | None) -> tuple[Any, ...] | None:
    """`Result.dual`, for the body as the user has built it."""
    if multipliers is None:
        return None
    rest = iter(multipliers)
    return tuple(each.multiplier([next(rest) for _ in each.parts]) for each in body.operands)


def as_cone(part: Body) -> Conic:
    """Equalities as rows, whose multipliers may have either sign."""
    return part if isinstance(part, Conic) else rows(part.matrix, part.b)  # type: ignore[attr-defined]


def _finite(slack: Array) -> np.ndarray:
    return np.where(np.isfinite(slack), slack, 0)


def _rate(part: Conic, v: Array) -> np.ndarray:
    """In the precision of `v`, where the part is one that NumPy applies."""
    return np.asarray(
        part.rate(v if isinstance(part, Polytope | Lorentz | DenseLMI) else v.astype(float))
    )


def _as_matrix(part: Conic, z: np.ndarray) -> tuple[Any, Array] | None:
    """The part's linear map as a matrix, and `z` as a vector to match; `None` if it stores none."""
    if isinstance(part, DenseLMI):
        return part.functionals(), part.packed_dual(z)
    if isinstance(part, SparseLMI):
        at = part.position, part.variable
        return scipy.sparse.coo_array((part.value, at), (z.size, part.dim)), z.ravel()
    if isinstance(part, Polytope) and scipy.sparse.issparse(part.host_matrix):
        return part.host_matrix, z
    return (
        (part.functionals()[z.ravel() != 0], z.ravel()[z.ravel() != 0])
        if isinstance(part, Polytope | Lorentz)
        else None
    )


def _adjoints(part: Conic, multipliers: Array) -> Array:
    return jax.vmap(jax.vjp(part.rate, jax.numpy.zeros(part.dim))[1])(multipliers)[0]


def _constraint(source: Body, flags: np.ndarray, presolved: Presolved, proof: Proof) -> _Constraint:
    part = as_cone(source)
    slack = np.asarray(part.slack(proof.dual.point))
    if isinstance(part, Polytope):
        flat, ignored = (
            1.0 * flags,
            1.0 * (flags | ~np.isfinite(slack) | (part.row_sizes() == 0)),
        )
    else:
        inner = np.asarray(part.slack(presolved.lift(presolved.point))) if flags.any() else slack
        noise = _NULL * (np.abs(inner).max() + np.abs(part.slack(0 * proof.dual.point)).max())
        flat = ignored = idempotent(part, inner, noise) if flags.any() else 0 * slack
    if proof.ray is not None and not isinstance(source, Affine):
        away = loosened_face(part, proof.ray)
        ignored = np.maximum(ignored, away) if isinstance(part, Polytope) else ignored + away
    return _Constraint(part, slack, flat, ignored, isinstance(source, Affine))


def _flat_fit(constraints: list[_Constraint], c: Array) -> _Fit:
    """Adds multipliers for what is tight on the whole set, which follow from `c + A'z = 0`."""
    parts = [each.part for each in constraints]
    linear = [i for i, each in enumerate(constraints) if each.flat.ndim == 1 and each.flat.any()]
    curved = [i for i, each in enumerate(constraints) if each.flat.ndim > 1 and each.flat.any()]
    is_too_large = len(c) * sum(constraints[i].flat.size for i in curved) > _MOST_ENTRIES
    if not linear + curved or is_too_large:
        return list
    blocks = [parts[i].functionals()[constraints[i].flat > 0] for i in linear]
    normals = scipy.sparse.vstack(
        [scipy.sparse.csr_array(block) for block in [np.zeros((0, len(c))), *blocks]], "csr"
    )
    counts = list(map(len, blocks))
    signed = np.repeat([not constraints[i].is_equality for i in linear], counts) > 0
    tight = TightRows(normals, signed) if linear else None
    # A flat cone forces equalities of its own, whose multipliers lie beside its null space.
    spans = [_beside_null_space(constraints[i]).reshape(len(c), -1) for i in curved]

    def complete(live: list[np.ndarray]) -> list[np.ndarray]:
        z = [each.copy() for each in live]
        if curved:
            columns = np.hstack([normals.T.toarray(), *spans])
            weights = np.linalg.lstsq(columns, -stationarity(c, parts, z)[0], rcond=1e-7)[0]
            ends = np.cumsum([len(signed), *(z[i].size for i in curved)])
            for i, piece in zip(curved, np.split(weights, ends)[1:], strict=False):
                beside = jordan_product(parts[i], piece.reshape(z[i].shape), constraints[i].flat)
                z[i] = _completed(constraints[i], z[i] + beside)
        if tight is not None:
            weights = tight.weights(-stationarity(c, parts, z)[0])
            for i, piece in zip(linear, np.split(weights, np.cumsum(counts)), strict=False):
                z[i][constraints[i].flat > 0] = piece
        return z

    return complete


def _beside_null_space(constraint: _Constraint) -> np.ndarray:
    """Each variable's rate where it meets the null space, without what is only round-off."""
    F = rates(constraint.part, np.eye(constraint.part.dim))
    span = jordan_product(constraint.part, F, constraint.flat)
    size = np.abs(F).max(tuple(range(1, F.ndim)), keepdims=True)
    return np.where(np.abs(span) > _REFINED * size, span, 0)


def _completed(constraint: _Constraint, z: np.ndarray) -> np.ndarray:
    """`z`, raised into its cone along the null space of the slacks; zero if that cannot be."""
    for size in (np.abs(z).max() or 1) * np.append(0, np.geomspace(1e-12, 1e10, 23)):
        if constraint.part.in_cone(raised := z + size * constraint.flat, np.zeros(z.shape)):
            return raised
    return 0 * z
