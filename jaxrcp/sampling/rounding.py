"""The rounded coordinates that chains walk in: at first from the barrier, then from the draws."""

import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.barrier import CENTRAL, Potential, dikin_rounding, newton_iterates
from jaxrcp.bodies import AffineImage, Body, Intersection, Polytope, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.base.linear import is_worth_compressing
from jaxrcp.core import Array, cast
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.matrices import scaled
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.runtime import in_float64
from jaxrcp.sampling.axes import rescaled_lmi
from jaxrcp.walks import Boltzmann, Gaussian, Target, Uniform

# A steep target far from the start may take Newton's method more than one run of steps.
_NEWTON_RUNS = 3


@dataclasses.dataclass(frozen=True)
class RoundedCoordinates:
    """Coordinates `z` that stand for `origin + rounding @ z` in the presolved body.

    The origin is interior. The rounding is float64 and stays on the host, so that the body that a
    device sees is well conditioned in any precision. A vector stands for a diagonal rounding,
    under which a sparse body stays sparse.
    """

    presolved: Presolved
    origin: np.ndarray
    rounding: np.ndarray

    @property
    def dim(self) -> int:
        return len(self.origin)

    @property
    def is_diagonal(self) -> bool:
        return self.rounding.ndim == 1

    @property
    def matrix(self) -> np.ndarray:
        """The rounding, (n, n)."""
        return np.diag(self.rounding) if self.is_diagonal else self.rounding

    @functools.cached_property
    def embedding(self) -> tuple[np.ndarray, np.ndarray]:
        """The point and the matrix that take `z` to the user's coordinates."""
        point, basis = self.presolved.lift(self.origin), self.presolved.basis
        return point, self.matrix if basis is None else self._times_rounding(basis)

    @functools.cached_property
    def user_axes(self) -> np.ndarray:
        """Rows of unit length along which just one presolved variable changes."""
        axes = np.linalg.inv(self.matrix / np.abs(self.matrix).max(1, keepdims=True)).T
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)

    @functools.cached_property
    def _sparse_basis(self) -> Any:
        basis = self.presolved.basis
        is_sparse = basis is not None and is_worth_compressing(basis.shape, np.count_nonzero(basis))
        return scipy.sparse.csr_array(basis) if is_sparse else None

    @property
    def log_jacobian(self) -> float:
        """The log of the volume, as the user measures it, of a unit cube of `z`."""
        return self.presolved.log_jacobian + float(np.linalg.slogdet(self.matrix)[1])

    def lift(self, z: np.ndarray) -> np.ndarray:
        flat = z.reshape(-1, self.dim)
        if self.is_diagonal and self.presolved.basis is None:
            x = flat * self.rounding
        elif self.is_diagonal and self._sparse_basis is not None:
            x = flat * self.rounding @ self._sparse_basis.T
        else:
            x = flat @ self.embedding[1].T
        x += self.presolved.lift(self.origin)
        return x.reshape(*z.shape[:-1], x.shape[-1])

    def contains(self, z: np.ndarray) -> np.ndarray:
        return feasible(self.presolved, self.lift(z))

    def moved(self, shift: np.ndarray, root: np.ndarray) -> "RoundedCoordinates":
        """The coordinates `w` with `z = shift + root @ w`, where `root` too may be a vector."""
        step = self.rounding * shift if self.is_diagonal else self.rounding @ shift
        rounding = self.rounding * root if root.ndim == 1 else self.matrix @ root
        return RoundedCoordinates(self.presolved, self.origin + step, rounding)

    def body(self, dtype: Any) -> Body:
        """The set of `z`, in the form that is quickest to walk with vectors of `dtype`."""
        assert self.presolved.body is not None
        parts = [self._rounded_part(part, dtype) for part in self.presolved.body.parts]
        return parts[0] if len(parts) == 1 else Intersection(*parts)

    def target(self, target: Target, dtype: Any = np.float64) -> Target:
        """The density of `z`, from one in the user's coordinates."""
        if isinstance(target, Uniform):
            return target
        pulled = target.pullback(*self.embedding)
        # A user's function is asked in the user's coordinates, which may need every digit.
        return cast(pulled, dtype) if pulled.closed_form else pulled

    def _times_rounding(self, matrix: Any) -> Any:
        return scaled(matrix, self.rounding) if self.is_diagonal else matrix @ self.rounding

    def _rounded_part(self, part: Body, dtype: Any) -> Body:
        if isinstance(part, Polytope):
            slack = np.maximum(part.slack(self.origin), np.finfo(float).tiny)
            A = scaled(self._times_rounding(part.host_matrix), 1 / slack[:, None])
            return cast(rows(A, np.ones(len(slack))), dtype)
        if self.is_diagonal and (lmi := rescaled_lmi(part, self.origin, self.rounding)):
            return cast(lmi, dtype)
        return in_float64(_rounded, part, self.origin, self.matrix, np.zeros((), dtype))


