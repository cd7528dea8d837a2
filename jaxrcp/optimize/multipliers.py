"""A solver's dual solution, written out as a multiplier for each of the user's constraints.

The barrier's Hessian gives those of the constraints with an interior. Those of equalities, and of
whatever else is tight on the whole set, are then fitted to `c + A'z = 0`.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse

from jaxrcp.barrier import CompactDual
from jaxrcp.bodies import Body, Conic, is_cone, is_equality, is_rows, rows
from jaxrcp.core import Array
from jaxrcp.linalg.compensated import compensated_product
from jaxrcp.presolve.lineality import least_norm_solver
from jaxrcp.presolve.matrices import row_maxima
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.relaxation import loosened_face
from jaxrcp.runtime import in_float64

_EPS, _LONG_EPS = float(np.finfo(float).eps), float(np.finfo(np.longdouble).eps)
# Refinement ends at this residual, relative to its terms.
REFINED = 1e-12
# The most Newton steps of that refinement.
_NEWTON_STEPS = 4
# Steps of iterative refinement in the fit of the tight rows, whose solver is regularised.
_FIT_STEPS = 8
# A flat cone's null space holds the eigenvalues below this fraction of its largest entry.
_NULL = 1e-9
# The most entries of the matrix that fits the multipliers of flat cones.
_MOST_ENTRIES = 2e7
# The most nonzeros in a compensated product, which holds some 200 bytes for each.
_MOST_COMPENSATED = 1e6

Multipliers = list[np.ndarray]


class Constraint(NamedTuple):
    """One part of the user's body, at the point of a proof.

    Attributes:
        slack: With zero for a row whose bound is infinite.
        flat: The idempotent of what is tight on the whole set.
        ignored: The idempotent of what the barrier leaves out, which includes `flat`.
        whitener: Of the rest, once it is `factored`.
    """

    part: Conic
    slack: np.ndarray
    flat: np.ndarray
    ignored: np.ndarray
    is_equality: bool
    whitener: Any = None

    @classmethod
    def at(
        cls, x: Array, source: Body, flags: np.ndarray, presolved: Presolved, ray: np.ndarray | None
    ) -> "Constraint":
        part = as_cone(source)
        slack = np.asarray(part.slack(x))
        flat = away = np.zeros_like(slack)
        if ray is not None and not is_equality(source):
            away = loosened_face(part, ray)
        if is_rows(part):
            flat = 1.0 * flags
            ignored = 1.0 * (flags | ~np.isfinite(slack) | (part.row_sizes() == 0) | (away > 0))
            return cls(part, _finite(slack), flat, ignored, is_equality(source))
        if flags.any():
            inner = np.asarray(part.slack(presolved.lift(presolved.point)))
            noise = _NULL * (np.abs(inner).max() + np.abs(part.slack(0 * x)).max())
            flat = part.algebra.idempotent(inner, noise)
        return cls(part, slack, flat, flat + away, False)

    def factored(self, dtype: Any) -> "Constraint":
        """Ready for `hessian` in this precision. `LinAlgError` says that the slack is outside."""
        slack = self.slack.astype(dtype)
        if self.ignored.any():
            slack = self.part.algebra.on_face(self._projected(slack), self._face)
        if not self.part.in_cone(slack.astype(float), np.finfo(float).tiny):
            raise np.linalg.LinAlgError("the slack is outside its cone")
        return self._replace(whitener=self.part.cone.whitener(slack))

    def hessian(self, v: Array) -> np.ndarray:
        """The barrier's Hessian times `v`: for a matrix, `inv(S) v inv(S)`, on the face."""
        # Whitening first keeps the digits of the small eigenvalues.
        cone = self.part.cone
        image = cone.as_dual(self.whitener, cone.whiten(self.whitener, self._projected(v)))
        return np.asarray(cone.symmetrised(self._projected(image)))

    def response(self, v: np.ndarray) -> np.ndarray:
        """The change of the multiplier in a Newton step `v`."""
        rate = self.part.rate(v if self.part.takes_longdouble else v.astype(float))
        return self.hessian(np.asarray(rate))

    @property
    def _face(self) -> Array:
        return self.part.algebra.identity(self.ignored) - self.ignored

    def _projected(self, v: Array) -> Array:
        return self.part.algebra.sandwich(self._face, v) if self.ignored.any() else v


