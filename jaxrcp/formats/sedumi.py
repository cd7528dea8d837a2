"""SeDuMi's cone programs. The one that is read is the dual: maximise `b.y` with `c - A'y` in `K*`.

That is the form of an LMI, with a variable for each row of `A`. Its optimum is the primal's too.
"""

import collections
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.bodies import Affine, Body, Intersection, Polytope, Spectrahedron
from jaxrcp.bodies.cone import Cones
from jaxrcp.core import as_array, is_sparse
from jaxrcp.formats import arrays
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import Source

_KINDS = ("f", "l", "q", "r", "s")
# SeDuMi's settings and results, which are often saved with the problem.
_NO_DATA = {"pars", "info", "x", "y", "z"}
# Peak bytes for each stored entry of `A` and `c`: it is mirrored, and copied with its indices.
_BYTES_PER_ENTRY = 300
# For each entry of the second-order cones, which are stored dense: three copies.
_BYTES_PER_CONE_ENTRY = 24
# For each linear row, and each row of a cone: its indices, or its share of the cone's arrays.
_BYTES_PER_ROW = 200


def sedumi_problem(source: Source, fields: dict[str, Any]) -> Problem:
    # Of two names for one array, the first counts.
    names = [next((k for k in keys if k in fields), None) for keys in (("At", "A"), "b", "cC")]
    if not (names[0] and names[1] and names[2]):
        raise ValueError("beside K, a SeDuMi problem needs A or At, b and c")
    A, b, c = fields[names[0]], fields[names[1]], fields[names[2]]
    sizes = _sizes(fields["K"])
    n, cone_rows = arrays.entries(b), sum(sizes["q"] + sizes["r"])
    vector_rows = sum(sizes["f"] + sizes["l"]) + cone_rows
    arrays.require_filled("K", vector_rows, (A, c))
    source.require_room(None, n, cone_rows, sizes["s"])
    stored = arrays.stored_entries(A) + arrays.stored_entries(c)
    size = _BYTES_PER_ENTRY * stored + _BYTES_PER_CONE_ENTRY * cone_rows * (n + 1)
    source.reserve("arrays", None, size + _BYTES_PER_ROW * vector_rows, "converting A and c")
    b = arrays.vector(b, "b", n)
    whole = _slack(source, names[0], A, c, (vector_rows + sum(m * m for m in sizes["s"]), n))
    _warn_of_imaginary_parts(source, whole, vector_rows, sizes)
    others = fields.keys() - {*names, "K", *_NO_DATA}
    arrays.warn_of_skipped(source, sorted(k for k in others if arrays.has_numbers(fields[k])))

    in_vector = whole.row < vector_rows
    at = whole.row[in_vector], whole.col[in_vector]
    slack = scipy.sparse.csr_array((whole.data[in_vector].real, at), (vector_rows, n + 1))
    parts: list[Body] = []
    free, start = sum(sizes["f"]), sum(sizes["f"] + sizes["l"])
    for linear, rows in ((Affine, slack[:free]), (Polytope, slack[free:start])):
        if rows.shape[0]:
            parts.append(linear(rows[:, 1:], rows[:, [0]]))
    by_size = collections.defaultdict(list)
    for kind in "qr":
        for size in sizes[kind]:
            cone = slack[start : (start := start + size)].toarray()
            if kind == "r":  # 2 u v >= |w|^2 is a rotated second-order cone
                cone[:2] = np.array([[1, 1], [1, -1]]) @ cone[:2] / 2**0.5
            by_size[max(size, 2)].append(np.pad(cone, ((0, int(size == 1)), (0, 0))))
    parts += [Cones(stack[..., 0], stack[..., 1:]) for stack in map(np.array, by_size.values())]
    if sizes["s"]:
        parts.append(_blocks(whole, vector_rows, sizes["s"], sizes["scomplex"]))
    return Problem(0.0 - b, parts[0] if len(parts) == 1 else Intersection(*parts), 0.0, True)


