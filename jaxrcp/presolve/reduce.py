"""From any intersection to a full-dimensional body in fewer variables."""

from collections.abc import Sequence

import jax
import numpy as np
import scipy.sparse

from jaxrcp.bodies import Body, Intersection, conic_parts, is_conic, is_equality, is_rows, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.base.linear import LinearConstraints
from jaxrcp.bodies.cone import with_cones_batched
from jaxrcp.bodies.lmi.blocks import with_blocks_batched
from jaxrcp.core import require_memory
from jaxrcp.presolve.affine_hull import Hull, affine_hull
from jaxrcp.presolve.clock import require_time
from jaxrcp.presolve.facial_reduction import (
    fill_null_space,
    forced_equalities,
    implied_rows,
    sample_slacks,
)
from jaxrcp.presolve.feasibility import is_clear_inside
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.matrices import Matrix, dense, row_counts, stack
from jaxrcp.presolve.presolved import EmptySet, Presolved
from jaxrcp.presolve.scaling import peaks, unit_rows

# The next two limits choose between QR and sparse elimination. Each gives other coordinates, which
# checkpoints store, so neither may change. Up to this many variables, the rows are stored dense.
_DENSE_VARIABLES = 500
# They are also stored dense if more than this fraction of their entries is nonzero.
_SPARSE_SHARE = 0.05
# The n by n arrays that a run holds at once: roundings, Hessians, factors and their copies.
_SQUARE_ARRAYS = 16


def presolve(
    source: Body,
    guess: np.ndarray,
    keep_lineality: bool,
    thorough: bool = False,
    by_qr: bool = False,
) -> Presolved:
    """Remove equalities and lines. The result's `point` is interior to the linear rows only.

    If `thorough`, the rows that the cones imply are searched for equalities too. `by_qr` rules
    out sparse elimination, and so gives the coordinates that the oldest checkpoints are in.
    """
    n, parts = source.dim, source.parts
    A, b, E, f = _linear_rows(parts, n, by_qr)
    kept = _meaningful(A, b, E, f)
    curved = [part for part in parts if not (is_rows(part) or is_equality(part))]
    if curved or not len(f) or not scipy.sparse.issparse(A):
        _require_room(n)
    tight = np.zeros(len(b), bool)
    A, b = A[kept], b[kept]

    hull = Hull(guess, None, tight[kept], np.ones(n))
    if len(f) or not is_clear_inside(rows(A, b), guess):
        hull = affine_hull(A, b, E, f, guess, np.flatnonzero(kept))
    if thorough and len((implied := _implied_equalities(curved, A, b, E, f, hull))[1]):
        E, f = stack(E, implied[0]), np.append(f, implied[1])
        hull = affine_hull(A, b, E, f, hull.point)
    hull, E, f, filled = _reduce_faces(curved, A, b, E, f, hull)
    tight[kept] = hull.tight
    E, f = stack(E, A[hull.tight]), np.append(f, b[hull.tight])
    A, b = A[~hull.tight], b[~hull.tight]

    lineality, units = np.zeros((n, 0)), np.ones(n)
    if not keep_lineality and is_conic(*curved) and source.outer_ball() is None:
        fixed, lineality, units = find_lineality(
            stack(A, E, *(part.functionals() for part in conic_parts(*filled)))
        )
        if len(fixed):
            E, f = stack(E, np.eye(n)[fixed]), np.append(f, hull.point[fixed])
            hull = affine_hull(A, b, E, f, hull.point)

    is_filled = [old is not new for old, new in zip(curved, filled, strict=True)]
    flat = _flat_constraints(parts, tight, is_filled)
    members = [rows(*unit_rows(A, b))] * (len(b) > 0) + batched(filled)
    body = Intersection(*members) if members else rows(np.zeros((1, n)), np.ones(1))
    if hull.basis is None:
        return Presolved(source, flat, body, np.zeros(n), None, hull.point, lineality, units, body)
    y = np.zeros(hull.basis.shape[1])
    _require_room(len(y))
    reduced = jax.device_get(pull_back(body, hull.point, hull.basis)) if len(y) else None
    return Presolved(source, flat, reduced, hull.point, hull.basis, y, lineality, units, body)


def _require_room(n: int) -> None:
    require_memory(8.0 * _SQUARE_ARRAYS * n**2, f"a problem in {n} variables")


