"""MATLAB's `.mat` files: which problem one holds, and COBRA's models. SciPy parses them."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.core import as_array, is_sparse
from jaxrcp.formats.arrays import linear_problem, sparse_matrix, strings
from jaxrcp.formats.linear import linear_body
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.sedumi import sedumi_problem
from jaxrcp.formats.source import Source, damage_reported

_HEADER, _TAG, _COMPRESSED = 128, 8, 15
_CHUNK, _BYTES_PER_BYTE = 1 << 24, 16


def read_mat(source: Source) -> Problem:
    """The problem among a file's variables, or among the fields of one of its structures."""
    import scipy.io

    with damage_reported(source, "MATLAB"), warnings.catch_warnings(action="ignore"):
        _check_compressed(source)
        loaded = scipy.io.loadmat(io.BytesIO(source.text))
        variables = _unpacked({k: v for k, v in loaded.items() if not k.startswith("__")})
    scopes = {"the file": variables} | {k: v for k, v in variables.items() if isinstance(v, dict)}
    for marks, reader in (
        (("K",), sedumi_problem),
        (("S",), _cobra_problem),
        (("A", "Aineq", "Aeq"), _linprog_problem),
    ):
        found = [name for name, scope in scopes.items() if scope.keys() & marks and len(scope) > 1]
        if len(found) > 1:
            raise source.error(None, f"it holds several problems: {found[0]} and {found[1]}")
        if found:
            return reader(source, scopes[found[0]])
    raise source.error(
        None,
        "expected SeDuMi's A, b, c and K, COBRA's S, lb and ub, or a polytope's A and b, "
        f"but found {', '.join(map(repr, list(variables)[:8])) or 'no variable'}",
    )


def _check_compressed(source: Source) -> None:
    """Unpack each variable piecemeal, so that damage or excess shows before SciPy allocates."""
    data, position, size = source.text, _HEADER, 0
    order = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while position < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, position)
        rest, stream = (
            data[position + _TAG : (position := position + _TAG + length)],
            zlib.decompressobj(),
        )
        if len(rest) < length:
            raise EOFError("a variable ends early")
        while kind == _COMPRESSED and (piece := stream.decompress(rest, _CHUNK)):
            size, rest = size + len(piece), stream.unconsumed_tail
            source.reserve("parsing", None, _BYTES_PER_BYTE * size, "unpacking it")


def _unpacked(value: Any) -> Any:
    """Structures as dicts, and sparse matrices checked and in the machine's byte order."""
    if isinstance(value, dict):
        return {name: _unpacked(field) for name, field in value.items()}
    if is_sparse(value):
        matrix = value.copy() if value.format == "coo" else value
        matrix.data = matrix.data.astype(np.result_type(matrix.data.dtype, float))
        matrix = scipy.sparse.csc_array(matrix)
        matrix.check_format(full_check=True)
        return matrix
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: _unpacked(value[name].item()) for name in value.dtype.names}
    return value


def _linprog_problem(source: Source, fields: dict[str, Any]) -> Problem:
    if "c" in fields and "A" in fields:
        raise source.error(
            None,
            "with A, b and c but no K, it is unclear whether A x = b or A x <= b; add SeDuMi's K, "
            "or name them Aineq, bineq and f",
        )
    return linear_problem(source, fields)


def _cobra_problem(source: Source, model: dict[str, Any]) -> Problem:
    """`S v` against `b`, and the coupling rows `C v` against `d`, each by its letter of sense."""
    model = {k: v for k, v in model.items() if isinstance(v, dict) or 0 not in np.shape(v)}
    if missing := [name for name in ("S", "lb", "ub") if name not in model]:
        raise source.error(None, f"the COBRA model has no {missing[0]}")
    if "E" in model or "evars" in model:
        raise source.error(
            None, "the model has variables besides its fluxes (E), which is not supported"
        )
    n, matrices, lower, upper = np.shape(model["S"])[-1], [], [], []
    for matrix, side, sense in (("S", "b", "csense"), ("C", "d", "dsense")):
        if matrix in model:
            matrices.append(A := sparse_matrix(model[matrix], matrix))
            rows = A.shape[0]
            b = as_array(model.get(side, np.zeros(rows)), side, (rows,))
            letters = np.array(list(_text(model.get(sense, "E" * rows)).upper()))
            if A.shape[1] != n or len(letters) != rows or not set(letters) <= set("ELG"):
                message = f"{matrix} must have {n} columns, and {sense} E, L or G for each row"
                raise source.error(None, message)
            lower.append(np.where(letters == "L", -np.inf, b))
            upper.append(np.where(letters == "G", np.inf, b))
    least, most = (
        np.asarray(as_array(model[name], name, (n,), infinite=True)) for name in ("lb", "ub")
    )
    limits = np.concatenate(lower), np.concatenate(upper)
    body = linear_body(source, scipy.sparse.vstack(matrices), limits, (least, most))
    names = strings(model["rxns"], "rxns", n) if "rxns" in model else None
    if not (cost := np.asarray(as_array(model.get("c", np.zeros(n)), "c", (n,)))).any():
        return Problem(None, body, names=names)
    usual = "max" if as_array(model.get("osense", -1), "osense", ()) < 0 else "min"
    if (goal := _text(model.get("osenseStr", usual)).lower()) not in ("max", "min"):
        raise source.error(None, f"osenseStr must be 'max' or 'min', not {goal!r:.40}")
    return Problem(0.0 - cost if goal == "max" else cost, body, 0.0, goal == "max", names)


def _text(value: Any) -> str:
    """The characters of a string, of a column of them, or of cells."""
    return "".join(str(each) for item in np.ravel(value) for each in np.ravel(item))
