"""Linear problems as arrays, named as for SciPy's or MATLAB's `linprog`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrcp.core import as_array, is_sparse
from jaxrcp.formats.arrays import (
    entries,
    matrix,
    require_room_for,
    stacked,
    strings,
    vector,
    warn_of_skipped,
)
from jaxrcp.formats.linear import linear_body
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


def linear_problem(source: Source, arrays: Mapping[str, Any]) -> Problem:
    """Minimise `c.x` with `A x <= b`, `A_eq x = b_eq` and bounds on `x`; some may be absent."""
    given: dict[str, str] = {}
    for name in (name for name, value in arrays.items() if entries(value)):
        if given.setdefault(key := role(name), name) != name:
            raise source.error(None, f"{given[key]} and {name} would mean the same; keep one")
    pairs = [pair for pair in (("a", "b"), ("aeq", "beq")) if given.keys() & pair]
    if not pairs or not all(given.keys() >= set(pair) for pair in pairs):
        found = listed(list(arrays)) or "none"
        raise source.error(
            None, f"expected the arrays A and b, or A_eq and b_eq, but found {found}"
        )
    require_room_for(source, {name: arrays[name] for key, name in given.items() if key in _KNOWN})
    for name in (given[key] for key in ("integrality", "intcon") if key in given):
        if vector(arrays[name], name, max(np.shape(arrays[name]), default=1)).any():
            raise source.error(None, f"{name} declares integer variables, which are not supported")
    warn_of_skipped(source, (name for key, name in given.items() if key not in _KNOWN | _SETTINGS))

    matrices = [matrix(arrays[given[key]], given[key]) for key, _ in pairs]
    if (n := matrices[0].shape[1]) != matrices[-1].shape[1]:
        raise source.error(
            None, f"{given['a']} and {given['aeq']} differ in their count of columns"
        )
    lower, upper = [], []
    for A, (_, key) in zip(matrices, pairs, strict=True):
        upper.append(b := vector(arrays[given[key]], given[key], A.shape[0], infinite=key == "b"))
        lower.append(b if key == "beq" else np.full_like(b, -np.inf))
    limits = np.concatenate(lower), np.concatenate(upper)
    body = linear_body(source, stacked(source, matrices), limits, _bounds(source, arrays, given, n))
    names = strings(arrays[given["names"]], "names", n) if "names" in given else None
    c = vector(arrays[given["c"]], given["c"], n) if "c" in given else None
    return Problem(c, body, names=names)


def _plain(name: str) -> str:
    return name.lower().replace("_", "")


def _bounds(
    source: Source, arrays: Mapping[str, Any], given: dict[str, str], n: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds. By default SciPy has `x >= 0`, and MATLAB has none."""
    if "bounds" in given:
        for key in given.keys() & {"lb", "ub"}:
            raise source.error(None, f"{given['bounds']} and {given[key]} both bound x; keep one")
        return _scipy_bounds(arrays[given["bounds"]], given["bounds"], n)
    spellings = set(map(_plain, arrays))
    # `A_eq` is SciPy's spelling, but also goes with `A`, `lb` and `ub`, which are not SciPy's.
    is_certain = bool(spellings & {"aub", "bub", "bounds"})
    is_scipys = is_certain or ("A_eq" in arrays and not spellings & {"a", "aineq", "f", "lb", "ub"})
    if is_scipys and "lb" not in given and ("ub" in given or not (is_certain or "c" in given)):
        source.warn(None, "x >= 0 is assumed, as in SciPy's linprog; set lb, to -inf for no bound")

    def side(key: str, default: float) -> np.ndarray:
        if key not in given:
            return np.full(n, default)
        value = arrays[given[key]]
        length = 1 if entries(value) == 1 else n
        return np.broadcast_to(vector(value, given[key], length, infinite=True), n)

    return _possible(side("lb", 0.0 if is_scipys else -np.inf), side("ub", np.inf))


def _scipy_bounds(value: Any, name: str, n: int) -> tuple[np.ndarray, np.ndarray]:
    """One pair for all variables, or one for each. NaN, or an empty cell, stands for `None`."""
    if (shape := np.shape(value)) not in ((n, 2), (2,), (1, 2), (2, 1)):
        raise ValueError(f"{name} must have shape ({n}, 2) or (2,), but has shape {shape}")
    pairs = np.reshape(value.toarray() if is_sparse(value) else value, (-1, 2))
    if pairs.dtype == object:
        cells = [vector(cell, name, 1, True)[0] if entries(cell) else np.nan for cell in pairs.flat]
        pairs = np.reshape(cells, (-1, 2))
    if pairs.dtype.kind == "f":
        pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
    lower, upper = np.broadcast_to(as_array(pairs, name, (None, 2), infinite=True), (n, 2)).T
    return _possible(lower, upper)


def _possible(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    for index in np.flatnonzero((lower == np.inf) | (upper == -np.inf))[:1]:
        raise ValueError(f"no number is within the bounds of x[{index}]")
    return lower, upper
