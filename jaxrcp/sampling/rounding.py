"""The rounded coordinates that chains walk in: at first from the barrier, then from the draws."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.barrier import CENTRAL, Potential, dikin_rounding, newton_iterates
from jaxrcp.bodies import AffineImage, Body, Intersection
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array, cast
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.runtime import in_float64
from jaxrcp.walks import Boltzmann, Gaussian, Target

# Log-variances from N draws stray by up to about this over the root of N, with no cause.
_NOISE = 8.0
# One estimate shrinks an axis by at most the root of this: chains that never moved have none.
_LEAST_VARIANCE = 1e-4


@dataclasses.dataclass(frozen=True)
class RoundedCoordinates:
    """Coordinates `z` that stand for `origin + rounding @ z` in the presolved body.

    The origin is interior. The rounding is float64 and stays on the host, so that the body that a
    device sees is well conditioned in any precision.
    """

    presolved: Presolved
    origin: np.ndarray
    rounding: np.ndarray

    @property
    def dim(self) -> int:
        return len(self.origin)

    @functools.cached_property
    def embedding(self) -> tuple[np.ndarray, np.ndarray]:
        """The point and the matrix that take `z` to the user's coordinates."""
        basis = self.presolved.basis
        return self.presolved.lift(
            self.origin
        ), self.rounding if basis is None else basis @ self.rounding

    @property
    def log_jacobian(self) -> float:
        """The log of the volume, as the user measures it, of a unit cube of `z`."""
        return self.presolved.log_jacobian + float(np.linalg.slogdet(self.rounding)[1])

    def lift(self, z: np.ndarray) -> np.ndarray:
        point, matrix = self.embedding
        x = z @ matrix.T
        x += point
        return x

    def contains(self, z: np.ndarray) -> np.ndarray:
        return feasible(self.presolved, self.lift(z))

    def moved(self, shift: np.ndarray, root: np.ndarray) -> "RoundedCoordinates":
        """The coordinates `w` with `z = shift + root @ w`."""
        return RoundedCoordinates(
            self.presolved, self.origin + self.rounding @ shift, self.rounding @ root
        )

    def body(self, dtype: Any) -> Body:
        """The set of `z`, in the form that is quickest to walk with vectors of `dtype`."""
        like = np.zeros((), dtype)
        return in_float64(_rounded, self.presolved.body, self.origin, self.rounding, like)

    def target(self, target: Target, dtype: Any = np.float64) -> Target:
        """The density of `z`, from one in the user's coordinates."""
        pulled = target.pullback(*self.embedding)
        # A user's function is asked in the user's coordinates, which may need every digit.
        return cast(pulled, dtype) if pulled.closed_form else pulled


def _rounded(body: Body, origin: Array, rounding: Array, like: Array) -> Body:
    def rounded(part: Body) -> Body:
        if "barrier" in part.capabilities:
            return part.localize(origin, rounding).coarsen(like.dtype)
        if like.dtype == origin.dtype:
            return pull_back(part, origin, rounding)
        return AffineImage(part, origin, rounding, like)

    parts = [rounded(part) for part in body.parts]
    return parts[0] if len(parts) == 1 else Intersection(*parts)


def first_rounding(presolved: Presolved, target: Target, is_integrable: bool) -> RoundedCoordinates:
    """Round at the minimum of the barrier less the log-density, where there is sure to be one.

    Otherwise round at the known point, by what is known, and leave the rest to warm-up.
    """
    assert presolved.body is not None
    coordinates = RoundedCoordinates(presolved, presolved.point, np.eye(presolved.dim))
    parts = [part for part in presolved.body.parts if "barrier" in part.capabilities]
    if is_integrable and "barrier" in presolved.body.capabilities:
        return _at_analytic_centre(coordinates, presolved.body, target)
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
) -> RoundedCoordinates:
    """The coordinates at the minimum of the barrier less the quadratic part of the log-density."""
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
            break
        was_central = is_central
    return coordinates


class CovarianceEstimate(NamedTuple):
    mean: np.ndarray
    root: np.ndarray  # of the covariance
    log_size: float  # of the median standard deviation
    distortion: float  # the furthest that a log-variance lies from the median, beyond chance
    jump: float  # the mean squared move from draw to draw; 1 for independent draws


def moments(rows: slice, _: int, draws: np.ndarray) -> np.ndarray:
    """Sums of outer products of `(1, z)`: for even chains, for odd chains, and for their jumps."""
    points = np.pad(draws, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    jumps = np.diff(points, axis=1)
    jumps[..., 0] = 1
    batches = points[rows.start % 2 :: 2], points[1 - rows.start % 2 :: 2], jumps
    return np.stack([(flat := b.reshape(-1, b.shape[-1])).T @ flat for b in batches])


def estimate(sums: np.ndarray) -> CovarianceEstimate:
    """The shape from the total of `moments`, changed from a sphere only as far as is evident.

    A sample covariance has too wide a spectrum unless the draws far outnumber the dimensions. So
    each half of the chains proposes axes, and the other half measures the variances along them.
    """
    pooled = sums[0] + sums[1]
    count, mean = pooled[0, 0], pooled[0, 1:] / pooled[0, 0]
    centring = np.column_stack([-mean, np.eye(len(mean))])
    halves = [centring @ half @ centring.T / half[0, 0] for half in sums[:2]]
    covariance = np.zeros_like(halves[0])
    for proposer, judge in (halves, halves[::-1]):
        axes = np.linalg.eigh(proposer)[1]
        covariance += axes * _along(axes, judge) @ axes.T / 2
    variances, axes = np.linalg.eigh(covariance)
    logs = np.log(np.maximum(variances, _LEAST_VARIANCE))
    middle = np.median(logs)
    excess, noise = logs - middle, _NOISE / count**0.5
    excess *= 1 - noise**2 / np.maximum(excess**2, noise**2)
    jumps = _along(axes, sums[2, 1:, 1:]) / max(sums[2, 0, 0], 1)
    # The symmetric root turns the axes least, which keeps a box aligned with the coordinates.
    root = axes * np.exp((middle + excess) / 2) @ axes.T
    jump = np.mean(jumps / np.exp(logs)) / 2
    return CovarianceEstimate(
        mean, root, float(middle / 2), float(np.abs(excess).max()), float(jump)
    )


def _along(axes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.sum(axes * (matrix @ axes), 0)
