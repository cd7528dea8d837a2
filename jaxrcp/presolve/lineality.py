"""Null spaces, and the lineality space: the directions in which a conic set holds whole lines."""

import numpy as np
import scipy.linalg

from jaxrcp.presolve.scaling import peaks

# The Gram matrix squares the condition number. Above this it still settles independence.
_CLEARLY_INDEPENDENT = 1e-11
# A pivot this far below the first is round-off, in a matrix whose entries are about one.
_RANK_TOLERANCE = 1e-11
_DUST = 1e-14


def find_lineality(functionals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Variables that may be held fixed, the lines (n, count) that move them, and n scales."""
    n = functionals.shape[1]
    matrix, scale = functionals, np.ones(n)
    for _ in range(2):
        matrix = matrix / peaks(matrix, 1)[:, None]
        size = peaks(matrix, 0)
        matrix /= size
        scale /= size
    gram = matrix.T @ matrix
    factor, failed = scipy.linalg.lapack.dpotrf(gram)
    norm = np.abs(gram).sum(0).max()
    if not failed and scipy.linalg.lapack.dpocon(factor, norm)[0] > _CLEARLY_INDEPENDENT:
        return np.zeros(0, int), np.zeros((n, 0)), scale
    free, lineality = eliminate(matrix)
    return free, lineality * scale[:, None], scale


def eliminate(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The free columns of a scaled matrix, and a null basis that is the identity on them."""
    n = matrix.shape[1]
    pinned = np.zeros(n, bool)
    pinned[np.nonzero(matrix[np.count_nonzero(matrix, axis=1) == 1])[1]] = True
    order, rank, R = np.flatnonzero(~pinned), 0, np.zeros((0, n - pinned.sum()))
    if (rest := matrix[:, order]).any():
        R, pivots = scipy.linalg.qr(rest, mode="r", pivoting=True)
        order, diagonal = order[pivots], np.abs(np.diag(R))
        rank = int(np.sum(diagonal > _RANK_TOLERANCE * diagonal[0]))
    basis = np.zeros((n, len(order) - rank))
    basis[order[rank:]] = np.eye(len(order) - rank)
    if rank and basis.size:
        basis[order[:rank]] = -scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    # A variable that the rows fix must not wobble with the others.
    basis[np.abs(basis) < _DUST] = 0
    by_index = np.argsort(order[rank:])
    return order[rank:][by_index], basis[:, by_index]


def settle(E: np.ndarray, f: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The solution of `E x = f` nearest `x`; exact for a variable that has a row to itself."""
    x, pinned = x.copy(), np.zeros(len(x), bool)
    alone = np.count_nonzero(E, axis=1) == 1
    row, column = np.nonzero(E[alone])
    x[column], pinned[column] = f[alone][row] / E[alone][row, column], True
    if (rest := E[~alone][:, ~pinned]).size:
        inverse = np.linalg.pinv(rest, rcond=_RANK_TOLERANCE)
        for _ in range(2):
            x[~pinned] += inverse @ (f - E @ x)[~alone]
    return x
