"""From any intersection to a full-dimensional body in fewer variables."""

from collections import defaultdict

import jax
import numpy as np

from jaxrcp.bodies import Affine, Body, Intersection, Polytope, conic_parts, is_conic, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.cone import Cones
from jaxrcp.bodies.lmi.blocks import assemble, blocks_of
from jaxrcp.bodies.lmi.dense import DenseLMI
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.core import Array
from jaxrcp.presolve import facial_reduction
from jaxrcp.presolve.affine_hull import Hull, affine_hull
from jaxrcp.presolve.facial_reduction import Reducible
from jaxrcp.presolve.feasibility import is_clear_inside
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.presolved import EmptySet, Presolved
from jaxrcp.presolve.scaling import peaks, unit_rows


def presolve(
    source: Body, guess: np.ndarray, keep_lineality: bool, thorough: bool = False
) -> Presolved:
    """Remove equalities and lines. The result's `point` is interior to the linear rows only.

    If `thorough`, the rows that the cones imply are searched for equalities too.
    """
    n, parts = source.dim, source.parts
    (A, b), (E, f) = _stacked(parts, Polytope, n), _stacked(parts, Affine, n)
    kept = _meaningful(A, b, E, f)
    curved = [part for part in parts if not isinstance(part, Polytope | Affine)]
    tight = np.zeros(len(A), bool)
    A, b = A[kept], b[kept]

    hull = Hull(guess, None, tight[kept], np.ones(n))
    if len(E) or not is_clear_inside(rows(A, b), guess):
        hull = affine_hull(A, b, E, f, guess, np.flatnonzero(kept))
    if thorough and len((implied := _implied_equalities(curved, A, b, E, f, hull))[1]):
        E, f = np.vstack([E, implied[0]]), np.append(f, implied[1])
        hull = affine_hull(A, b, E, f, hull.point)
    hull, E, f, filled = _reduce_faces(curved, A, b, E, f, hull)
    tight[kept] = hull.tight
    E, f = np.vstack([E, A[hull.tight]]), np.append(f, b[hull.tight])
    A, b = A[~hull.tight], b[~hull.tight]

    lineality, units = np.zeros((n, 0)), np.ones(n)
    if not keep_lineality and is_conic(*curved) and source.outer_ball() is None:
        fixed, lineality, units = find_lineality(
            np.vstack([A, E, *(part.functionals() for part in conic_parts(*filled))])
        )
        if len(fixed):
            E, f = np.vstack([E, np.eye(n)[fixed]]), np.append(f, hull.point[fixed])
            hull = affine_hull(A, b, E, f, hull.point)

    flat = _flat_constraints(
        parts, tight, [a is not b for a, b in zip(curved, filled, strict=True)]
    )
    members = [rows(*unit_rows(A, b))] * (len(b) > 0) + batched(filled)
    body = Intersection(*members) if members else rows(np.zeros((1, n)), np.ones(1))
    if hull.basis is None:
        return Presolved(source, flat, body, np.zeros(n), None, hull.point, lineality, units, body)
    y = np.zeros(hull.basis.shape[1])
    reduced = jax.device_get(pull_back(body, hull.point, hull.basis)) if len(y) else None
    return Presolved(source, flat, reduced, hull.point, hull.basis, y, lineality, units, body)


def _stacked(parts: tuple[Body, ...], kind: type, n: int) -> tuple[np.ndarray, np.ndarray]:
    chosen = [part for part in parts if isinstance(part, kind)]
    A = np.vstack([np.zeros((0, n)), *(part.A for part in chosen)])  # type: ignore[attr-defined]
    return A, np.concatenate([np.zeros(0), *(part.b for part in chosen)])  # type: ignore[attr-defined]


def _meaningful(A: np.ndarray, b: np.ndarray, E: np.ndarray, f: np.ndarray) -> np.ndarray:
    """The inequalities that exclude some points. One that excludes all of them is reported."""
    empty = ~A.any(1)
    for row in np.flatnonzero((empty & (b < 0)) | (b == -np.inf))[:1]:
        text = f"the set is empty: no point meets linear inequality {row}, whose bound is {b[row]}"
        raise EmptySet(text, ([row], []))
    for row in np.flatnonzero(~E.any(1) & (f != 0))[:1]:
        raise EmptySet(f"the set is empty: equality {row} reads 0 = {f[row]}", ([], [row]))
    return ~empty & (b < np.inf)


