"""Removing the variables that CVXPY adds, where the set of the others stays exactly as it is."""

import dataclasses

import numpy as np
import scipy.sparse

from jaxrcp.interop.cvxpy.program import Program, margin

# An eigenvalue this far below zero, relative to its matrix, is round-off.
_ROUND_OFF = 1e-14


def project(program: Program, kept: np.ndarray) -> Program | None:
    """The set's projection on the columns `kept`, in their order; `None` if others must stay."""
    left = sorted(set(range(program.A.shape[1])) - set(kept.tolist()))
    while left:
        stuck = []
        for column in left:
            if (reduced := _without(program, column)) is None:
                stuck.append(column)
            program = reduced or program
        if stuck == left:
            return None
        left = stuck
    return dataclasses.replace(program, A=program.A[:, kept])


def _without(program: Program, column: int) -> Program | None:
    """The same projection with zeros in this column, if one row determines its variable.

    An equality can. So can an inequality if it alone limits a move that eases every other
    constraint, as `t <= 1` does beside `|x| <= t`: nothing is lost by making it tight.
    """
    rates = program.A[:, [column]].toarray().ravel()
    if not rates.any():
        return program
    if rates[: program.equalities].any():
        return _substituted(program, rates, int(np.abs(rates[: program.equalities]).argmax()))
    for gain in (-rates, rates):
        limits = np.flatnonzero(gain[: program.linear] < 0)
        if len(limits) == 1 and all(
            margin(cone, gain[rows]) >= -_ROUND_OFF * np.abs(gain[rows]).max()
            for cone, rows in program.cones
            if gain[rows].any()
        ):
            return _substituted(program, rates, int(limits[0]))
    return None


def _substituted(program: Program, rates: np.ndarray, row: int) -> Program:
    """Gaussian elimination by `row`, which then reads 0 = 0 or 0 <= 0."""
    multiples = rates / rates[row]
    A = program.A - scipy.sparse.csr_array(multiples[:, None]) @ program.A[[row]]
    # Round-off leaves tiny numbers where entries cancel, and later pivots could fall on them.
    A = A.multiply(abs(A) > _ROUND_OFF * abs(program.A)).tocsr()
    A.eliminate_zeros()
    return dataclasses.replace(program, A=A, b=program.b - multiples * program.b[row])
