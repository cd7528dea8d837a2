"""Linear problems as arrays, named as for SciPy's or MATLAB's `linprog`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrcp.core import as_array, is_sparse
from jaxrcp.formats import arrays
from jaxrcp.formats.linear import Limits, linear_body
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import Source, listed

# Names are matched in lower case and without underscores.
_SYNONYMS = {"aub": "a", "aineq": "a", "bub": "b", "bineq": "b", "f": "c"}
_KNOWN = {"a", "b", "aeq", "beq", "lb", "ub", "bounds", "c", "names", "integrality", "intcon"}
# Arguments that do not change the problem.
_SETTINGS = {"x0", "method", "options", "solver"}


def role(name: str) -> str:
    """What an array is for, in one spelling."""
    return _SYNONYMS.get(_plain(name), _plain(name))


def linear_problem(source: Source, fields: Mapping[str, Any]) -> Problem:
    """Minimise `c.x` with `A x <= b`, `A_eq x = b_eq` and bounds on `x`; some may be absent."""
    given: dict[str, str] = {}
    for name in (name for name, value in fields.items() if arrays.entries(value)):
        if given.setdefault(key := role(name), name) != name:
            raise ValueError(f"{given[key]} and {name} would mean the same; keep one")
    pairs = [pair for pair in (("a", "b"), ("aeq", "beq")) if given.keys() & pair]
    if not pairs or not all(given.keys() >= set(pair) for pair in pairs):
        found = listed(list(fields)) or "none"
        raise ValueError(f"expected the arrays A and b, or A_eq and b_eq, but found {found}")
    known = {name: fields[name] for key, name in given.items() if key in _KNOWN}
    arrays.require_room_for(source, known)
    for name in (given[key] for key in ("integrality", "intcon") if key in given):
        if arrays.vector(fields[name], name, max(np.shape(fields[name]), default=1)).any():
            raise ValueError(f"{name} declares integer variables, which are not supported")
    unknown = (name for key, name in given.items() if key not in _KNOWN | _SETTINGS)
    arrays.warn_of_skipped(source, unknown)

    matrices = [arrays.matrix(fields[given[key]], given[key]) for key, _ in pairs]
    if (n := matrices[0].shape[1]) != matrices[-1].shape[1]:
        raise ValueError(f"{given['a']} and {given['aeq']} differ in their count of columns")
    lower, upper = [], []
    for A, (_, key) in zip(matrices, pairs, strict=True):
        b = arrays.vector(fields[given[key]], given[key], A.shape[0], infinite=key == "b")
        upper.append(b)
        lower.append(b if key == "beq" else np.full_like(b, -np.inf))
    limits = np.concatenate(lower), np.concatenate(upper)
    A, (least, most) = arrays.stacked(source, matrices), _bounds(source, fields, given, n)
    for index in np.flatnonzero((least == np.inf) | (most == -np.inf))[:1]:
        raise ValueError(f"no number is within the bounds of x[{index}]")
    body = linear_body(source, A, limits, (least, most))
    names = arrays.strings(fields[given["names"]], "names", n) if "names" in given else None
    c = arrays.vector(fields[given["c"]], given["c"], n) if "c" in given else None
    return Problem(c, body, names=names)


def _plain(name: str) -> str:
    return name.lower().replace("_", "")


def _bounds(source: Source, fields: Mapping[str, Any], given: dict[str, str], n: int) -> Limits:
    """The lower and upper bounds. By default SciPy has `x >= 0`, and MATLAB has none."""
    if "bounds" in given:
        for key in given.keys() & {"lb", "ub"}:
            raise ValueError(f"{given['bounds']} and {given[key]} both bound x; keep one")
        return _scipy_bounds(fields[given["bounds"]], given["bounds"], n)
    spellings = set(map(_plain, fields))
    # `A_eq` is SciPy's spelling, but also goes with `A`, `lb` and `ub`, which are not SciPy's.
    is_certain = bool(spellings & {"aub", "bub", "bounds"})
    is_scipys = is_certain or ("A_eq" in fields and not spellings & {"a", "aineq", "f", "lb", "ub"})
    if is_scipys and "lb" not in given and ("ub" in given or not (is_certain or "c" in given)):
        source.warn(None, "x >= 0 is assumed, as in SciPy's linprog; set lb, to -inf for no bound")

    def side(key: str, default: float) -> np.ndarray:
        if key not in given:
            return np.full(n, default)
        value = fields[given[key]]
        length = 1 if arrays.entries(value) == 1 else n
        return np.broadcast_to(arrays.vector(value, given[key], length, infinite=True), n)

    return side("lb", 0.0 if is_scipys else -np.inf), side("ub", np.inf)


def _scipy_bounds(value: Any, name: str, n: int) -> Limits:
    """One pair for all variables, or one for each. NaN, or an empty cell, stands for `None`."""
    if (shape := np.shape(value)) not in ((n, 2), (2,), (1, 2), (2, 1)):
        raise ValueError(f"{name} must have shape ({n}, 2) or (2,), but has shape {shape}")
    pairs = np.reshape(value.toarray() if is_sparse(value) else value, (-1, 2))
    if pairs.dtype == object:
        cells = [
            arrays.vector(cell, name, 1, True)[0] if arrays.entries(cell) else np.nan
            for cell in pairs.flat
        ]
        pairs = np.reshape(cells, (-1, 2))
    if pairs.dtype.kind == "f":
        pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
    lower, upper = np.broadcast_to(as_array(pairs, name, (None, 2), infinite=True), (n, 2)).T
    return lower, upper
