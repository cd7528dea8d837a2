"""Finding an LMI's diagonal blocks on the host, and choosing how to store them."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from jaxrcp.bodies.base.body import Body
from jaxrcp.bodies.lmi.dense import DenseLMI, dense_hessian_work, layout
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.bodies.polytope import rows
from jaxrcp.core import require_memory

# Up to this many packed entries (32 MB) dense storage is quickest, however sparse the data.
_DENSE_ENTRIES = 2**22
# Above this fraction of nonzeros, a list of entries is no smaller than the dense array.
_DENSE_SHARE = 0.1
# From this many variables, it pays to leave out the entries that are zero in every matrix.
_SUPPORT_VARIABLES = 64
# It pays only if less than this fraction of the entries remains.
_SUPPORT_SHARE = 0.75
# Blocks of up to this order cost less to pad to one size than to compile a kernel each.
_SMALL_BLOCK = 12
# A Hessian of fewer operations than this is quick in any storage.
_QUICK_HESSIAN = 1e9
# The least speed-up of the Hessian that justifies sparse storage, which is less accurate.
_SPARSE_GAIN = 8
# The most packed entries (256 MB) of a sparse LMI that is converted to dense storage.
_MOST_DENSE_ENTRIES = 2**25


class Block(NamedTuple):
    """The inequality `F0 + sum x[i] F[i] <= 0`, with `F[i]` flattened into row `i` of `F`."""

    F0: np.ndarray
    F: Any  # scipy.sparse (n, m * m)


def split(F0: Any, F: Any) -> tuple[np.ndarray, np.ndarray, list[Block], list[np.ndarray]]:
    """The rows `A x <= b` from an LMI's lone diagonal entries, its larger blocks, and their places.

    Each part that `assemble` makes of them has a place: its (blocks, size) rows of the matrix.
    """
    F0, F = scipy.sparse.coo_array(F0), scipy.sparse.coo_array(F)
    n, m = F.shape[0], F0.shape[0]
    used = np.unique(F.col[F.data != 0]).astype(np.int64)
    used = np.concatenate([used, (F0.row.astype(np.int64) * m + F0.col)[F0.data != 0]])
    pattern = scipy.sparse.coo_array((np.ones(len(used), bool), np.divmod(used, m)), (m, m))
    count, label = connected_components(pattern, directed=False)
    sizes = np.bincount(label, minlength=count)
    lone = np.flatnonzero(sizes[label] == 1)
    require_memory(8.0 * (n * len(lone) + 8 * np.sum(sizes.astype(float) ** 2)), "this LMI")
    if count == 1 and m > 1:
        return np.zeros((0, n)), np.zeros(0), [Block(F0.toarray(), F.tocsr())], [np.arange(m)[None]]

    order = np.argsort(label, kind="stable")  # the rows, block by block
    place = np.argsort(order) - (sizes.cumsum() - sizes)[label]  # of each row within its block
    starts = np.append(0, np.cumsum(sizes**2))

    def relaid(variable: Any, row: Any, column: Any, value: Any, height: int) -> Any:
        """Entries with the blocks laid end to end, so that each is a run of columns."""
        keep = value != 0
        variable, row, column, value = variable[keep], row[keep], column[keep], value[keep]
        flat = starts[label[row]] + place[row] * sizes[label[row]] + place[column]
        return scipy.sparse.csc_array((value, (variable, flat)), (height, starts[-1]))

    constant = relaid(np.zeros_like(F0.row), F0.row, F0.col, F0.data, 1).toarray()[0]
    F = relaid(F.row, F.col // m, F.col % m, F.data, n)
    blocks = [
        Block(constant[start : start + size**2].reshape(size, size), F[:, start : start + size**2])
        for start, size in zip(starts[:-1], sizes, strict=True)
        if size > 1
    ]
    diagonal = starts[label[lone]]
    places = [lone[:, None]] if len(lone) else []
    for size in np.unique(sizes[sizes > 1])[::-1]:
        places.append(order[sizes[label[order]] == size].reshape(-1, size))
    return F[:, diagonal].toarray().T, -constant[diagonal], blocks, places


def assemble(A: np.ndarray, b: np.ndarray, blocks: list[Block], pad: bool = False) -> list[Body]:
    """Bodies for these rows and blocks, with blocks of one size batched.

    With `pad`, blocks of similar size are first made equal by constant diagonal entries.
    """
    groups: dict[int, list[Block]] = defaultdict(list)
    size = 0
    for block in sorted(blocks, key=lambda block: -len(block.F0)):
        m = len(block.F0)
        fits = pad and size and (m >= 0.75 * size or (size <= _SMALL_BLOCK and len(blocks) <= 8))
        size = size if fits else m
        groups[size].append(_padded(block, size))
    return [rows(A, b)] * (len(b) > 0) + [_stored(group) for group in groups.values()]


def with_blocks_batched(parts: list[Body]) -> list[Body]:
    """The same intersection, with stored blocks of similar size padded into one part, and first."""
    stored: list[Body] = [part for part in parts if isinstance(part, DenseLMI | SparseLMI)]
    others = [part for part in parts if not isinstance(part, DenseLMI | SparseLMI)]
    if len(stored) > 1:
        blocks = [block for part in stored for block in blocks_of(part) or ()]
        stored = assemble(np.zeros(0), np.zeros(0), blocks, pad=True)
    return stored + others


def _padded(block: Block, size: int) -> Block:
    if (m := len(block.F0)) == size:
        return block
    F0, F = -np.eye(size), block.F.tocoo()
    F0[:m, :m] = block.F0
    flat = F.col // m * size + F.col % m
    return Block(F0, scipy.sparse.csr_array((F.data, (F.row, flat)), (F.shape[0], size * size)))


def _stored(group: list[Block]) -> Body:
    constant = -np.stack([block.F0 for block in group])
    F = scipy.sparse.hstack([block.F for block in group], format="csr")
    n, entries = F.shape[0], layout(*constant.shape[:2])[0]
    if n * len(entries) > _DENSE_ENTRIES and F.nnz < _DENSE_SHARE * n * constant.size:
        F = F.tocoo()
        return SparseLMI.from_entries(constant, F.row, F.col, F.data, n)
    support = np.flatnonzero(np.bincount(F.indices, minlength=constant.size)[entries])
    if n >= _SUPPORT_VARIABLES and 0 < len(support) < _SUPPORT_SHARE * len(entries):
        return DenseLMI(constant, F[:, entries[support]].toarray(), support.astype(np.int32))
    return DenseLMI(constant, F[:, entries].toarray())


def stored_for_hessians(part: Body) -> Body:
    """The same constraint, in whichever storage gives its barrier's Hessian much sooner."""
    if not isinstance(part, DenseLMI | SparseLMI) or part.hessian_work() < _QUICK_HESSIAN:
        return part
    if isinstance(part, SparseLMI):
        (blocks, m, _), n = part.constant.shape, part.dim
        fits = n * blocks * m * m <= 2 * _MOST_DENSE_ENTRIES
        if not fits or dense_hessian_work(n, blocks, m) > part.hessian_work():
            return part
        return DenseLMI(part.constant, _matrices(part)[:, layout(blocks, m)[0]].toarray())
    if np.count_nonzero(part.basis) > _DENSE_SHARE * part.dim * part.constant.size / 2:
        return part
    F = _matrices(part).tocoo()
    sparse = SparseLMI.from_entries(part.constant, F.row, F.col, F.data, part.dim)
    return sparse if _SPARSE_GAIN * sparse.hessian_work() < part.hessian_work() else part


def _matrices(part: Body) -> Any:
    """Sparse rows that hold the flattened `F[i]`."""
    return scipy.sparse.hstack([block.F for block in blocks_of(part) or ()], format="csc")


def blocks_of(part: Body) -> list[Block] | None:
    """The blocks that `part` stores, or `None` if it is not an LMI given by its entries."""
    if isinstance(part, SparseLMI):
        at = (np.asarray(part.variable), np.asarray(part.position))
        F = scipy.sparse.csc_array((np.asarray(part.value), at), (part.dim, part.constant.size))
    elif isinstance(part, DenseLMI):
        positions = layout(*part.constant.shape[:2])[1]
        packed = scipy.sparse.coo_array(np.asarray(part.basis))
        columns = packed.col if part.support is None else np.asarray(part.support)[packed.col]
        shape = (part.dim, positions.max() + 1)
        triangles = scipy.sparse.csc_array((packed.data, (packed.row, columns)), shape)
        F = triangles[:, positions.ravel()]
    else:
        return None
    constant = np.asarray(part.constant, float)
    area = constant[0].size
    return [
        Block(-S, F[:, k * area : (k + 1) * area].astype(float)) for k, S in enumerate(constant)
    ]
