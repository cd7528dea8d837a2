"""Solving CVXPY's conic form, as it stands or through its dual."""

import time
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.api.minimize import minimize
from jaxrcp.core import is_sparse
from jaxrcp.interop.cvxpy.program import Program
from jaxrcp.interop.cvxpy.standard_form import Dualized, dualized
from jaxrcp.optimize import verdict
from jaxrcp.solvers.loop import Result, Status

# How far a solution without a proof may miss its equations, relative to their terms.
_TOLERANCE = 1e-6
# A model whose dual has failed is tried as it stands if it has no more variables than this.
_MOST_VARIABLES = 2500


class Solved(NamedTuple):
    """`z` has a multiplier for each row: a checked dual solution, or a certificate of emptiness."""

    result: Result
    z: np.ndarray | None


def solve_program(program: Program, c: np.ndarray, options: dict[str, Any]) -> Solved:
    program, mixing = program.balanced()
    began, solved = time.monotonic(), None
    if dual := dualized(program, c):
        solved = _through_dual(dual, c, options)
    if solved is None or (solved.result.status == Status.NO_INTERIOR and len(c) <= _MOST_VARIABLES):
        if options["time_limit"] is not None:
            seconds_left = options["time_limit"] - (time.monotonic() - began)
            options = options | {"time_limit": max(0, seconds_left)}
        # The dual's run has taken the checkpoint.
        solved = _as_it_stands(program, c, options | ({"checkpoint": None} if dual else {}))
    return solved._replace(z=None if solved.z is None else mixing.T @ solved.z)


def _as_it_stands(program: Program, c: np.ndarray, options: dict[str, Any]) -> Solved:
    body, places = program.split()
    result, z = minimize(c, body, **options), np.zeros(len(program.b))
    if (dual := result.dual or result._candidate) is None or not program.is_symmetric:
        return Solved(result, None)
    for rows, multiplier in zip(places, dual, strict=False):
        z[rows] = np.ravel(multiplier.toarray() if is_sparse(multiplier) else multiplier)
    if result.dual is None:
        slack = program.b - program.A @ result.x
        gap = abs(z[z != 0] @ slack[z != 0]) / max(1, abs(result.value))
        # Multipliers that cancel each other can be huge, and must not excuse a residual.
        terms = np.abs(c).max() + min((abs(program.A).T @ np.abs(z)).max(), 1e3 * np.abs(c).max())
        errors = (
            np.abs(c + program.A.T @ z).max() / terms,
            program.misfit(z) / np.abs(z).max(initial=1e-300),
        )
        if not (gap <= max(10 * options["tol"], _TOLERANCE) and max(errors) <= _TOLERANCE):
            return Solved(result, None)
    return Solved(result, z)


def _through_dual(dual: Dualized, c: np.ndarray, options: dict[str, Any]) -> Solved:
    """The dual's point is the multipliers, and the multipliers in its proof are the point."""
    found, multipliers = _as_it_stands(dual.program, dual.c, options)
    constant, note = dual.primal.b @ dual.z0, f"solved through its dual, for which {found.message}"
    history = found.history.replace(
        value=-found.history.lower_bound - constant, lower_bound=-found.history.value - constant
    )
    x, value, bound, z = None, np.inf, -np.inf, None
    if found.ray is not None:
        bound, z = np.inf, dual.T @ found.ray
    elif found.x is not None and multipliers is not None:
        x, z = dual.primal_point(multipliers), dual.z0 + dual.T @ np.asarray(found.x)
        value, bound = float(c @ x), -found.value - constant
    status = verdict.through_dual(found, value, bound, options["tol"])
    result = found.replace(x=x, value=value, lower_bound=bound, status=status, history=history)
    return Solved(result.replace(ray=None, dual=None, _candidate=None, _note=note), z)
