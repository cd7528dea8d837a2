"""MATLAB's `.mat` files: which problem one holds, and COBRA's models."""

import re
from typing import Any

import numpy as np

from jaxrcp.formats import arrays
from jaxrcp.formats.linear import Limits, linear_body
from jaxrcp.formats.linprog import linear_problem, role
from jaxrcp.formats.mat_file import load_variables
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.sedumi import sedumi_problem
from jaxrcp.formats.source import Source, listed

# The fields of a COBRA model that state its problem.
_COBRA_NUMBERS = ("S", "b", "C", "d", "lb", "ub", "c", "osense")
_COBRA_TEXTS = ("csense", "dsense", "rxns", "osenseStr")
# Its other fields of numbers describe reactions, metabolites, genes and the like.
_COBRA_DESCRIPTION = re.compile(r"rxn|met|gene|comp|prot|ctr|model|conf|subS|rev$|version$|.*Bool$")


def read_mat(source: Source) -> Problem:
    """The problem among a file's variables, or among the fields of one of its structures."""
    variables = load_variables(source)
    # MATLAB saves the result of the last command along with the workspace.
    if not isinstance(variables.get("ans"), dict):
        variables.pop("ans", None)
    scopes = {"the file": variables} | {k: v for k, v in variables.items() if isinstance(v, dict)}
    for is_mark, reader in (
        (lambda name: name == "K", sedumi_problem),
        (lambda name: name == "S", _cobra_problem),
        (lambda name: name != "a" and role(name) in ("a", "aeq"), _linprog_problem),
    ):
        found = [name for name, each in scopes.items() if any(map(is_mark, each)) and len(each) > 1]
        if len(found) > 1:
            raise ValueError(f"it holds several problems: {found[0]} and {found[1]}")
        if found:
            problem = reader(source, scopes[found[0]])
            if scopes[found[0]] is not variables:
                del variables[found[0]]
                others = (name for name, value in variables.items() if arrays.has_numbers(value))
                arrays.warn_of_skipped(source, others)
            return problem
    raise ValueError(
        "expected SeDuMi's A, b, c and K, COBRA's S, lb and ub, or a polytope's A and b, "
        f"but found {listed(list(variables)) or 'no variable'}"
    )


def _linprog_problem(source: Source, fields: dict[str, Any]) -> Problem:
    if "c" in fields and "A" in fields:
        raise ValueError(
            "with A, b and c but no K, it is unclear whether A x = b or A x <= b; add SeDuMi's K, "
            "or name them Aineq, bineq and f"
        )
    return linear_problem(source, fields)


def _cobra_problem(source: Source, model: dict[str, Any]) -> Problem:
    """`S v` against `b`, and the coupling rows `C v` against `d`, each by its letter of sense."""
    model = {name: value for name, value in model.items() if arrays.entries(value)}
    if missing := [name for name in ("S", "lb", "ub") if name not in model]:
        raise ValueError(f"the COBRA model has no {missing[0]}")
    if "E" in model or "evars" in model:
        raise ValueError("the model has variables besides its fluxes (E), which is not supported")
    if set(_text(model.get("vartype", "")).upper()) - {"C"}:
        raise ValueError("vartype declares integer variables, which are not supported")
    used = {*_COBRA_NUMBERS, *_COBRA_TEXTS} - (set() if "C" in model else {"d"})
    arrays.require_room_for(source, {name: value for name, value in model.items() if name in used})
    A, limits = _cobra_rows(source, model)
    n = A.shape[1]
    least, most = (arrays.vector(model[name], name, n, infinite=True) for name in ("lb", "ub"))
    body = linear_body(source, A, limits, (least, most))
    names = arrays.strings(model["rxns"], "rxns", n) if "rxns" in model else None
    unknown = (name for name in model if name not in used and not _COBRA_DESCRIPTION.match(name))
    arrays.warn_of_skipped(source, (name for name in unknown if arrays.has_numbers(model[name])))
    if not (cost := arrays.vector(model.get("c", np.zeros(n)), "c", n)).any():
        return Problem(None, body, names=names)
    usual = "max" if arrays.vector(model.get("osense", -1), "osense", 1)[0] < 0 else "min"
    if (goal := _text(model.get("osenseStr", usual)).lower()) not in ("max", "min"):
        raise ValueError(f"osenseStr must be 'max' or 'min', not {goal!r:.40}")
    return Problem(0.0 - cost if goal == "max" else cost, body, 0.0, goal == "max", names)


def _cobra_rows(source: Source, model: dict[str, Any]) -> tuple[Any, Limits]:
    """The rows of `S` and `C`, and their lower and upper limits."""
    matrices, lower, upper = [], [], []
    for name, side, sense in (("S", "b", "csense"), ("C", "d", "dsense")):
        if name in model:
            matrices.append(A := arrays.matrix(model[name], name))
            rows, n = A.shape[0], matrices[0].shape[1]
            b = arrays.vector(model.get(side, np.zeros(rows)), side, rows)
            letters = np.array(list(_text(model.get(sense, "E" * rows)).upper()))
            if A.shape[1] != n or len(letters) != rows or not set(letters) <= set("ELG"):
                message = f"{name} must have {n} columns, and {sense} E, L or G for each row"
                raise ValueError(message)
            lower.append(np.where(letters == "L", -np.inf, b))
            upper.append(np.where(letters == "G", np.inf, b))
    if "C" in model and "dsense" not in model:
        source.warn(None, "the model has no dsense, so the rows of C are read as equalities")
    return arrays.stacked(source, matrices), (np.concatenate(lower), np.concatenate(upper))


def _text(value: Any) -> str:
    """The characters of a string, of a column of them, or of cells."""
    return "".join(str(each) for item in np.ravel(value) for each in np.ravel(item))
