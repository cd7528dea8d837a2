"""Metabolic networks in COBRA's JSON: the fluxes `v` with `S v = 0`, each within its bounds.

The standard library parses it. cobra would build a GLPK model on the way, which takes seconds
and aborts the whole process on a name with a control character.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from jaxrcp.formats.linear import linear_body
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import FormatError, Source, listed, quote

# Peak bytes for each word or opening bracket, which becomes a Python object.
_BYTES_PER_WORD = 100
# The keys that are read, beside the ids.
_READ = {"metabolites", "reactions", "lower_bound", "upper_bound", "objective_coefficient"}
# Any other key describes the model, unless it has such a word in it.
_DATA_KEY = re.compile(
    r"bound(?!ary)|objective|constraint|coefficient|stoichiometry|sense|variable|^[lu]b$", re.I
)
# What early versions of cobra wrote under such keys, to mean nothing unusual.
_USUAL_VALUES: tuple[Any, ...] = (None, 0, "", [], {}, "E", "continuous", "max", "maximize")


class FluxConstraint(NamedTuple):
    """Limits on a sum of fluxes. Each term is a reaction's id and its coefficient."""

    terms: list[tuple[str, float]]
    lower: float
    upper: float


def read_cobra_json(source: Source) -> Problem:
    """Parse a COBRA JSON model. The format has no sense: by convention it maximises."""
    source.require_room_to_parse(_BYTES_PER_WORD, marks=b"[{:")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            # Text under a key that is repeated is a description, unless it is read.
            is_data = key in _READ or key == "id" or isinstance(value, float)
            if key in found and is_data:
                raise _error_at(source, key, f"an object has the key {quote(key)} twice")
            found[key] = value
        return found

    try:
        # As floats, integers of any length parse in linear time.
        model = json.loads(source.text.decode(), parse_int=float, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"not valid JSON: {error.msg}") from None
    except RecursionError:
        raise source.error(1, "the JSON is nested too deeply for a COBRA model") from None
    problem = flux_problem(source, model, maximize=True)
    if skipped := list(dict.fromkeys(_keys_with_data(model))):
        source.warn(None, f"these keys are skipped, and may change the model: {listed(skipped)}")
    return problem


def _keys_with_data(model: dict[str, Any]) -> Iterator[str]:
    """The keys that are not read, but seem to state a part of the problem."""
    places = [([model], {"metabolites", "reactions"}), (model["reactions"], _READ)]
    for items, read in [*places, (model["metabolites"], set())]:
        for key, value in (pair for item in items for pair in item.items()):
            if key not in read and _DATA_KEY.search(key) and value not in _USUAL_VALUES:
                yield key


def flux_problem(
    source: Source, model: Any, maximize: bool, constraints: Sequence[FluxConstraint] = ()
) -> Problem:
    """The flux balance problem of a model laid out as in COBRA's JSON."""
    metabolites, reactions = (_by_id(source, model, key) for key in ("metabolites", "reactions"))
    if not reactions:
        raise source.error(1, "the model has no reactions")
    row_of = {name: row for row, name in enumerate(metabolites)}
    rows, columns, values, settings = [], [], [], []
    for column, (name, reaction) in enumerate(reactions.items()):
        try:
            settings.append(_bounds_and_cost(reaction))
            if not isinstance(stoichiometry := reaction.get("metabolites"), dict):
                raise ValueError("'metabolites' must map ids to coefficients")
            for metabolite, value in stoichiometry.items():
                if metabolite not in row_of:
                    raise ValueError(f"the model has no metabolite {metabolite!r}")
                values.append(_number(value, f"the coefficient of {metabolite!r}"))
                rows.append(row_of[metabolite])
                columns.append(column)
        except ValueError as error:
            raise _error_at(source, name, f"reaction {name!r}: {error}") from None
    column_of = {name: column for column, name in enumerate(reactions)}
    for row, constraint in enumerate(constraints, len(metabolites)):
        for name, value in constraint.terms:
            values.append(value)
            rows.append(row)
            columns.append(column_of[name])
    limits = [(0.0, 0.0)] * len(metabolites) + [(each.lower, each.upper) for each in constraints]
    A = scipy.sparse.coo_array((values, (rows, columns)), (len(limits), len(reactions)), float)
    least, most = np.reshape(limits, (-1, 2)).T
    lower, upper, cost = np.array(settings).T
    body = linear_body(source, A, (least, most), (lower, upper))
    if not cost.any():
        return Problem(None, body, names=tuple(reactions))
    return Problem(0.0 - cost if maximize else cost, body, 0.0, maximize, tuple(reactions))


def _by_id(source: Source, model: Any, key: str) -> dict[str, dict[str, Any]]:
    if not isinstance(model, dict) or not isinstance(items := model.get(key), list):
        raise source.error(1, f"not a COBRA model: it has no list of {key!r}")
    found: dict[str, dict[str, Any]] = {}
    for position, item in enumerate(items, 1):
        if not isinstance(item, dict) or not isinstance(name := item.get("id"), str):
            raise _error_at(source, key, f"item {position} of {key!r} needs a string as its 'id'")
        if name in found:
            raise _error_at(source, name, f"two {key} have the id {name!r}")
        found[name] = item
    return found


def _bounds_and_cost(reaction: dict[str, Any]) -> tuple[float, float, float]:
    return (
        _number(reaction.get("lower_bound"), "'lower_bound'", -math.inf),
        _number(reaction.get("upper_bound"), "'upper_bound'", math.inf),
        _number(reaction.get("objective_coefficient", 0.0), "'objective_coefficient'"),
    )


def _number(value: Any, what: str, infinity: float | None = None) -> float:
    try:
        # JSON has no infinity, so cobra writes one as the string "inf".
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) and number != infinity:
        found = "nothing" if value is None else f"{value!r:.40}"
        raise ValueError(f"{what} must be a finite number, found {found}")
    return number


def _error_at(source: Source, name: str, message: str) -> FormatError:
    """An error at the line that defines the id or key `name`, in JSON or in SBML."""
    quoted = re.escape(name.encode(errors="replace"))
    match = re.search(rb'\bid"?\s*[:=]\s*"(?:R_)?%b"' % quoted, source.text)
    position = match.start() if match else source.text.find(b'"%b"' % name.encode(errors="replace"))
    return source.error(source.line_at(position) if position >= 0 else None, message)