def as_cone(part: Body) -> Conic:
    """Equalities as rows, whose multipliers may have either sign."""
    return part if is_cone(part) else rows(part.matrix, part.b)  # type: ignore[attr-defined]


def _finite(slack: Array) -> np.ndarray:
    return np.where(np.isfinite(slack), slack, 0)


def stationarity(
    c: Array, parts: list[Conic], z: Multipliers, dtype: Any = float, compensated: bool = False
) -> tuple[np.ndarray, ...]:
    """`c + A'z`; the sum of its absolute terms; and a bound on the round-off in it."""
    total, terms = np.asarray(c, np.longdouble), np.abs(c)
    error: Any = _LONG_EPS * terms
    for part, multiplier in zip(parts, z, strict=True):
        if (factors := part.adjoint_factors(multiplier)) is None:
            both = np.stack([multiplier, np.abs(multiplier)]).astype(float)
            product, size = in_float64(_adjoints, part, both)
            lost = _EPS * (size := np.abs(size) + np.abs(product))
        else:
            vector, matrix = factors
            size = np.abs(vector).astype(float) @ abs(matrix)
            if compensated and (matrix != 0).sum() <= _MOST_COMPENSATED:
                product, lost = compensated_product(np.asarray(vector), matrix)
            else:
                product, lost = vector.astype(np.longdouble) @ matrix, _LONG_EPS * size
        total, terms, error = total + product, terms + size, error + 4 * lost
    return total.astype(dtype), terms, error


def _adjoints(part: Conic, multipliers: Array) -> Array:
    return jax.vmap(jax.vjp(part.rate, jax.numpy.zeros(part.dim))[1])(multipliers)[0]


def refined(constraints: list[Constraint], c: Array, dual: CompactDual) -> Multipliers:
    """The multipliers of `dual`, after Newton steps on their residual within the hull."""
    parts = [each.part for each in constraints]
    slacks = [_finite(part.slack(dual.reflected)) for part in parts]
    z = [float(dual.weight) * each.hessian(s) for each, s in zip(constraints, slacks, strict=True)]
    for _ in range(_NEWTON_STEPS if dual.weight else 0):
        residual, terms, _ = stationarity(c, parts, z, dual.rounding.dtype)
        local = residual @ dual.rounding
        is_small = np.all(np.abs(local) <= REFINED * (terms @ np.abs(dual.rounding)))
        if is_small and np.linalg.norm(local) < 1e-4 * dual.weight:
            break
        z = stepped(constraints, z, dual, local)
    return z


def stepped(
    constraints: list[Constraint], z: Multipliers, dual: CompactDual, local: Array
) -> Multipliers:
    """`z` after Newton's step on a residual, which is `local` in the rounding's coordinates."""
    step = np.asarray(-dual.rounding @ local)
    return [old + each.response(step) for old, each in zip(z, constraints, strict=True)]


def own_rounding(constraints: list[Constraint], rounding: np.ndarray) -> np.ndarray:
    """A root of the inverse Hessian of these slacks. Near round-off, the solver saw others."""
    parts, zero = [each.part for each in constraints], np.zeros(len(rounding))
    for _ in range(3):
        images = ([each.response(axis) for each in constraints] for axis in rounding.T)
        local = [stationarity(zero, parts, z, np.longdouble)[0] for z in images] @ rounding
        values, axes = np.linalg.eigh((local + local.T).astype(float) / 2)
        rounding = rounding @ (axes / np.sqrt(np.abs(values)))
    if not np.all(np.abs(np.log(np.abs(values))) < 0.5) or values.min() < 0:
        raise np.linalg.LinAlgError("round-off hides the Hessian")
    return rounding


