"""CVXPY's conic form, and the body that it describes."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse
from cvxpy.atoms.affine.transpose import transpose
from jax.tree_util import Partial

from jaxrcp.bodies import Affine, Body, Intersection, Polytope, Spectrahedron, SublevelSet
from jaxrcp.bodies.cone import Cones, SecondOrder
from jaxrcp.bodies.lmi.cone import Semidefinite
from jaxrcp.core import require_memory
from jaxrcp.interop.cvxpy.nonsymmetric import Nonsymmetric, violations

Cone = SecondOrder | Semidefinite | Nonsymmetric
# A second-order cone is balanced only if the constant part of its vector has an entry this large.
_LARGE_CONSTANT = 100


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
        sizes += [(Nonsymmetric(), 3)] * dims.exp
        sizes += [(Nonsymmetric(float(exponent)), 3) for exponent in dims.p3d]
        linear = start = dims.zero + dims.nonneg
        cones = tuple((cone, slice(start, start := start + size)) for cone, size in sizes)
        stated = cls(A, b, dims.zero, linear, cones)
        # To CVXPY, `X >> 0` constrains only the symmetric part of X.
        mirror = stated.mirror
        return dataclasses.replace(stated, A=(A + A[mirror]) / 2, b=(b + b[mirror]) / 2)

    def rows_of(self, kind: type[Cone]) -> list[np.ndarray]:
        """The rows of each cone of this kind."""
        return [np.r_[rows] for cone, rows in self.cones if isinstance(cone, kind)]

    @property
    def mirror(self) -> np.ndarray:
        """For each row, that of the transposed matrix entry; or itself, outside the LMIs."""
        mirror = np.arange(len(self.b))
        for rows in self.rows_of(Semidefinite):
            mirror[rows] = _square(rows).T.ravel()
        return mirror

    def split(self) -> tuple[Body, list[np.ndarray]]:
        """The set, and the rows of each of its operands. Cones become dense, but LMIs do not."""
        n, by_size = self.A.shape[1], defaultdict(list)
        operands: list[tuple[Body, np.ndarray]] = []
        for rows in self.rows_of(SecondOrder):
            by_size[len(rows)].append(rows)
        for rows in self.rows_of(Semidefinite):
            F0 = scipy.sparse.csr_array(-_square(self.b[rows]))
            operands.append((Spectrahedron(F0, self.A[rows].T), rows))
        others = [
            (cone.exponent, rows) for cone, rows in self.cones if isinstance(cone, Nonsymmetric)
        ]
        dense = sum(size * len(group) for size, group in by_size.items()) + 3 * len(others)
        require_memory(16.0 * dense * n, f"a model with {dense} rows in cones and {n} variables")
        for stack in map(np.array, by_size.values()):
            matrix = self.A[stack.ravel()].toarray().reshape(*stack.shape, n)
            operands.append((Cones(self.b[stack], matrix), stack.ravel()))
        for is_power in (False, True):
            if group := [each for each in others if (each[0] is not None) == is_power]:
                exponents, slices = zip(*group, strict=True)
                data = self.A[kept := np.r_[slices]].toarray(), self.b[kept]
                fn = Partial(violations, *data, np.array(exponents) if is_power else None)
                operands.append((SublevelSet(fn, n), kept))
        is_kept = (abs(self.A).sum(1) > 0) | (self.b != 0)
        for kind, span in ((Affine, slice(0, self.equalities)), (Polytope, self.inequalities)):
            if len(kept := np.r_[span][is_kept[span]]):
                operands.append((kind(self.A[kept], self.b[kept]), kept))
        if not operands:
            return Polytope(np.zeros((1, n)), [1.0]), []
        return Intersection(*(body for body, _ in operands)), [rows for _, rows in operands]

    def balanced(self) -> tuple["Program", Any]:
        """The same set with its rows mixed by a matrix, which is returned too.

        CVXPY writes `|w|^2 <= t` as a cone whose first two rows differ by a constant. For a large
        `w` that constant is lost in them, unless a hyperbolic rotation evens the two sides out.
        """
        mixing = scipy.sparse.eye_array(len(self.b), format="lil")
        for rows in self.rows_of(SecondOrder):
            first, tail = rows[0], self.b[rows[2:]]
            if np.abs(tail).max(initial=0) < _LARGE_CONSTANT:
                continue
            for sign in (1, -1):
                constant, size = self.b[first] + sign * self.b[first + 1], np.linalg.norm(tail)
                is_constant = not abs(self.A[[first]] + sign * self.A[[first + 1]]).sum()
                if is_constant and 0 < constant < size:
                    k = 2.0 ** round(math.log2(size / constant) / 2)
                    cosh, sinh = (k + 1 / k) / 2, sign * (k - 1 / k) / 2
                    mixing[first : first + 2, first : first + 2] = [[cosh, sinh], [sinh, cosh]]
        mixing = mixing.tocsr()
        return dataclasses.replace(self, A=mixing @ self.A, b=mixing @ self.b), mixing

    def misfit(self, slack: np.ndarray) -> float:
        """The most by which inequalities and cones are violated. Symmetric ones are self-dual."""
        margins = [margin(cone, slack[rows]) for cone, rows in self.cones]
        return -min([0.0, slack[self.inequalities].min(initial=0), *margins])

    @property
    def is_symmetric(self) -> bool:
        return not self.rows_of(Nonsymmetric)

    @property
    def inequalities(self) -> slice:
        return slice(self.equalities, self.linear)


def margin(cone: Cone, slack: np.ndarray) -> float:
    """Nonnegative exactly when `slack`, as CVXPY lays out its rows, is in the cone."""
    if isinstance(cone, Semidefinite):
        return float(np.linalg.eigvalsh(_square(slack))[0])
    return cone.margin(slack) if isinstance(cone, Nonsymmetric) else cone.depths(slack[None]).item()


def _square(entries: np.ndarray) -> np.ndarray:
    return entries.reshape(math.isqrt(len(entries)), -1)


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
