"""The multi-point walk."""

import dataclasses

import jax

from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array
from jaxrcp.walks.hit_and_run import HitAndRun


class MultiPoint(HitAndRun):
    """Hit-and-run along Gaussian combinations of other chains' centred positions.

    The directions follow the body's shape without any rounding. The two halves of the chains take
    turns, each with the other half standing still as its `peers`, which keeps the walk exact. It
    needs more than twice as many chains as dimensions. Bertsimas and Vempala, "Solving convex
    programs by random walks", 2004.

    >>> MultiPoint(thin=10).thin
    10
    """

    peers: Array | None = dataclasses.field(default=None, kw_only=True, repr=False)

    def direction(self, key: Array, x: Array) -> Array:
        return from_points(key, self.peers) / len(x) ** 0.5


def from_factor(key: Array, factor: Array) -> Array:
    """A Gaussian direction with the covariance `factor @ factor.T`."""
    return dot(factor, jax.random.normal(key, factor.shape[1:], factor.dtype))


def from_points(key: Array, points: Array) -> Array:
    """A Gaussian combination of the centred `points` (count, n), which has their covariance.

    The walk stays exact as long as the points do not depend on the chain that moves.
    """
    return from_factor(key, (points - points.mean(0)).T) / len(points) ** 0.5
