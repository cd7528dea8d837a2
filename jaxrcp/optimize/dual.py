"""The separate check of a proof: on the user's own constraints, in NumPy on the host.

Each constraint has a slack `s(x) = b - A x` in a cone. Multipliers `z` in the dual cones with
`c + A'z = 0` show that `c.x >= c.p - <z, s(p)>` on the whole set, for any point `p`. In floating
point that equation has a residual. The check measures it in extended precision, and requires `z`
to be so far inside its cones that the correction which removes the residual leaves it there.

`multipliers.py` writes `z` out from a solver's claim, and `_judged` has the argument above.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.barrier import CompactDual
from jaxrcp.bodies import Body, is_cone, is_equality
from jaxrcp.core import Array
from jaxrcp.optimize.multipliers import (
    REFINED,
    Constraint,
    FlatFit,
    Multipliers,
    own_rounding,
    refined,
    stationarity,
    stepped,
)
from jaxrcp.presolve.presolved import Presolved

_EPS = float(np.finfo(float).eps)
# The greatest residual that is accepted, relative to its terms. It matters only along directions
# that presolve has removed: along the others, the margin covers the residual.
_RESIDUAL = 1e-9
# Newton steps on a residual that is summed without loss.
_POLISHES = 3
# The most operations of a Hessian in extended precision, whose products have no BLAS.
_MOST_LONG_WORK = 3e7


class Claim(NamedTuple):
    """A solver's unchecked dual solution, in the user's coordinates, less what `ray` loosens."""

    dual: CompactDual
    ray: np.ndarray | None = None

    @classmethod
    def lifted(cls, dual: CompactDual, presolved: Presolved) -> "Claim":
        rounding = dual.rounding if presolved.basis is None else presolved.basis @ dual.rounding
        points = presolved.lift(dual.point), presolved.lift(dual.reflected)
        return cls(CompactDual(*points, dual.weight, rounding))


class CheckedBound(NamedTuple):
    """What a claim has been checked to prove: a lower bound, and multipliers if they all exist.

    `candidates` are the multipliers whether or not they have passed the check, and `is_near` says
    that they miss their equations and their cones by round-off at most.
    """

    bound: float = -np.inf
    multipliers: Multipliers | None = None
    candidates: Multipliers | None = None
    is_near: bool = False


def check(presolved: Presolved, c: Array, claim: Claim) -> CheckedBound:
    """What a solver's claim proves of the user's problem; nothing, if it fails."""
    if not all(is_cone(part) or is_equality(part) for part in presolved.source.parts):
        return CheckedBound()
    constraints = [
        Constraint.at(claim.dual.point, part, flags, presolved, claim.ray)
        for part, flags in zip(presolved.source.parts, presolved.flat, strict=True)
    ]
    work = len(c) * sum(each.slack.size * each.part.block_size for each in constraints)
    found = CheckedBound()
    with contextlib.suppress(np.linalg.LinAlgError):
        fit = FlatFit(constraints, c)
        found = _check(constraints, c, claim.dual, fit, np.float64)
        # Multipliers are as ill-conditioned as their slacks, and float64 may not hold them.
        if found.bound == -np.inf and work <= _MOST_LONG_WORK:
            finer = _check(constraints, c, claim.dual, fit, np.longdouble)
            found = finer if finer.bound > -np.inf else found
    return found


def _check(
    constraints: list[Constraint], c: Array, dual: CompactDual, fit: FlatFit, dtype: Any
) -> CheckedBound:
    """Write out the multipliers in one precision, and judge them."""
    constraints = [each.factored(dtype) for each in constraints]
    if dtype == np.longdouble and dual.weight:
        dual = dual.replace(rounding=own_rounding(constraints, np.asarray(dual.rounding, dtype)))
    live = refined(constraints, c, dual)
    found = _judged(constraints, c, dual, live, z := fit.completed(live), dtype)
    if found.bound > -np.inf or not (dual.weight and fit.linear and not fit.curved):
        return found
    # The hull's basis has round-off, through which the multipliers of its equalities leak into the
    # residual. Newton steps on the whole residual remove that, if it is summed without loss.
    for _ in range(_POLISHES):
        residual = stationarity(c, fit.parts, z, dtype, compensated=True)[0]
        z = fit.completed(live := stepped(constraints, live, dual, residual @ dual.rounding))
    return _judged(constraints, c, dual, live, z, dtype, compensated=True)


def _judged(
    constraints: list[Constraint],
    c: Array,
    dual: CompactDual,
    live: Multipliers,
    z: Multipliers,
    dtype: Any,
    compensated: bool = False,
) -> CheckedBound:
    """What the multipliers `z` prove. `live` is `z` without those of what is flat."""
    point, parts = dual.point, [each.part for each in constraints]
    candidates = [each.astype(float) for each in z]
    # Where a cone is flat its dual optimum need not be attained, so the bound is of its face.
    is_on_face = any(each.part.is_curved and each.flat.any() for each in constraints)
    proving = live if is_on_face else z

    # 1. The norm of the correction that removes the residual, where the slack is the identity.
    # The factor 2 is the most by which the solver's Hessian, which gives the norm, may be off.
    residual, terms, error = stationarity(c, parts, proving, dtype, compensated)
    margin = 2 * np.linalg.norm(np.abs(residual @ dual.rounding) + error @ np.abs(dual.rounding))

    # 2. Each multiplier is inside its dual cone by that margin.
    degree = 0.0
    for each, multiplier in zip(constraints, live if dual.weight else (), strict=False):
        inverse = each.hessian(each.slack)
        filler = (np.abs(multiplier).max(initial=0) or 1) * each.ignored
        if not each.part.cone.dual_contains(multiplier - margin * inverse + filler):
            is_near = _is_stationary(residual, terms) and _is_nearly_dual(constraints, live)
            return CheckedBound(candidates=candidates, is_near=is_near)
        degree += float(np.vdot(inverse, each.slack))

    # 3. The bound allows for the correction and for round-off.
    gap, size = _gap(constraints, proving, point) + margin * degree**0.5, np.abs(c) @ np.abs(point)
    bound = float(c @ point - gap - 4 * _EPS * size)
    if is_on_face:
        is_tight = _gap(constraints, z, point) <= 1.01 * gap + REFINED * size
        is_whole = is_tight and _is_stationary(*stationarity(c, parts, z)[:2])
        return CheckedBound(bound, candidates if is_whole else None, candidates)
    if _is_stationary(residual, terms):
        return CheckedBound(bound, candidates, candidates)
    return CheckedBound(candidates=candidates)


def _gap(constraints: list[Constraint], z: Multipliers, point: Array) -> float:
    """`<z, s(point)>`, with the most that round-off in the slacks can have taken off it."""
    total = 0.0
    for each, multiplier in zip(constraints, z, strict=True):
        terms = np.abs(each.slack) + each.part.magnitude(np.abs(point))
        total += float(np.sum(multiplier * each.slack) + 4 * _EPS * np.sum(abs(multiplier) * terms))
    return total


def _is_stationary(residual: np.ndarray, terms: np.ndarray) -> bool:
    # A fitted multiplier that should be zero is round-off, and is then all of its own terms.
    floor = 16 * _EPS * terms.max() * (terms < _RESIDUAL * terms.max())
    return bool(np.all(np.abs(residual) <= _RESIDUAL * terms + floor))


def _is_nearly_dual(constraints: list[Constraint], z: Multipliers) -> bool:
    return all(
        each.part.cone.dual_contains(multiplier, -_RESIDUAL * np.abs(multiplier).max(initial=0))
        for each, multiplier in zip(constraints, z, strict=True)
    )


def by_operand(body: Body, multipliers: Multipliers | None) -> tuple[Any, ...] | None:
    """`Result.dual`, for the body as the user has built it."""
    if multipliers is None:
        return None
    rest = iter(multipliers)
    return tuple(each.multiplier([next(rest) for _ in each.parts]) for each in body.operands)