def _linear_rows(
    parts: tuple[Body, ...], n: int, by_qr: bool
) -> tuple[Matrix, np.ndarray, Matrix, np.ndarray]:
    """All the inequalities `A x <= b` and equalities `E x = f`."""

    def stacked(chosen: Sequence[LinearConstraints]) -> tuple[Matrix, np.ndarray]:
        matrix = stack(np.zeros((0, n)), *(part.host_matrix for part in chosen))
        return matrix, np.concatenate([np.zeros(0), *(part.b for part in chosen)])

    A, b = stacked(list(filter(is_rows, parts)))
    E, f = stacked(list(filter(is_equality, parts)))
    nonzeros = row_counts(A).sum() + row_counts(E).sum()
    is_sparse = n > _DENSE_VARIABLES and nonzeros <= _SPARSE_SHARE * n * (len(b) + len(f))
    form = scipy.sparse.csr_array if is_sparse and not by_qr else dense
    return form(A), b, form(E), f


def _meaningful(A: Matrix, b: np.ndarray, E: Matrix, f: np.ndarray) -> np.ndarray:
    """The inequalities that exclude some points. One that excludes all of them is reported."""
    empty = row_counts(A) == 0
    for row in np.flatnonzero((empty & (b < 0)) | (b == -np.inf))[:1]:
        text = f"the set is empty: no point meets linear inequality {row}, whose bound is {b[row]}"
        raise EmptySet(text, ([row], []))
    for row in np.flatnonzero((row_counts(E) == 0) & (f != 0))[:1]:
        raise EmptySet(f"the set is empty: equality {row} reads 0 = {f[row]}", ([], [row]))
    return ~empty & (b < np.inf)


def _implied_equalities(
    curved: list[Body], A: Matrix, b: np.ndarray, E: Matrix, f: np.ndarray, hull: Hull
) -> tuple[np.ndarray, np.ndarray]:
    pairs = [(A, b), *map(implied_rows, conic_parts(*curved))]
    every_A, every_b = stack(*(A for A, _ in pairs)), np.concatenate([b for _, b in pairs])
    tight = affine_hull(every_A, every_b, E, f, hull.point).tight & (row_counts(every_A) > 0)
    tight[: len(b)] = False
    return every_A[tight], every_b[tight]


def _reduce_faces(
    curved: list[Body], A: Matrix, b: np.ndarray, E: Matrix, f: np.ndarray, hull: Hull
) -> tuple[Hull, np.ndarray, np.ndarray, list[Body]]:
    """Add the equalities that the cones force, until there are no more; then fill null spaces."""
    suspects = {
        part: 1 / peaks(part.functionals(), 0)
        for part in conic_parts(*curved)
        if not is_clear_inside(part, hull.point)
    }
    while True:
        require_time()
        slacks = {part: sample_slacks(part, hull, size) for part, size in suspects.items()}
        forced = [forced_equalities(*pair) for pair in slacks.items()]
        if not any(len(values) for _, values in forced):
            break
        before = hull.basis.shape[1] if hull.basis is not None else len(hull.point)
        E = stack(E, *(matrix for matrix, _ in forced))
        f = np.concatenate([f, *(values for _, values in forced)])
        hull = affine_hull(A, b, E, f, hull.point)
        if hull.basis is None or hull.basis.shape[1] == before:
            break
    filled: dict[Body, Body] = {part: fill_null_space(part, slacks[part]) for part in slacks}
    return hull, E, f, [filled.get(part, part) for part in curved]


def _flat_constraints(
    parts: tuple[Body, ...], tight: np.ndarray, is_filled: list[bool]
) -> tuple[np.ndarray, ...]:
    """For each part, which of its rows are tight everywhere; one flag for a curved part."""
    flags, rest = [], iter(is_filled)
    for part in parts:
        if is_rows(part):
            flags.append(tight[: len(part.b)])
            tight = tight[len(part.b) :]
        elif is_equality(part):
            flags.append(np.ones(len(part.b), bool))
        else:
            flags.append(np.array([next(rest)]))
    return tuple(flags)


def batched(parts: list[Body]) -> list[Body]:
    """The same intersection, with blocks and cones of similar size padded into one part each."""
    return with_blocks_batched(with_cones_batched(parts))