def _implied_equalities(
    curved: list[Body], A: np.ndarray, b: np.ndarray, E: np.ndarray, f: np.ndarray, hull: Hull
) -> tuple[np.ndarray, np.ndarray]:
    pairs = [
        (A, b),
        *(facial_reduction.implied_rows(part) for part in curved if isinstance(part, Reducible)),
    ]
    every_A, every_b = np.vstack([A for A, _ in pairs]), np.concatenate([b for _, b in pairs])
    tight = affine_hull(every_A, every_b, E, f, hull.point).tight & every_A.any(1)
    tight[: len(A)] = False
    return every_A[tight], every_b[tight]


def _reduce_faces(
    curved: list[Body], A: np.ndarray, b: np.ndarray, E: np.ndarray, f: np.ndarray, hull: Hull
) -> tuple[Hull, np.ndarray, np.ndarray, list[Body]]:
    """Add the equalities that the cones force, until there are no more; then fill null spaces."""
    suspects = {
        index: (part, 1 / peaks(part.functionals(), 0))
        for index, part in enumerate(curved)
        if isinstance(part, Reducible) and not is_clear_inside(part, hull.point)
    }
    while True:
        slacks = {
            i: facial_reduction.sample_slacks(part, hull, size)
            for i, (part, size) in suspects.items()
        }
        forced = [
            facial_reduction.forced_equalities(curved[i], slack) for i, slack in slacks.items()
        ]
        if not any(len(values) for _, values in forced):
            break
        before = hull.basis.shape[1] if hull.basis is not None else len(hull.point)
        E = np.vstack([E, *(matrix for matrix, _ in forced)])
        f = np.concatenate([f, *(values for _, values in forced)])
        hull = affine_hull(A, b, E, f, hull.point)
        if hull.basis is None or hull.basis.shape[1] == before:
            break
    filled = [
        facial_reduction.fill_null_space(part, slacks[index]) if index in slacks else part
        for index, part in enumerate(curved)
    ]
    return hull, E, f, filled


def _flat_constraints(
    parts: tuple[Body, ...], tight: np.ndarray, changed: list[bool]
) -> tuple[np.ndarray, ...]:
    """For each part, which of its rows are tight everywhere; one flag for a curved part."""
    flags, rest = [], iter(changed)
    for part in parts:
        if isinstance(part, Polytope):
            flags.append(tight[: len(part.b)])
            tight = tight[len(part.b) :]
        else:
            is_affine = isinstance(part, Affine)
            flags.append(np.ones(len(part.b), bool) if is_affine else np.array([next(rest)]))  # type: ignore[attr-defined]
    return tuple(flags)


def batched(parts: list[Body]) -> list[Body]:
    """The same intersection, with blocks and cones of similar size padded into one part each."""
    matrices = [part for part in parts if isinstance(part, DenseLMI | SparseLMI)]
    cones = [part for part in parts if isinstance(part, Cones)]
    others = [part for part in parts if not isinstance(part, DenseLMI | SparseLMI | Cones)]
    if len(matrices) > 1:
        blocks = [block for part in matrices for block in blocks_of(part) or ()]
        return [*assemble(np.zeros(0), np.zeros(0), blocks, pad=True), *_merged(cones), *others]
    return [*matrices, *_merged(cones), *others]


def _merged(parts: list[Cones]) -> list[Cones]:
    groups = defaultdict(list)
    for part in parts:
        groups[(part.constant.shape[1] - 1).bit_length() // 2].append(part)
    return [_padded(group) for group in groups.values()]


def _padded(group: list[Cones]) -> Cones:
    size = max(part.constant.shape[1] for part in group)

    def pad(array: Array) -> np.ndarray:
        return np.pad(array, [(0, 0), (0, size - array.shape[1]), (0, 0)][: array.ndim])

    constant = np.concatenate([pad(part.constant) for part in group])
    return Cones(constant, np.concatenate([pad(part.matrix) for part in group]))
