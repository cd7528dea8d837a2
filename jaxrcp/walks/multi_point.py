"""The multi-point walk."""

import dataclasses

import jax

from jaxrcp.core import Array, dot
from jaxrcp.walks.hit_and_run import HitAndRun


class MultiPoint(HitAndRun):
    """Hit-and-run along Gaussian combinations of other chains' centred positions.

    The directions follow the body's shape without any rounding. The two halves of the chains take
    turns, each with the other half standing still as its `peers`, which keeps the walk exact. It
    needs more than twice as many chains as dimensions. Bertsimas and Vempala, "Solving convex
    programs by random walks", 2004. A lone chain has the draws of its warm-up for peers, and is
    then hit-and-run in their covariance.

    >>> MultiPoint(thin=10).thin
    10
    """

    peers: Array | None = dataclasses.field(default=None, kw_only=True, repr=False)

    def direction(self, key: Array, x: Array) -> Array:
        if self.peers is None:  # rounding by the peers' covariance gives the same law
            return super().direction(key, x)
        centred = (self.peers - self.peers.mean(0)).T
        weights = jax.random.normal(key, (len(self.peers),), centred.dtype)
        return dot(centred, weights) / len(self.peers) ** 0.5 / len(x) ** 0.5
