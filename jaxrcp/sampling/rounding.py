"""The rounded coordinates that chains walk in: at first from the barrier, then from the draws."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.barrier import first_rounding, newton_iterates
from jaxrcp.barrier.newton import NewtonIterate
from jaxrcp.bodies import Body, Intersection, is_rows, rows
from jaxrcp.bodies.base.linear import is_worth_compressing
from jaxrcp.core import cast, lifted, times
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.matrices import row_maxima, scaled
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.recession import find_ray
from jaxrcp.presolve.redundancy import without_evident_rows, without_redundant_rows
from jaxrcp.runtime import in_float64
from jaxrcp.sampling.axes import rescaled_lmi
from jaxrcp.walks import Target, Uniform
from jaxrcp.walks.kernel import rounded

# The most Newton steps towards the centre. A steep target or a remote bound may take hundreds.
_NEWTON_STEPS = 1000
# The most round-off in a polytope's rounded rows, whose columns have norm 1, at a genuine centre.
_RESOLVED = 0.03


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
        if is_rows(part):
            slack = np.maximum(part.slack(self.origin), np.finfo(float).tiny)
            A = scaled(self._times_rounding(part.host_matrix), 1 / slack[:, None])
            return cast(rows(A, np.ones(len(slack))), dtype)
        if self.is_diagonal and (lmi := rescaled_lmi(part, self.origin, self.rounding)):
            return cast(lmi, dtype)
        return in_float64(rounded, part, self.origin, self.matrix, np.zeros((), dtype))


def first_coordinates(presolved: Presolved, target: Target) -> tuple[RoundedCoordinates, bool]:
    """The set rounded and without redundant rows; and whether the target is known to be integrable.

    The origin is the minimum of the barrier less the log-density, if there is one. Otherwise it
    is the known point, and warm-up does the rest. `ValueError` if the target cannot be integrable.
    """
    presolved = without_evident_rows(presolved)
    body, x, reach = presolved.body, presolved.point, np.inf
    assert body is not None
    is_integrable = functools.cache(lambda: _is_integrable(presolved, target))
    if centre := _centre(presolved, target, is_integrable):
        x, rounding = centre.x, centre.rounding
        if centre.is_centre and is_rows(body) and not target.potential(presolved.origin):
            # A polytope reaches at most two Dikin radii for each row from a central point.
            reach = 2.0 * len(body.slack(x))
    else:
        ball = body.outer_ball()
        longest = max(1.0, np.abs(x).max()) if ball is None else 2 * float(ball[1])
        # This is the standard deviation of a uniform point on each chord.
        rounding = in_float64(first_rounding, body, x, np.float64(longest))[0] / 3**0.5
    integrable = centre is not None or is_integrable()
    presolved = without_redundant_rows(presolved, x, rounding, reach)
    return RoundedCoordinates(presolved, x, rounding), integrable


def _centre(
    presolved: Presolved, target: Target, is_integrable: Callable[[], bool]
) -> NewtonIterate | None:
    """The minimum of the barrier less the log-density, or as near to it as round-off allows.

    A polytope's proves that the target is integrable, at less cost than a search for a ray.
    """
    body, basis = presolved.body, presolved.basis
    assert body is not None
    if "barrier" not in body.capabilities or not (is_rows(body) or is_integrable()):
        return None
    density = target if target.potential(presolved.origin) else None
    if density and basis is not None:
        density = density.pullback(presolved.origin, basis)
    now = None
    for now in newton_iterates(body, presolved.point, density, _NEWTON_STEPS):
        if now.is_centre or (now.is_ray and not is_integrable()):
            break
    if now is None or now.rounding is None:
        return None
    if now.is_centre and is_rows(body):
        # Round-off closes a slanted line or ray some 1e16 widths away, and so gives it a centre.
        terms = body.magnitude(row_maxima(now.rounding)) / body.slack(now.x)
        if np.finfo(float).eps * np.linalg.norm(terms) < _RESOLVED:
            return now
    return now if is_integrable() else None


def _is_integrable(presolved: Presolved, target: Target) -> bool:
    """Whether the target is known to be integrable. `ValueError` if it is known not to be."""
    assert presolved.body is not None
    potential = target.potential(presolved.origin)
    if (potential and len(potential.curvature)) or presolved.source.outer_ball() is not None:
        return True
    cost = potential and times(potential.slope, presolved.basis)
    if (ray := find_ray(presolved, cost)) is None:
        return "barrier" in presolved.body.capabilities
    if not target.closed_form:
        return False
    ray = lifted(presolved.basis, ray)
    text = np.array2string(ray / np.abs(ray).max() + 0.0, precision=3, threshold=8)
    raise ValueError(
        f"the set is unbounded along {text}, where the density does not decay; intersect it with "
        "a Box or Ball"
    )
