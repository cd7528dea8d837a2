"""Certificates that a conic set is empty, found and checked on the user's own constraints.

By Farkas's lemma, multipliers `z` in the cones with `A'z = 0` and `<z, b> < 0` rule out any point.
"""

import dataclasses
from typing import Any

import numpy as np
import scipy.linalg

from jaxrcp.bodies import Body, Intersection, is_cone, is_equality, is_rows
from jaxrcp.core import Array
from jaxrcp.optimize.multipliers import as_cone, stationarity
from jaxrcp.optimize.proof import checked_bound
from jaxrcp.optimize.violation import LeastViolation
from jaxrcp.presolve.presolved import Degenerate, EmptySet, OutOfTime
from jaxrcp.presolve.reduce import presolve
from jaxrcp.presolve.scaling import column_scales, peaks
from jaxrcp.runtime import Deadline

# The residual of `A'z = 0` that counts as round-off, relative to its terms.
_RESIDUAL = 1e-13
# `<z, b>` must be negative by this fraction of its terms.
_MARGIN = 16 * np.finfo(float).eps


def settled(claim: EmptySet, body: Body, key: Array, deadline: Deadline) -> Degenerate:
    """What stands of the claim that `body` is empty. One about cones needs a certificate."""
    cones = [part for part in body.parts if is_cone(part) or is_equality(part)]
    if claim.rows is None and len(cones) < len(body.parts):
        return claim
    if (multipliers := _certificate(Intersection(*cones), claim, key, deadline)) is None:
        reason = str(claim).removeprefix("the set is empty: ")
        if deadline.reason:
            return OutOfTime(f"{deadline.reason} before it was proven that {reason}")
        return Degenerate(
            f"no point was found, and it seems that {reason}; but no certificate "
            "of that stands clear of round-off"
        )
    # Multipliers for only some of the parts would be of no use to anyone.
    claim.multipliers = multipliers if len(cones) == len(body.parts) else None
    return claim


def _certificate(
    body: Body, claim: EmptySet, key: Array, deadline: Deadline
) -> list[np.ndarray] | None:
    """A multiplier for each part of a body of cones and equalities; `None` if none is found."""
    if claim.rows is not None and _is_certificate(body, z := _of_rows(body, *claim.rows)):
        return z
    try:
        return _of_least_violation(body, key, deadline)
    except OutOfTime:
        raise
    except Degenerate:
        return None


def _is_certificate(body: Body, z: list[np.ndarray]) -> bool:
    parts, zero = [as_cone(part) for part in body.parts], np.zeros(body.dim)
    residual, terms, _ = stationarity(zero, parts, z)
    products = np.concatenate(
        [
            np.asarray(part.slack(zero))[each != 0] * each[each != 0]
            for part, each in zip(parts, z, strict=True)
        ]
    )
    is_signed = all(
        each.min(initial=0) >= 0 for part, each in zip(body.parts, z, strict=True) if is_rows(part)
    )
    if -np.inf in products:
        return is_signed
    is_negative = products.sum() < -_MARGIN * np.abs(products).sum()
    return bool(is_signed and is_negative and np.all(np.abs(residual) <= _RESIDUAL * terms))


def _of_rows(body: Body, inequalities: Any, equalities: Any) -> list[np.ndarray]:
    """The combination of these rows that vanishes, with the most negative right-hand side."""
    z = [np.zeros(np.shape(as_cone(part).slack(np.zeros(body.dim)))) for part in body.parts]
    chosen = []
    for is_kind, numbers in ((is_rows, inequalities), (is_equality, equalities)):
        numbers = np.asarray(numbers, int)
        for part, multiplier in zip(body.parts, z, strict=True):
            if is_kind(part):
                own = numbers[(numbers >= 0) & (numbers < len(multiplier))]
                chosen.append((as_cone(part), multiplier, own))
                numbers = numbers - len(multiplier)
    A = np.vstack([part.functionals()[at] for part, _, at in chosen])
    b = np.concatenate([np.asarray(part.slack(np.zeros(body.dim)))[at] for part, _, at in chosen])
    weights = np.ones(1)
    if np.isfinite(b).all():
        A = A * column_scales(A, 0 * b)
        size = peaks(A, 1)
        null = scipy.linalg.null_space(scaled := (A / size[:, None]).T, rcond=_RESIDUAL)
        weights = -null @ (b / size @ null)
        residual = (scaled @ weights.astype(np.longdouble)).astype(float)
        weights = (weights - np.linalg.lstsq(scaled, residual, rcond=_RESIDUAL)[0]) / size
        weights /= np.abs(weights @ b) or 1
    ends = np.cumsum([len(at) for *_, at in chosen])
    for (_, multiplier, at), piece in zip(chosen, np.split(weights, ends), strict=False):
        multiplier[at] = piece
    return z


def _of_least_violation(body: Body, key: Array, deadline: Deadline) -> list[np.ndarray] | None:
    """The dual solution that proves the least loosening of the cones to be positive."""
    is_kept, x = [is_equality(part) for part in body.parts], np.zeros(body.dim)
    if all(is_kept):
        return None
    if any(is_kept):
        x = presolve(Intersection(*filter(is_equality, body.parts)), x, True).origin
    least = LeastViolation.of(body, is_kept, x)
    presolved = presolve(least.body, least.start, keep_lineality=False)
    presolved = dataclasses.replace(presolved, point=presolved.project(least.start))
    search = least.minimized(presolved, 0, key, deadline)
    checked = checked_bound(search, deadline, lambda bound: bound > 0)
    if checked.multipliers is None or not checked.bound > 0:
        return None
    return [each / checked.bound for each in checked.multipliers[1:]]