def _rounded(part: Body, origin: Array, rounding: Array, like: Array) -> Body:
    if "barrier" in part.capabilities:
        return part.localize(origin, rounding).coarsen(like.dtype)
    if like.dtype == origin.dtype:
        return pull_back(part, origin, rounding)
    return AffineImage(part, origin, rounding, like)


def first_rounding(presolved: Presolved, target: Target, is_integrable: bool) -> RoundedCoordinates:
    """Round at the minimum of the barrier less the log-density, where there is sure to be one.

    Otherwise round at the known point, by what is known, and leave the rest to warm-up.
    """
    assert presolved.body is not None
    coordinates = RoundedCoordinates(presolved, presolved.point, np.eye(presolved.dim))
    parts = [part for part in presolved.body.parts if "barrier" in part.capabilities]
    if is_integrable and "barrier" in presolved.body.capabilities:
        for _ in range(_NEWTON_RUNS):
            start = RoundedCoordinates(presolved, coordinates.origin, np.eye(presolved.dim))
            coordinates, is_central = _at_analytic_centre(start, presolved.body, target)
            if is_central:
                break
        return coordinates
    reach = max(1.0, float(np.abs(presolved.point).max()))
    if (ball := presolved.body.outer_ball()) is not None:
        reach = float(ball[1]) / presolved.dim**0.5
    root = np.eye(presolved.dim)
    if not parts:
        return coordinates.moved(0 * coordinates.origin, reach * root)
    if np.isfinite(
        root := in_float64(dikin_rounding, Intersection(*parts), coordinates.origin, 1e7 * reach)
    ).all():
        coordinates = coordinates.moved(0 * coordinates.origin, root)
    # Where these parts leave the set open, no axis may be longer than the reach.
    _, lengths, axes = np.linalg.svd(coordinates.rounding)
    return coordinates.moved(0 * coordinates.origin, axes.T * np.minimum(1, reach / lengths))


def _at_analytic_centre(
    coordinates: RoundedCoordinates, body: Body, target: Target
) -> tuple[RoundedCoordinates, bool]:
    """The coordinates at the minimum of the barrier less the quadratic part of the log-density, and
    whether Newton's method got there."""
    local, potential, was_central = coordinates.target(target), None, False
    if isinstance(local, Gaussian):
        potential = Potential(coordinates.origin, -local.gradient, local.whitener)
    elif isinstance(local, Boltzmann):
        potential = Potential(
            coordinates.origin, -local.theta, np.zeros((coordinates.dim, coordinates.dim))
        )
    for now in newton_iterates(body, coordinates.origin, potential):
        coordinates = RoundedCoordinates(coordinates.presolved, now.x, now.rounding)
        is_central = now.decrement < CENTRAL and now.weight == 1
        if is_central and (now.trusted or was_central):
            return coordinates, True
        was_central = is_central
    return coordinates, False