def _sizes(K: Any) -> dict[str, list[int]]:
    """The sizes of each kind of cone, and the numbers of the complex blocks."""
    if not isinstance(K, dict):
        raise ValueError("K must be a structure with the fields f, l, q, r or s")
    sizes: dict[str, list[int]] = {kind: [] for kind in (*_KINDS, "scomplex")}
    for kind, value in K.items():
        if arrays.entries(value):
            arrays.require_filled(f"K.{kind:.40}", arrays.entries(value), [value])
            numbers = np.asarray(as_array(value, f"K.{kind}", (None,)))
            if kind not in sizes and numbers.any():
                raise ValueError(
                    f"K.{kind:.40} is not supported; only f, l, q, r, s and scomplex are"
                )
            if (numbers < 0).any() or (numbers % 1).any() or (kind == "r" and 1 in numbers):
                raise ValueError(f"K.{kind} must hold whole numbers that cones can have as sizes")
            sizes[kind] = [int(number) for number in numbers if number]
    return sizes


def _slack(source: Source, name: str, A: Any, c: Any, shape: tuple[int, int]) -> Any:
    """The columns of `c` and of `A'` side by side, as a list of entries. `A'` must have `shape`."""
    A, c = (
        scipy.sparse.coo_array(
            each if is_sparse(each) else as_array(each, label, (None, None), allow_complex=True)
        )
        for label, each in (("A", A), ("c", c))
    )
    count, n = shape
    # As SeDuMi does, transpose it only if it does not fit, and take a lone zero for `c`.
    if A.shape != shape and A.shape == (n, count):
        A = A.conj().T
    elif name == "A" and A.shape == (n, n) == shape and (A - A.conj().T).count_nonzero():
        source.warn(None, "A is square, so it is read as At, as SeDuMi does; name it At to be sure")
    if A.shape != shape or not n:
        raise ValueError(f"by b and K, A must be {n} by {count}, but has shape {A.shape}")
    if arrays.entries(c) != count and (c.shape != (1, 1) or c.nnz):
        raise ValueError(f"by K, c must have {count} entries, but has shape {c.shape}")
    values = np.r_[c.data, A.data]
    if not np.isfinite(values).all():
        raise ValueError("A and c must be finite")
    index = np.int32 if count < 2**31 else np.int64
    rows = np.r_[c.row + c.col.astype(index) * c.shape[0], A.row].astype(index)
    columns = np.r_[np.zeros(c.nnz, index), A.col + 1]
    return scipy.sparse.coo_array((values, (rows, columns)), (count, n + 1))


def _warn_of_imaginary_parts(
    source: Source, slack: Any, start: int, sizes: dict[str, list[int]]
) -> None:
    # The rows before `start` are block 0.
    ends = start + np.cumsum(np.square([0, *sizes["s"]]))
    blocks = np.searchsorted(ends, slack.row[slack.data.imag != 0], side="right")
    if not np.isin(blocks, sizes["scomplex"]).all():
        source.warn(
            None, "the imaginary parts of A and c are skipped, but for blocks in K.scomplex"
        )


def _blocks(slack: Any, start: int, sizes: list[int], complex_blocks: list[int]) -> Spectrahedron:
    """One block-diagonal LMI from the rows from `start` on. Only its Hermitian part counts."""
    m, lengths, inside = sum(sizes), np.array(sizes), slack.row >= start
    flat, data = slack.row[inside] - start, slack.data[inside]
    block = np.searchsorted(np.cumsum(lengths**2), flat, side="right")
    place = flat - (np.cumsum(lengths**2) - lengths**2)[block]
    column, row = np.divmod(place, lengths[block]) + (np.cumsum(lengths) - lengths)[block]
    value = np.where(np.isin(block + 1, complex_blocks), data, data.real) / 2
    at = np.tile(slack.col[inside], 2), np.r_[row * m + column, column * m + row]
    F = scipy.sparse.csr_array((np.r_[value, value.conj()], at), (slack.shape[1], m * m))
    return Spectrahedron(-F[[0]].reshape(m, m), F[1:])
