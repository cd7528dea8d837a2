"""CVXPY's conic form, and the body that it describes."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse
from cvxpy.atoms.affine.transpose import transpose

from jaxrcp.bodies import Affine, Body, Intersection, Polytope, Spectrahedron
from jaxrcp.bodies.cone import Cones
from jaxrcp.core import require_memory
from jaxrcp.interop.cvxpy.cones import Cone, SecondOrder, Semidefinite, transposition


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    """The set where the slack `b - A x` is in a product of cones.

    Its first `equalities` rows are zero, the others before row `linear` are not negative, and the
    rest belong to `cones`. The matrices of a stacked constraint follow each other, in C order.
    """

    A: scipy.sparse.csr_array
    b: np.ndarray
    equalities: int
    linear: int
    cones: tuple[tuple[Cone, slice], ...]

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Program":
        """From what `ConicSolver.apply` returns."""
        dims, A, b = data["dims"], scipy.sparse.csr_array(data["A"]), np.ravel(data["b"])
        _refuse_scrambled_norms(constraints := data["param_prob"].constraints)
        order = _row_order(constraints, len(b))
        A, b = A[order], b[order]
        sizes: list[tuple[Cone, int]] = [(SecondOrder(), size) for size in dims.soc]
        sizes += [(Semidefinite(), m * m) for m in dims.psd]
        linear = start = dims.zero + dims.nonneg
        cones, mirror = [], np.arange(len(b))
        for cone, size in sizes:
            cones.append((cone, rows := slice(start, start + size)))
            if isinstance(cone, Semidefinite):
                mirror[rows] = start + transposition(math.isqrt(size))
            start += size
        # To CVXPY, `X >> 0` constrains only the symmetric part of X.
        return cls((A + A[mirror]) / 2, (b + b[mirror]) / 2, dims.zero, linear, tuple(cones))

    def body(self) -> Body:
        """The set. Semidefinite cones are handed over sparse; the other rows become dense."""
        n = self.A.shape[1]
        parts: list[Body] = []
        by_size = defaultdict(list)
        for cone, rows in self.cones:
            if isinstance(cone, SecondOrder):
                by_size[rows.stop - rows.start].append(np.r_[rows])
            else:
                m = math.isqrt(rows.stop - rows.start)
                F0 = scipy.sparse.csr_array(-self.b[rows].reshape(m, m))
                parts.append(Spectrahedron(F0, self.A[rows].T))
        dense = self.linear + sum(size * len(group) for size, group in by_size.items())
        require_memory(16.0 * dense * n, f"a model with {dense} rows and {n} variables")
        for stack in map(np.array, by_size.values()):
            matrix = self.A[stack.ravel()].toarray().reshape(*stack.shape, n)
            parts.append(Cones(self.b[stack], matrix))
        for kind, rows in ((Affine, slice(self.equalities)), (Polytope, self.inequalities)):
            A, b = self.A[rows].toarray(), self.b[rows]
            if (kept := A.any(1) | (b != 0)).any():
                parts.append(kind(A[kept], b[kept]))
        return Intersection(*parts) if parts else Polytope(np.zeros((1, n)), [1.0])

    @property
    def inequalities(self) -> slice:
        return slice(self.equalities, self.linear)


def _refuse_scrambled_norms(constraints: list[cvxpy.Constraint]) -> None:
    """CVXPY turns a norm along axis 1 into one along axis 0 by `.T`, which suits only a matrix."""
    for constraint in constraints:
        if isinstance(constraint, cvxpy.SOC) and constraint.args[1].ndim > 2:
            heights, vectors = constraint.args
            is_reversed = type(vectors) is transpose and vectors.axes is None
            if is_reversed or heights.size * vectors.shape[0] != vectors.size:
                raise ValueError(
                    "CVXPY misstates a 2-norm along a later axis of an array with more than two "
                    "dimensions; reshape the array to a matrix first"
                )


def _row_order(constraints: list[cvxpy.Constraint], count: int) -> np.ndarray:
    """The order of CVXPY's rows in which each cone's are together.

    CVXPY flattens a stack of matrices in Fortran order, which interleaves their entries.
    """
    order, start = np.arange(count), 0
    for constraint in constraints:
        rows = slice(start, start := start + sum(arg.size for arg in constraint.args))
        if is_stack(constraint):
            order[rows] = order[rows].reshape(constraint.args[0].shape, order="F").ravel()
    return order


def is_stack(constraint: cvxpy.Constraint) -> bool:
    """Whether this is a semidefinite constraint on each matrix of an N-dimensional expression."""
    return isinstance(constraint, cvxpy.PSD) and constraint.args[0].ndim > 2