class FlatFit:
    """Fits the multipliers of what is tight on the whole set.

    `linear` and `curved` number the constraints that have such rows, and such a null space.
    """

    def __init__(self, constraints: list[Constraint], c: Array) -> None:
        self.constraints, self.c, self.parts = constraints, c, [each.part for each in constraints]
        flat = [i for i, each in enumerate(constraints) if each.flat.any()]
        self.linear = [i for i in flat if not self.parts[i].is_curved]
        self.curved = [i for i in flat if self.parts[i].is_curved]
        if len(c) * sum(constraints[i].flat.size for i in self.curved) > _MOST_ENTRIES:
            self.linear = self.curved = []
        blocks = [self.parts[i].functionals()[constraints[i].flat > 0] for i in self.linear]
        self.counts = list(map(len, blocks))
        blocks = list(map(scipy.sparse.csr_array, [np.zeros((0, len(c))), *blocks]))
        self.normals = scipy.sparse.vstack(blocks, "csr")
        signed = np.repeat([not constraints[i].is_equality for i in self.linear], self.counts) > 0
        self.tight = TightRows(self.normals, signed) if self.linear else None
        # A flat cone forces equalities of its own, whose multipliers lie beside its null space.
        self.spans = [_beside_null_space(constraints[i]).reshape(len(c), -1) for i in self.curved]

    def completed(self, live: Multipliers) -> Multipliers:
        z = [each.copy() for each in live]
        if self.curved:
            columns = np.hstack([self.normals.T.toarray(), *self.spans])
            weights = np.linalg.lstsq(columns, -stationarity(self.c, self.parts, z)[0], 1e-7)[0]
            ends = np.cumsum([sum(self.counts), *(z[i].size for i in self.curved)])
            for i, piece in zip(self.curved, np.split(weights, ends)[1:], strict=False):
                z[i] = _raised_into_cone(self.constraints[i], z[i], piece.reshape(z[i].shape))
        if self.tight is not None:
            weights = self.tight.weights(-stationarity(self.c, self.parts, z)[0])
            pieces = np.split(weights, np.cumsum(self.counts))
            for i, piece in zip(self.linear, pieces, strict=False):
                z[i][self.constraints[i].flat > 0] = piece
        return z


def _beside_null_space(constraint: Constraint) -> np.ndarray:
    """Each variable's rate where it meets the null space, without what is only round-off."""
    F = constraint.part.rates(np.eye(constraint.part.dim))
    span = constraint.part.algebra.product(F, constraint.flat)
    size = np.abs(F).max(tuple(range(1, F.ndim)), keepdims=True)
    return np.where(np.abs(span) > REFINED * size, span, 0)


def _raised_into_cone(constraint: Constraint, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`z` with these weights beside the null space, and enough on it; zero if nothing is enough."""
    cone = constraint.part.algebra
    z = z + np.asarray(cone.product(weights, constraint.flat))
    for size in (np.abs(z).max() or 1) * np.append(0, np.geomspace(1e-12, 1e10, 23)):
        if cone.dual_contains(raised := z + size * constraint.flat):
            return raised
    return 0 * z


class TightRows:
    """Sparse rows `normals`, factorised once. The weights of the `signed` must not be negative."""

    def __init__(self, normals: Any, signed: np.ndarray) -> None:
        self.signed = signed
        self.by_row = 1 / np.maximum(row_maxima(normals), 1e-300)
        by_column = row_maxima(normals.T * self.by_row)
        self.by_column = 1 / np.where(by_column > 0, by_column, 1)
        self.N = scipy.sparse.csr_array(normals * self.by_row[:, None] * self.by_column)
        self.least_norm = least_norm_solver(self.N.T)

    def weights(self, target: np.ndarray) -> np.ndarray:
        """With which the rows add up to `target`."""
        target = target * self.by_column
        weights = self._refined(np.zeros(len(self.signed)), target)
        if (lowest := weights[self.signed].min(initial=0)) < 0 and self._vanishing is not None:
            weights = self._refined(weights - 1.01 * lowest * self._vanishing, target)
        return np.where(self.signed, np.maximum(weights, 0), weights) * self.by_row

    def _refined(self, weights: np.ndarray, target: np.ndarray) -> np.ndarray:
        for _ in range(_FIT_STEPS):
            weights = weights + self.least_norm(target - weights @ self.N)
        return weights

    @functools.cached_property
    def _vanishing(self) -> np.ndarray | None:
        """Rows that are tight on the whole set have a positive combination that vanishes."""
        from scipy.optimize import linprog

        signed, N = self.signed, self.N
        bounds = np.column_stack([np.where(signed, 1, -np.inf), np.full(len(signed), np.inf)])
        found = linprog(1.0 * signed, A_eq=N.T, b_eq=np.zeros(N.shape[1]), bounds=bounds)
        return found.x if found.success else None
