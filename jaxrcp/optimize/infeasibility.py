"""Certificates that a conic set is empty, found and checked on the user's own constraints.

By Farkas's lemma, multipliers `z` in the cones with `A'z = 0` and `<z, b> < 0` rule out any point.
"""

import dataclasses
from typing import Any

import numpy as np
import scipy.linalg

from jaxrcp.bodies import Affine, Body, Intersection, Polytope, conic_parts, rows
from jaxrcp.core import Array
from jaxrcp.optimize.late_bound import best_evidence
from jaxrcp.optimize.multipliers import as_cone, stationarity
from jaxrcp.optimize.search import Search
from jaxrcp.optimize.start import ample_loosening
from jaxrcp.optimize.verdict import FLAT
from jaxrcp.presolve.presolved import Degenerate, EmptySet
from jaxrcp.presolve.reduce import presolve
from jaxrcp.presolve.scaling import column_scales, peaks
from jaxrcp.runtime import Deadline, DeviceLayout
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.loop import Linear

# The residual of `A'z = 0` that counts as round-off, relative to its terms.
_RESIDUAL = 1e-13
# `<z, b>` must be negative by this share of its terms.
_MARGIN = 16 * np.finfo(float).eps


def certificate(
    body: Body, claim: EmptySet, key: Array, deadline: Deadline
) -> list[np.ndarray] | None:
    """A multiplier for each part of a body of cones and equalities; `None` if none is found."""
    if claim.rows is not None and _is_certificate(body, z := _of_rows(body, *claim.rows)):
        return z
    try:
        return _of_least_violation(body, key, deadline)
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
        each.min(initial=0) >= 0
        for part, each in zip(body.parts, z, strict=True)
        if isinstance(part, Polytope)
    )
    if -np.inf in products:
        return is_signed
    is_negative = products.sum() < -_MARGIN * np.abs(products).sum()
    return bool(is_signed and is_negative and np.all(np.abs(residual) <= _RESIDUAL * terms))


def _of_rows(body: Body, inequalities: Any, equalities: Any) -> list[np.ndarray]:
    """The combination of these rows that vanishes, with the most negative right-hand side."""
    z = [np.zeros(np.shape(as_cone(part).slack(np.zeros(body.dim)))) for part in body.parts]
    chosen = []
    for kind, numbers in ((Polytope, inequalities), (Affine, equalities)):
        numbers = np.asarray(numbers, int)
        for part, multiplier in zip(body.parts, z, strict=True):
            if isinstance(part, kind):
                chosen.append(
                    (
                        as_cone(part),
                        multiplier,
                        numbers[(numbers >= 0) & (numbers < len(multiplier))],
                    )
                )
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
    """The dual solution that proves the least loosening `gamma` of the cones to be positive."""
    n, zero = body.dim, np.zeros(body.dim)
    parts = [
        Affine(np.pad(part.A, ((0, 0), (0, 1))), part.b)
        if isinstance(part, Affine)
        else part.relaxed()
        for part in body.parts
    ]
    equalities = [part for part in body.parts if isinstance(part, Affine)]
    x = presolve(Intersection(*equalities), zero, True).origin if equalities else zero
    if not (cones := conic_parts(Intersection(*parts))):
        return None
    gamma = ample_loosening(Intersection(*cones), x)
    # The floor keeps the objective bounded, and the least loosening does not depend on it.
    loosened = Intersection(*parts, rows(-np.eye(n + 1)[-1:], np.array([gamma])))
    presolved = presolve(loosened, start := np.append(x, gamma), keep_lineality=False)
    presolved = dataclasses.replace(presolved, point=presolved.project(start))
    objective = Linear(np.eye(n + 1)[-1] / gamma, np.zeros(()))
    search = Search(
        InteriorPoint(), objective, presolved, DeviceLayout.on(), key, FLAT, None, enough=0
    )
    search.begin()
    for _ in search.rounds(deadline):
        pass
    evidence = best_evidence(search, search.ending(), deadline, lambda bound: bound > 0)
    if evidence.multipliers is None or not evidence.bound > 0:
        return None
    *z, _ = evidence.multipliers
    return [each / evidence.bound for each in z]
