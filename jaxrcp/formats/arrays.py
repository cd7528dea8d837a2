"""Linear problems as named arrays, which NumPy's and MATLAB's files hold."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.bodies.base.linear import SparseMatrix, as_matrix
from jaxrcp.core import as_array
from jaxrcp.formats.linear import linear_body
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import Source, damage_reported

# The names of SciPy's and of MATLAB's `linprog`, in lower case and without underscores.
_SYNONYMS = {"aub": "a", "aineq": "a", "bub": "b", "bineq": "b", "f": "c"}
_KNOWN = {"a", "b", "aeq", "beq", "lb", "ub", "c", "names"}
# A number may take one byte in the file, and has a few copies as a float.
_BYTES_PER_BYTE = 16


def read_npz(source: Source) -> Problem:
    with damage_reported(source, "NumPy"), zipfile.ZipFile(io.BytesIO(source.text)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        source.reserve("parsing", None, _BYTES_PER_BYTE * size, "unpacking it")
        with np.load(io.BytesIO(source.text), allow_pickle=False) as file:
            arrays = dict(file)
    return linear_problem(source, arrays)


def linear_problem(source: Source, arrays: Mapping[str, Any]) -> Problem:
    """Minimise `c.x` with `A x <= b`, `A_eq x = b_eq` and `lb <= x <= ub`; some may be absent."""
    given: dict[str, str] = {}
    for name in (name for name, value in arrays.items() if 0 not in np.shape(value)):
        key = _SYNONYMS.get(plain := name.lower().replace("_", ""), plain)
        if given.setdefault(key, name) != name:
            raise source.error(None, f"{given[key]} and {name} would mean the same; keep one")
    pairs = [pair for pair in (("a", "b"), ("aeq", "beq")) if given.keys() & pair]
    if not pairs or not all(given.keys() >= set(pair) for pair in pairs):
        found = ", ".join(map(repr, list(arrays)[:8])) or "none"
        raise source.error(
            None, f"expected the arrays A and b, or A_eq and b_eq, but found {found}"
        )
    if unknown := [repr(name) for key, name in given.items() if key not in _KNOWN]:
        source.warn(None, f"these arrays are skipped: {', '.join(unknown)}")

    def vector(key: str, length: int, default: float = 0.0) -> np.ndarray:
        value = arrays[given[key]] if key in given else default
        if key in ("lb", "ub") and np.size(value) == 1:
            value = np.full(length, np.ravel(value)[0])
        return np.asarray(as_array(value, given.get(key, key), (length,), key in ("b", "lb", "ub")))

    matrices = [sparse_matrix(arrays[given[key]], given[key]) for key, _ in pairs]
    if (n := matrices[0].shape[1]) != matrices[-1].shape[1]:
        raise source.error(
            None, f"{given['a']} and {given['aeq']} differ in their count of columns"
        )
    upper = [vector(key, A.shape[0]) for A, (_, key) in zip(matrices, pairs, strict=True)]
    lower = [
        b if key == "beq" else np.full_like(b, -np.inf)
        for b, (_, key) in zip(upper, pairs, strict=True)
    ]
    limits = np.concatenate(lower), np.concatenate(upper)
    bounds = vector("lb", n, -np.inf), vector("ub", n, np.inf)
    body = linear_body(source, scipy.sparse.vstack(matrices), limits, bounds)
    names = strings(arrays[given["names"]], "names", n) if "names" in given else None
    return Problem(vector("c", n) if "c" in given else None, body, names=names)


def sparse_matrix(value: Any, name: str) -> scipy.sparse.csr_array:
    matrix = as_matrix(value, name)
    return matrix.to_scipy() if isinstance(matrix, SparseMatrix) else scipy.sparse.csr_array(matrix)


def strings(value: Any, name: str, count: int) -> tuple[str, ...]:
    """From an array of strings, or from MATLAB's cells, which hold one array each."""
    items = [np.ravel(item) for item in np.ravel(value)]
    if len(items) != count or not all(len(item) == 1 and item.dtype.kind in "US" for item in items):
        raise ValueError(f"{name} must hold {count} strings")
    return tuple(str(item.astype(str)[0]).strip() for item in items)
