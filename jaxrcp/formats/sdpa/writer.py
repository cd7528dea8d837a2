"""Problems to sparse SDPA files."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from jaxrcp.bodies import Affine, Body, Polytope
from jaxrcp.bodies.cone import is_second_order
from jaxrcp.bodies.lmi.blocks import blocks_of
from jaxrcp.core import as_array
from jaxrcp.core.files import atomic_write

# Entries turned into text at a time.
_CHUNK = 1 << 16


class _Block(NamedTuple):
    """The upper triangles of `S_0 .. S_n`, where `S_0 + sum x_i S_i` is positive semidefinite."""

    size: int  # Negative for a diagonal block, as in the file.
    matrix: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


def write(path: str | os.PathLike[str], c: ArrayLike | None, body: Body) -> None:
    """Write "minimise `c @ x` over `body`" as a sparse SDPA file, atomically.

    `read` restores each number exactly. Linear rows and boxes become a diagonal block, an
    equality becomes two opposite rows, and `|u| <= t` (a ball or a second-order cone) becomes
    the block `[[t, u'], [u, t I]]`. `c=None` writes a zero objective.

    Raises:
        ValueError: A part of the body has no explicit linear matrix inequality.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "half-line.dat-s")
        ...     write(path, [-1], Polytope([[2]], [3]))
        ...     print(path.read_text(), end="")
        1
        1
        -1
        -1.0
        0 1 1 1 -3.0
        1 1 1 1 -2.0
    """
    n = body.dim
    cost = np.zeros(n) if c is None else as_array(c, "c", (n,))
    blocks = [block for part in body.parts for block in _blocks(part) if block.size]
    # The format needs a block; 0 x + 1 >= 0 holds everywhere.
    blocks = blocks or [_linear_rows(np.zeros((1, n)), np.ones(1))]
    header = [[n], [len(blocks)], [block.size for block in blocks], cost.tolist()]
    with atomic_write(path) as file:
        file.writelines(" ".join(map(repr, line)).encode() + b"\n" for line in header)
        for number, block in enumerate(blocks, 1):
            file.writelines(_lines(number, block))
        if not any((block.matrix == n).any() for block in blocks):
            # Otherwise the file would look cut short.
            file.write(f"{n} 1 1 1 0.0\n".encode())


def _blocks(part: Any) -> Iterator[_Block]:
    if isinstance(part, Affine):
        A, b = scipy.sparse.coo_array(part.host_matrix), np.asarray(part.b, float)
        yield _linear_rows(scipy.sparse.vstack([A, -A]), np.r_[b, -b])
    elif isinstance(part, Polytope):
        yield _linear_rows(part.host_matrix, np.asarray(part.b, float))
    elif is_second_order(part):
        cones = part.stacked()
        yield from map(_arrow, np.asarray(cones.constant), np.asarray(cones.matrix))
    elif stored := blocks_of(part):
        for F0, F in stored:
            S = -scipy.sparse.vstack([scipy.sparse.coo_array(np.reshape(F0, (1, -1))), F]).tocoo()
            row, column = np.divmod(S.col, len(F0))
            upper = row <= column
            yield _Block(len(F0), S.row[upper], row[upper], column[upper], S.data[upper])
    else:
        raise ValueError(
            f"body holds a {type(part).__name__}, which cannot be written as SDPA: that takes "
            "spectrahedra given by their matrices, polytopes, equalities, balls and cones"
        )


def _affine_terms(constant: Any, A: Any) -> Any:
    """`constant + A x` as one sparse matrix, whose column i belongs to `S_i`."""
    parts = [np.asarray(constant, float).reshape(-1, 1), A]
    return scipy.sparse.hstack([scipy.sparse.coo_array(part) for part in parts]).tocoo()


def _linear_rows(A: Any, b: np.ndarray) -> _Block:
    if (b == -np.inf).any():
        A, b = np.zeros((1, A.shape[1])), -np.ones(1)  # The empty set, in finite numbers.
    binds = b < np.inf
    slack = _affine_terms(b[binds], -scipy.sparse.csr_array(A)[binds])
    return _Block(-int(binds.sum()), slack.col, slack.row, slack.row, slack.data)


def _arrow(constant: np.ndarray, matrix: np.ndarray) -> _Block:
    """`|u| <= t`, where `(t, u) = constant - matrix x`."""
    t, u = _affine_terms(constant[:1], -matrix[:1]), _affine_terms(constant[1:], -matrix[1:])
    size = u.shape[0] + 1
    diagonal = np.repeat(np.arange(size), t.nnz)
    return _Block(
        size,
        np.r_[np.tile(t.col, size), u.col],
        np.r_[diagonal, 0 * u.row],
        np.r_[diagonal, u.row + 1],
        np.r_[np.tile(t.data, size), u.data],
    )


def _lines(number: int, block: _Block) -> Iterator[bytes]:
    # The file's F_0 is subtracted.
    value = np.where(block.matrix == 0, -block.value, block.value).astype(float)
    fields = block.matrix, block.row + 1, block.column + 1, value
    order = np.lexsort((block.column, block.row, block.matrix))
    for start in range(0, len(order), _CHUNK):
        entries = zip(*(f[order[start : start + _CHUNK]].tolist() for f in fields), strict=True)
        yield "".join(f"{k} {number} {i} {j} {v!r}\n" for k, i, j, v in entries).encode()
