"""Null spaces, and the lineality space: the directions in which a conic set holds whole lines."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from jaxrcp.core import is_sparse, require_memory
from jaxrcp.presolve.clock import require_time, run_within_limit
from jaxrcp.presolve.matrices import Matrix, row_counts, row_maxima, singletons
from jaxrcp.presolve.scaling import peaks
from jaxrcp.presolve.sparse_elimination import eliminate_sparse

# Columns are independent if their Gram matrix has a reciprocal condition number above this.
_CLEARLY_INDEPENDENT = 1e-11
# A pivot this far below the first is round-off, in a matrix whose entries are about one.
_RANK_TOLERANCE = 1e-11
# A smaller entry of a null basis is round-off, and is set to zero.
_DUST = 1e-14
# Makes the system of a projection regular where rows depend on each other. It damps what lies
# along singular values below its root.
_REGULARISATION = 1e-14
# The cost of pivoted QR for each entry and pivot, in operations of a product.
_PIVOTING_COST = 10


def find_lineality(functionals: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Variables that may be held fixed, the lines (n, count) that move them, and n scales."""
    if is_sparse(functionals):
        return _sparse_lineality(functionals)
    n = functionals.shape[1]
    matrix, scale = functionals, np.ones(n)
    for _ in range(2):
        matrix = matrix / peaks(matrix, 1)[:, None]
        size = peaks(matrix, 0)
        matrix /= size
        scale /= size
    require_time(matrix.size * n)
    gram = matrix.T @ matrix
    factor, failed = scipy.linalg.lapack.dpotrf(gram)
    norm = np.abs(gram).sum(0).max()
    if not failed and scipy.linalg.lapack.dpocon(factor, norm)[0] > _CLEARLY_INDEPENDENT:
        return np.zeros(0, int), np.zeros((n, 0)), scale
    free, lineality = eliminate(matrix)
    return free, lineality * scale[:, None], scale


def _sparse_lineality(functionals: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """No line moves a variable that has a bound, which leaves few to look at."""
    n = functionals.shape[1]
    loose = np.delete(np.arange(n), singletons(functionals)[1])
    if not len(loose):
        return loose, np.zeros((n, 0)), np.ones(n)
    rest = functionals[:, loose]
    free, lines, units = find_lineality(rest[row_counts(rest) > 0].toarray())
    lineality, scale = np.zeros((n, len(free))), np.ones(n)
    lineality[loose], scale[loose] = lines, units
    return loose[free], lineality, scale


def eliminate(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The free columns of a scaled matrix, and a null basis that is the identity on them."""
    if not is_sparse(matrix):
        return _eliminate_dense(matrix)
    columns, substitution, rest = eliminate_sparse(matrix)
    require_memory(32.0 * matrix.shape[1] * len(columns), f"a hull of {len(columns)} dimensions")
    rest = rest[row_maxima(rest) > _RANK_TOLERANCE]
    if not rest.shape[0]:
        return columns, substitution.toarray()
    free, basis = _eliminate_dense(rest.toarray(), unit=1.0)
    return columns[free], substitution @ basis


def _eliminate_dense(matrix: np.ndarray, unit: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """By QR with pivoting. Round-off is judged against the first pivot, or `unit` if larger."""
    n = matrix.shape[1]
    pinned = np.zeros(n, bool)
    pinned[np.nonzero(matrix[np.count_nonzero(matrix, axis=1) == 1])[1]] = True
    order, rank, R = np.flatnonzero(~pinned), 0, np.zeros((0, n - pinned.sum()))
    if (rest := matrix[:, order]).any():
        require_time(_PIVOTING_COST * rest.size * min(rest.shape))
        R, pivots = scipy.linalg.qr(rest, mode="r", pivoting=True)
        order, diagonal = order[pivots], np.abs(np.diag(R))
        rank = int(np.sum(diagonal > _RANK_TOLERANCE * max(diagonal[0], unit)))
    basis = np.zeros((n, len(order) - rank))
    basis[order[rank:]] = np.eye(len(order) - rank)
    if rank and basis.size:
        basis[order[:rank]] = -scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    # A variable that the rows fix must not move with the others, even by round-off.
    basis[np.abs(basis) < _DUST] = 0
    by_index = np.argsort(order[rank:])
    return order[rank:][by_index], basis[:, by_index]


def settle(E: Matrix, f: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The solution of `E x = f` nearest `x`; exact for a variable that has a row to itself."""
    x, pinned, alone = x.copy(), np.zeros(len(x), bool), np.zeros(len(f), bool)
    row, column, value = singletons(E)
    x[column], pinned[column], alone[row] = f[row] / value, True, True
    rest = E[~alone][:, ~pinned]

    def project() -> None:
        least_norm = least_norm_solver(rest)
        for _ in range(2):
            x[~pinned] += least_norm((f - E @ x)[~alone])

    if rest.size:
        run_within_limit(project)  # nothing tells beforehand how far a sparse factor will fill in
    return x


def least_norm_solver(E: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """From `r` to the least `x` with `E x = r`. A sparse `E` is regularised, so refine its `x`."""
    if not is_sparse(E):
        return np.linalg.pinv(E, rcond=_RANK_TOLERANCE).__matmul__
    from scipy.sparse.linalg import splu

    count, n = E.shape
    # With both diagonal blocks of one size, the system is far better conditioned than `E E'`.
    # Another ordering would change the hull's origin, on which the points in checkpoints rest.
    first, second = (_REGULARISATION**0.5 * scipy.sparse.eye_array(size) for size in (n, count))
    factor = splu(scipy.sparse.block_array([[first, E.T], [E, -second]], format="csc"))
    return lambda residual: factor.solve(np.append(np.zeros(n), residual))[:n]
