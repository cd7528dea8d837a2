"""Dual variables: `z` in the cones with `c + A'z = 0`, and little gap `z.(b - A x)`.

The proof of a run's lower bound holds them for every constraint that has an interior. Those that
are tight on the whole set were eliminated before the run, and get theirs from `c + A'z = 0`.
"""

import numpy as np
import scipy.sparse

from jaxrcp.barrier import DualPoint
from jaxrcp.interop.cvxpy.program import Program
from jaxrcp.solvers.loop import Result

# A slack this small beside its terms is taken to be tight on the whole set. If it is only very
# near the optimum, no harm is done: its multiplier is fitted like theirs.
_FLAT = 1e-13
# How far duals may miss their equations and cones, relative to their terms.
_TOLERANCE = 1e-6
# The gap that they may leave, as a multiple of the run's own tolerance.
_GAP = 10


def recover(program: Program, c: np.ndarray, result: Result, tol: float) -> np.ndarray | None:
    """One multiplier for each row of `program`, or `None` if they fail their check."""
    A, b = program.A, np.where(np.isposinf(program.b), np.finfo(float).max ** 0.25, program.b)
    x = np.asarray(result.x)
    proof = result._dual or DualPoint(x, x, np.zeros(()))
    slack, reflected = b - A @ proof.point, b - A @ proof.reflected
    noise = _FLAT * (np.abs(b) + abs(A).sum(1) * np.abs(proof.point).max())

    z, row = np.zeros(len(b)), np.arange(len(b))
    is_flat = (row < program.equalities) | ((row < program.linear) & (slack <= noise))
    live, flat = (row < program.linear) & ~is_flat, np.flatnonzero(is_flat)
    z[live] = proof.weight * reflected[live] / slack[live] ** 2
    for cone, rows in program.cones:
        z[rows] = proof.weight * cone.hessian(slack[rows], reflected[rows], noise[rows].max())

    normals, signed = A[flat].T.toarray(), flat >= program.equalities

    def fitted(z: np.ndarray) -> np.ndarray | None:
        z = z.copy()
        z[flat] = _least_squares(normals, -c - A.T @ z, signed)
        gap = abs(z @ (b - A @ x)) / max(1, abs(result.value))
        return z if _is_feasible(program, c, z) and gap <= max(_GAP * tol, _TOLERANCE) else None

    if (found := fitted(z)) is not None or not program.cones:
        return found
    # A flat cone can force equalities of its own, whose multipliers lie within its dual.
    spans = [cone.flat_span(slack[rows], noise[rows].max()) for cone, rows in program.cones]
    span, curved = scipy.sparse.block_diag(spans, "csr"), slice(program.linear, None)
    columns = np.hstack([normals, (A[curved].T @ span).toarray()])
    weights = _least_squares(columns, -c - A.T @ z, np.pad(signed, (0, span.shape[1])))
    z[curved] += span @ weights[len(flat) :]
    for cone, rows in program.cones:
        z[rows] = cone.completed(z[rows], slack[rows], noise[rows].max())
    return fitted(z)


def _least_squares(columns: np.ndarray, target: np.ndarray, signed: np.ndarray) -> np.ndarray:
    """The weights that best give `target`, of which the `signed` ones are not negative."""
    size = np.linalg.norm(columns, axis=0)
    size[size == 0] = 1
    free, bounded = (columns / size)[:, ~signed], (columns / size)[:, signed]
    # With the free columns projected out, what is left is a nonnegative least-squares problem.
    both = np.column_stack([target, bounded])
    explained, weights = np.linalg.lstsq(free, both)[0], np.zeros(len(signed))
    if signed.any():
        from scipy.optimize import nnls

        rest = both - free @ explained
        rest[:, 1:] *= np.linalg.norm(rest[:, 1:], axis=0) > _TOLERANCE**2  # not mere round-off
        weights[signed] = nnls(rest[:, 1:], rest[:, 0], maxiter=100 * len(signed))[0]
    weights[~signed] = explained[:, 0] - explained[:, 1:] @ weights[signed]
    return weights / size


def _is_feasible(program: Program, c: np.ndarray, z: np.ndarray) -> bool:
    # Multipliers that cancel each other can be huge, and must not excuse a residual.
    terms = min((abs(program.A).T @ np.abs(z)).max(), np.abs(c).max() / _TOLERANCE**0.5)
    return bool(
        np.abs(c + program.A.T @ z).max() <= _TOLERANCE * (np.abs(c).max() + terms)
        and np.all(z[program.inequalities] >= 0)
        and all(
            cone.margin(z[rows]) >= -(_TOLERANCE**1.5) * np.abs(z[rows]).max()
            for cone, rows in program.cones
        )
    )
