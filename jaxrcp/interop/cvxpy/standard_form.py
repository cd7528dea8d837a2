"""The dual of a model in standard form: a matrix variable, and few other constraints.

The dual has a multiplier for each row and an equation for each variable. A variable that is an
entry of a semidefinite matrix lets its equation be solved for that entry's multiplier, so only the
multipliers of the few other rows are left as unknowns.
"""

import dataclasses

import numpy as np
import scipy.sparse

from jaxrcp.bodies.lmi.cone import Semidefinite
from jaxrcp.interop.cvxpy.program import Program

# The fewest variables for going through the dual. A smaller model is as quickly solved directly.
_FEWEST_VARIABLES = 100


@dataclasses.dataclass(frozen=True)
class Dualized:
    """A program in `y` whose optimum is minus the primal's, with the multipliers `z0 + T y`.

    Attributes:
        pivot_rows, pivots: The matrix entries that are solved for, and the variable of each.
    """

    primal: Program
    program: Program
    c: np.ndarray
    z0: np.ndarray
    T: scipy.sparse.csr_array
    pivot_rows: np.ndarray
    pivots: np.ndarray

    def primal_point(self, dual: np.ndarray) -> np.ndarray:
        """From the multipliers of `program`, which are the primal's other variables and slacks."""
        primal, equations = self.primal, self.program.equalities
        x = np.zeros(primal.A.shape[1])
        x[np.setdiff1d(np.arange(len(x)), self.pivots)] = -dual[:equations]
        slack = np.append(np.zeros(primal.equalities), dual[equations:])
        rest = (primal.b - primal.A @ x - slack)[self.pivot_rows]
        x[self.pivots] = rest / primal.A[self.pivot_rows, self.pivots]
        return x


def dualized(primal: Program, c: np.ndarray) -> Dualized | None:
    """The dual, if it has under half as many unknowns as the model has degrees of freedom."""
    count, n = primal.A.shape
    mirror, is_entry = primal.mirror, np.zeros(count, bool)
    for rows in primal.rows_of(Semidefinite):
        is_entry[rows] = True
    is_first = mirror >= np.arange(count)
    entries = primal.A[entry_rows := np.flatnonzero(is_entry & is_first)].tocsc()
    entries.eliminate_zeros()
    alone = np.flatnonzero(np.diff(entries.indptr) == 1)
    their_rows = entry_rows[entries.indices[entries.indptr[alone]]]
    pivot_rows, first = np.unique(their_rows, return_index=True)
    pivots, free = alone[first], np.setdiff1d(np.flatnonzero(is_first), pivot_rows)
    if (
        n < _FEWEST_VARIABLES
        or not primal.is_symmetric
        or not 0 < 2 * len(free) < n - primal.equalities
        or not np.isfinite(primal.b).all()
    ):
        return None

    def spread(rows: np.ndarray) -> scipy.sparse.csr_array:
        """Columns that put a multiplier on its row, and on the mirrored one."""
        one = scipy.sparse.eye_array(count, format="csr")[:, rows]
        return one.maximum(one[mirror])

    # The pivots' equations, c + A'z = 0, have a diagonal matrix in the pivot rows' multipliers.
    columns, solved, unknown = primal.A[:, pivots].T, spread(pivot_rows), spread(free)
    solved = solved @ scipy.sparse.diags_array(-1 / (columns @ solved).diagonal())
    z0, T = solved @ c[pivots], scipy.sparse.csr_array(unknown + solved @ (columns @ unknown))
    others = np.setdiff1d(np.arange(n), pivots)
    left, shift = primal.A[:, others].T, len(others) - primal.equalities
    A = scipy.sparse.vstack([left @ T, -T[primal.equalities :]], "csr")
    b = np.append(-c[others] - left @ z0, z0[primal.equalities :])
    cones = tuple(
        (cone, slice(rows.start + shift, rows.stop + shift)) for cone, rows in primal.cones
    )
    program = Program(A, b, len(others), primal.linear + shift, cones)
    return Dualized(primal, program, primal.b @ T, z0, T, pivot_rows, pivots)
