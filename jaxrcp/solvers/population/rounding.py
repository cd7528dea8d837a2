"""Where the rounding matrix of a population is updated, from the covariance of its chains."""

import math

import jax.numpy as jnp

from jaxrcp.core import Array, Scalar, dot
from jaxrcp.linalg.batched import eigenpairs
from jaxrcp.solvers.population.mixing import RunningMoments

# The weight of the old rounding against a new covariance, in independent points per dimension.
_PRIOR_WEIGHT = 2.0
# An axis is thin if its variance is below the least that noise explains, by this factor.
_THIN = 30.0


def shrunk_root(covariance: Array, size: Array, weight: Scalar, chains: int = 0) -> Array:
    """A root of `weight * covariance + (1 - weight) * size * identity`, in rounded coordinates.

    Given the number of independent `chains` behind `covariance`, a clearly thin axis stays thin.
    """
    n, (variances, axes), old = len(covariance), eigenpairs(covariance), size
    variances = jnp.maximum(variances, jnp.finfo(covariance.dtype).eps ** 0.5 * size)
    if chains >= n + 8:
        # Noise lowers a variance by the Marchenko-Pastur factor at most. One far below that shows
        # a thin direction, which the weighted mean would take dozens of walks to learn.
        old = jnp.minimum(size, _THIN * variances / (1 - math.sqrt(n / chains)) ** 2)
    return axes * jnp.sqrt(weight * variances + (1 - weight) * old)[None]


def updated_rounding(moments: RunningMoments, decorrelation: Array) -> tuple[Array, Array]:
    """What a finished walk multiplies the rounding matrix by, and the mean variance that it saw."""
    (chains, n), covariance = moments.first.shape, moments.moment / moments.sweeps
    size = jnp.clip(jnp.trace(covariance) / n, 1e-4, 1)
    weight = chains * decorrelation / (chains * decorrelation + _PRIOR_WEIGHT * n)
    root = shrunk_root(covariance, size, weight, chains)
    # One variance, that along the objective, is measured well enough to be taken as it is.
    along = dot(moments.slope, root)
    fit = jnp.clip(jnp.sqrt(moments.variance[1] / chains / dot(along, along)), 0.1, 10)
    return root + (fit - 1) * (dot(root, along)[:, None] * along[None]) / dot(along, along), size
