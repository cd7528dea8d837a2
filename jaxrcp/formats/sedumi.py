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
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.size import require_room
from jaxrcp.formats.source import Source

_KINDS = ("f", "l", "q", "r", "s")


def sedumi_problem(source: Source, fields: dict[str, Any]) -> Problem:
    sizes = _sizes(source, fields["K"])
    count = sum(sum(sizes[kind]) for kind in "flqr") + sum(m * m for m in sizes["s"])
    b, slack = _data(source, fields, count)
    n, cone_rows = len(b), sum(sizes["q"] + sizes["r"])
    require_room(source, None, n, cone_rows, sizes["s"])
    parts: list[Body] = []
    free, start = sum(sizes["f"]), sum(sizes["f"] + sizes["l"])
    for linear, rows in ((Affine, slack[:free].real), (Polytope, slack[free:start].real)):
        if rows.shape[0]:
            parts.append(linear(rows[:, 1:], rows[:, [0]]))
    by_size = collections.defaultdict(list)
    for kind in "qr":
        for size in sizes[kind]:
            cone = slack[start : (start := start + size)].real.toarray()
            if kind == "r":  # 2 u v >= |w|^2 is a second-order cone, turned
                cone[:2] = np.array([[1, 1], [1, -1]]) @ cone[:2] / 2**0.5
            by_size[max(size, 2)].append(np.pad(cone, ((0, int(size == 1)), (0, 0))))
    parts += [Cones(stack[..., 0], stack[..., 1:]) for stack in map(np.array, by_size.values())]
    if sizes["s"]:
        parts.append(_blocks(slack[start:], sizes["s"], sizes["scomplex"]))
    return Problem(0.0 - b, parts[0] if len(parts) == 1 else Intersection(*parts), 0.0, True)


def _sizes(source: Source, K: Any) -> dict[str, list[int]]:
    """The sizes of each kind of cone, and the numbers of the complex blocks."""
    if not isinstance(K, dict):
        raise source.error(None, "K must be a structure with the fields f, l, q, r or s")
    sizes: dict[str, list[int]] = {kind: [] for kind in (*_KINDS, "scomplex")}
    for kind, value in K.items():
        if is_sparse(value) or np.size(value):
            numbers = np.asarray(as_array(value, f"K.{kind}", (None,)))
            if kind not in sizes and numbers.any():
                raise source.error(
                    None, f"K.{kind:.40} is not supported; only f, l, q, r, s and scomplex are"
                )
            if (numbers < 0).any() or (numbers % 1).any() or (kind == "r" and 1 in numbers):
                raise source.error(
                    None, f"K.{kind} must hold whole numbers that cones can have as sizes"
                )
            sizes[kind] = [int(number) for number in numbers if number]
    return sizes


def _data(source: Source, fields: dict[str, Any], count: int) -> tuple[np.ndarray, Any]:
    """`b`, and the sparse columns of `c` and of `A'` side by side."""
    A, c = fields.get("At", fields.get("A")), fields.get("c", fields.get("C"))
    if A is None or c is None or "b" not in fields:
        raise source.error(None, "beside K, a SeDuMi problem needs A or At, b and c")
    b = np.asarray(as_array(fields["b"], "b", (None,)))
    A, c = (
        scipy.sparse.csr_array(
            each if is_sparse(each) else as_array(each, name, (None, None), allow_complex=True)
        )
        for name, each in (("A", A), ("c", c))
    )
    # As SeDuMi does, take either orientation, and a lone zero for `c`.
    if A.shape == (len(b), count) and not ("At" in fields and len(b) == count):
        A = A.conj().T
    if A.shape != (count, len(b)) or not len(b):
        raise source.error(
            None, f"by b and K, A must be {len(b)} by {count}, but has shape {A.shape}"
        )
    if c.shape == (1, 1) and not c.nnz:
        c = scipy.sparse.csr_array((count, 1))
    if c.shape[0] * c.shape[1] != count:
        raise source.error(None, f"by K, c must have {count} entries, but has shape {c.shape}")
    slack = scipy.sparse.hstack([c.T.reshape(count, 1), A], format="csr")
    if not np.isfinite(slack.data).all():
        raise source.error(None, "A and c must be finite")
    return b, slack


def _blocks(slack: Any, sizes: list[int], complex_blocks: list[int]) -> Spectrahedron:
    """One block-diagonal LMI. Of each block, only the Hermitian part counts."""
    entries, m, lengths = slack.tocoo(), sum(sizes), np.array(sizes)
    block = np.searchsorted(np.cumsum(lengths**2), entries.row, side="right")
    place = entries.row - (np.cumsum(lengths**2) - lengths**2)[block]
    column, row = np.divmod(place, lengths[block]) + (np.cumsum(lengths) - lengths)[block]
    value = np.where(np.isin(block + 1, complex_blocks), entries.data, entries.data.real) / 2
    at = np.tile(entries.col, 2), np.r_[row * m + column, column * m + row]
    F = scipy.sparse.csr_array((np.r_[value, value.conj()], at), (slack.shape[1], m * m))
    return Spectrahedron(-F[[0]].reshape(m, m), F[1:])
