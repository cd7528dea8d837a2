"""CVXPY constraints as a body to sample."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse

from jaxrcp.interop.cvxpy.eliminate import project
from jaxrcp.interop.cvxpy.program import Program
from jaxrcp.interop.cvxpy.solver import JaxRCP


class Region:
    """The set that CVXPY constraints describe, in the coordinates of their own variables.

    CVXPY states a nonlinear constraint with auxiliary variables, and uniform draws of the longer
    vector are not uniform in yours. So they are eliminated exactly, which works for one norm,
    maximum, sum of squares, exponential or extreme eigenvalue against an affine bound. Where it
    does not, a `ValueError` names the constraint. Parameters are taken at their present values.

    Attributes:
        body: For `sample`, `volume` or `minimize`. Its coordinates are the variables in the order
            of their making, each row by row; of a symmetric one, the upper triangle. A complex one
            has its real parts and then its imaginary ones; if Hermitian, of the upper triangle.
        names: One for each coordinate, such as `X[0,1]`, or `X[0,1].imag`.

    >>> import cvxpy as cp
    >>> X = cp.Variable((2, 2), symmetric=True, name="X")
    >>> region = Region([X >> 0, cp.trace(X) <= 1])
    >>> region.names
    ('X[0,0]', 'X[0,1]', 'X[1,1]')
    >>> region.value(X, [0.5, 0.1, 0.25]).tolist()
    [[0.5, 0.1], [0.1, 0.25]]
    """

    def __init__(self, constraints: Iterable[cvxpy.Constraint]) -> None:
        constraints = _checked(constraints)
        variables = _variables(constraints)
        program, self._entries, firsts = _conic_form(constraints, variables)
        if program is None:
            raise ValueError(_refusal(constraints))
        self.body = program.split()[0]
        names = [
            _name(v, index) + suffix
            for v in variables
            for suffix in _parts(v)
            for index in np.ndindex(v.shape)
        ]
        self.names = tuple(names[entry] for entry in firsts)
        starts = np.cumsum([0] + [v.size * len(_parts(v)) for v in variables])
        self._rows = {v.id: slice(*starts[k : k + 2]) for k, v in enumerate(variables)}

    def value(self, variable: cvxpy.Variable, x: Any) -> np.ndarray:
        """The variable at the points `x` (..., n), with the shape (..., *variable.shape)."""
        if not isinstance(variable, cvxpy.Variable) or variable.id not in self._rows:
            raise ValueError(f"{variable} is not a variable of these constraints")
        x, n = np.asarray(x, float), self.body.dim
        if x.shape[-1:] != (n,):
            raise ValueError(f"x must have shape (..., {n}), but has shape {x.shape}")
        values = x.reshape(-1, n) @ self._entries[self._rows[variable.id]].T
        if variable.is_complex():
            values = values[:, : variable.size] + 1j * values[:, variable.size :]
        return values.reshape(x.shape[:-1] + variable.shape)


def _checked(constraints: Any) -> list[cvxpy.Constraint]:
    constraints = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    for index, constraint in enumerate(constraints):
        if not isinstance(constraint, cvxpy.Constraint):
            raise ValueError(f"constraints[{index}] is not a CVXPY constraint: {constraint!r}")
        if not constraint.is_dcp():
            raise ValueError(f"constraints[{index}] is not convex by CVXPY's rules: {constraint}")
    if not (variables := _variables(constraints)):
        raise ValueError("constraints must have at least one variable")
    for variable in variables:
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise ValueError(f"{variable.name()} must be continuous")
    return constraints


def _variables(constraints: list[cvxpy.Constraint]) -> list[cvxpy.Variable]:
    found = {variable.id: variable for c in constraints for variable in c.variables()}
    return [found[key] for key in sorted(found)]


def _parts(variable: cvxpy.Variable) -> dict[str, cvxpy.Expression]:
    """The variable's real expressions, by the suffix of their names."""
    if not variable.is_complex():
        return {"": variable}
    return {".real": cvxpy.real(variable), ".imag": cvxpy.imag(variable)}


def _conic_form(
    constraints: list[cvxpy.Constraint], variables: list[cvxpy.Variable]
) -> tuple[Program | None, scipy.sparse.csr_array, np.ndarray]:
    """The set; the map from its coordinates to the variables' entries; each one's first entry.

    How CVXPY stores a variable depends on its attributes and on the version. Setting a new, plain
    variable equal to all the entries makes it write that out as rows.
    """
    entries = cvxpy.hstack(
        [cvxpy.vec(part, order="C") for v in variables for part in _parts(v).values()]
    )
    copy = cvxpy.Variable(entries.size)
    problem = cvxpy.Problem(cvxpy.Minimize(0), [*constraints, copy == entries])
    try:
        data = problem.get_problem_data(JaxRCP())[0]
    except cvxpy.SolverError as error:
        raise ValueError(
            "the constraints need a cone that JaxRCP lacks; state them with jaxrcp.SublevelSet"
        ) from error
    program, start = Program.from_data(data), data["param_prob"].var_id_to_col[copy.id]
    marks = program.A[:, start : start + copy.size].tocsc()  # one entry in each column
    is_other = np.ones(len(program.b))
    is_other[marks.indices] = 0
    rows = (scipy.sparse.diags_array(-1 / marks.data) @ program.A[marks.indices]).tocsc()
    rows.sort_indices()
    used = np.setdiff1d(np.flatnonzero(np.diff(rows.indptr)), start + np.arange(copy.size))
    firsts = rows.indices[rows.indptr[used]]
    kept = used[np.argsort(firsts)]
    program = dataclasses.replace(program, A=scipy.sparse.diags_array(is_other) @ program.A)
    return project(program, kept), rows[:, kept].tocsr(), np.sort(firsts)


def _name(variable: cvxpy.Variable, index: tuple[int, ...]) -> str:
    return f"{variable.name()}[{','.join(map(str, index))}]" if index else variable.name()


def _refusal(constraints: list[cvxpy.Constraint]) -> str:
    culprits = (
        f"constraints[{index}], {constraint},"
        for index, constraint in enumerate(constraints)
        if (variables := _variables([constraint])) and not _conic_form([constraint], variables)[0]
    )
    return (
        f"CVXPY states {next(culprits, 'these constraints')} with auxiliary variables that cannot "
        "be eliminated, and they would distort the distribution of the draws. Write it as linear, "
        "second-order or semidefinite constraints on your own variables, or leave it out and "
        "intersect the body with a jaxrcp.SublevelSet"
    )
