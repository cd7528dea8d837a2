"""Where chains start: at the user's points, or apart from each other on a log-density function."""

import jax
import numpy as np

from jaxrcp.core import Array
from jaxrcp.presolve.feasibility import check_start
from jaxrcp.runtime import in_float64
from jaxrcp.sampling.rounding import RoundedCoordinates, first_coordinates
from jaxrcp.walks import Gaussian, Target

# A set this wide may owe its size to bounds that stand for none, and the density be far narrower.
_WIDE = 1e3
# Points at which a first rounding is scored, for that case.
_SCORING_POINTS = 32
# Points tried, at random sizes about the origin, for one where the density is positive.
_SUPPORT_TRIES = 4096
# The standard deviation of dispersed starts, in units of the first rounding.
_SPREAD = 2.0
# The factor that draws in a start without density. It is negative, to try both sides of the origin.
_RETREAT = -0.7
# Retreats after which a chain starts at the origin.
_MOST_RETREATS = 60
# A user's start stays this share of its distance from the origin clear of the boundary.
_CLEARANCE = 1e-4


def at_the_density(
    coordinates: RoundedCoordinates, target: Target, seed: list[int]
) -> RoundedCoordinates:
    """Coordinates for a log-density function, about a point where it is finite."""
    presolved, (point, matrix) = coordinates.presolved, coordinates.embedding
    assert presolved.body is not None
    rng, n = np.random.default_rng(seed), coordinates.dim

    def evidence(candidate: RoundedCoordinates) -> float:
        """A lower bound on the log of the density's integral, up to a constant."""
        z = np.random.default_rng(0).normal(size=(_SCORING_POINTS, n))
        z /= 2 * np.linalg.norm(z, axis=1, keepdims=True)
        return float(np.median(_heights(candidate, target, z)) + candidate.log_jacobian)

    if np.abs(matrix).max() >= _WIDE and "barrier" in presolved.body.capabilities:
        # The others are for a unit Gaussian about the user's origin, and about the known point.
        means = 0 * point, presolved.lift(presolved.point)
        with np.errstate(over="ignore", invalid="ignore"):
            others = [first_coordinates(presolved, Gaussian(mean, 1))[0] for mean in means]
            coordinates = max([coordinates, *others], key=evidence)
    known = np.linalg.solve(coordinates.rounding, presolved.point - coordinates.origin)
    anywhere = 10 ** rng.uniform(-2, 2, (_SUPPORT_TRIES, 1)) * rng.normal(size=(_SUPPORT_TRIES, n))
    for z in (0 * known[None], known[None], anywhere):
        if (heights := _heights(coordinates, target, z)).max() > -np.inf:
            return coordinates.moved(z[heights.argmax()], np.eye(n))
    raise ValueError("target is not finite at any point tried; pass an x0 where it is")


def dispersed(
    coordinates: RoundedCoordinates, target: Target, chains: int, seed: list[int]
) -> np.ndarray:
    """Rounded starts (chains, n), overdispersed so that R-hat can see more than one mode."""
    z = np.random.default_rng(seed).normal(0, _SPREAD, (chains, coordinates.dim))
    for _ in range(_MOST_RETREATS):
        if (has_mass := _heights(coordinates, target, z) > -np.inf).all():
            break
        z[~has_mass] *= _RETREAT
    return z * has_mass[:, None]


def as_given(coordinates: RoundedCoordinates, target: Target, starts: np.ndarray) -> np.ndarray:
    """The user's starts in the rounded coordinates. Those on the boundary are moved inside."""
    for start in starts:
        check_start(coordinates.presolved.source, start)
    offsets = np.array([coordinates.presolved.project(x) for x in starts]) - coordinates.origin
    z = np.linalg.solve(coordinates.matrix, offsets.T).T
    z[~coordinates.contains(z * (1 + _CLEARANCE))] *= 1 - _CLEARANCE
    if (heights := _heights(coordinates, target, z)).min() == -np.inf:
        raise ValueError(f"x0[{heights.argmin()}] must be inside the set, where target is finite")
    return z


def _heights(coordinates: RoundedCoordinates, target: Target, z: np.ndarray) -> np.ndarray:
    """The log-density at each rounded point; -inf outside the set, and where it is not finite."""
    inside = coordinates.contains(z)
    values = in_float64(_log_densities, coordinates.target(target), z * inside[:, None])
    return np.where(inside & np.isfinite(values), values, -np.inf)


def _log_densities(target: Target, z: Array) -> Array:
    return jax.vmap(target.log_density)(z)
