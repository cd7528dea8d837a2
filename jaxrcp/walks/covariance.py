"""What a stage of warm-up says of the target's shape: its covariance, or each axis's variance."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.core import Array, dot, namespace
from jaxrcp.linalg.batched import eigenpairs

# Log-variances from N draws stray by up to about this over the root of N, with no cause.
_NOISE = 8.0
# One estimate shrinks an axis by at most the root of this: chains that never moved have none.
_LEAST_VARIANCE = 1e-4
# Principal axes that half of the chains propose, in the search for a long one.
_PROPOSED = 4
# Draws from which those axes are found.
_PROPOSING_DRAWS = 256


class CovarianceEstimate(NamedTuple):
    """NumPy on the host, and JAX arrays in a pure chain."""

    mean: Any
    root: Any  # of the covariance; a vector stands for a diagonal one
    log_size: Any  # of the median standard deviation
    distortion: Any  # the furthest that a log-variance lies from the median, beyond chance
    jump: Any  # the mean squared move from draw to draw; 1 for independent draws
    elongation: float = 1.0  # the greatest variance found that `root` does not account for

    @property
    def is_sized(self) -> Any:
        """Whether the rounding that the draws were taken in had the right size, to a factor 2."""
        return abs(self.log_size) < math.log(2)

    @property
    def is_round(self) -> Any:
        """Whether it also had the right shape."""
        return self.is_sized & (self.distortion < math.log(2))


def moments(draws: Array, first_chain: int = 0) -> Array:
    """Sums of outer products of `(1, z)`: for even chains, for odd chains, and for their jumps."""
    xp, parity = namespace(draws), first_chain % 2

    def products(z: Array) -> Array:
        points = xp.pad(z.reshape(-1, z.shape[-1]), ((0, 0), (1, 0)), constant_values=1)
        return dot(points.T, points)

    batches = draws[parity::2], draws[1 - parity :: 2], xp.diff(draws, axis=1)
    return xp.stack([products(batch) for batch in batches])


def estimate(sums: Array, worth: float = 1.0) -> CovarianceEstimate:
    """The shape from the total of `moments`, changed from a sphere only as far as is evident.

    A sample covariance has too wide a spectrum unless the draws far outnumber the dimensions. So
    each half of the chains proposes axes, and the other half measures the variances along them.
    A draw counts as `worth` independent ones.
    """
    xp, pooled = namespace(sums), sums[0] + sums[1]
    eigh: Any = np.linalg.eigh if xp is np else eigenpairs
    count, mean = pooled[0, 0], pooled[0, 1:] / pooled[0, 0]
    halves = [_about(mean, half) for half in sums[:2]]
    covariance = xp.zeros_like(halves[0])
    for proposer, judge in (halves, halves[::-1]):
        axes = eigh(proposer)[1]
        covariance += axes * _along(axes, judge)[None] @ axes.T / 2
    variances, axes = eigh(covariance)
    jumps = _along(axes, sums[2, 1:, 1:]) / xp.maximum(sums[2, 0, 0], 1)
    found = _evident(mean, variances, jumps, worth * count)
    # The symmetric root turns the axes least, which keeps a box aligned with the coordinates.
    return found._replace(root=axes * found.root[None] @ axes.T)


def estimate_by_axis(
    z: np.ndarray, gather: Callable[[np.ndarray], np.ndarray]
) -> CovarianceEstimate:
    """The same for a diagonal rounding, from this process's draws (chains, draws, n).

    `gather` joins the processes' summaries end to end.
    """
    summary = [z.mean((0, 1)), np.mean(z**2, (0, 1)), np.mean(np.diff(z, axis=1) ** 2, (0, 1))]
    mean, squares, jumps = (summaries := gather(np.array([summary]))).mean(0)
    variances = np.maximum(squares - mean**2, _LEAST_VARIANCE)
    found = _evident(mean, variances, jumps, len(summaries) * z[..., 0].size)
    standard, elongation = (z - mean) / np.sqrt(variances), 1.0
    halves = [half.reshape(-1, len(mean)) for half in (standard[::2], standard[1::2])]
    for proposer, judge in (halves, halves[::-1]) if len(z) > 1 else ():
        proposer = proposer[:: 1 + len(proposer) // _PROPOSING_DRAWS]
        axes = np.linalg.svd(proposer, full_matrices=False)[2][:_PROPOSED]
        elongation = max(elongation, np.mean((judge @ axes.T) ** 2, 0).max())
    return found._replace(elongation=float(gather(np.array([elongation])).max()))


def _evident(mean: Array, variances: Array, jumps: Array, count: Any) -> CovarianceEstimate:
    """The estimate along some axes, without the differences that `count` draws give by chance."""
    xp = namespace(variances)
    logs = xp.log(xp.maximum(variances, _LEAST_VARIANCE))
    middle = xp.median(logs)
    excess, noise = logs - middle, _NOISE / count**0.5
    excess *= 1 - noise**2 / xp.maximum(excess**2, noise**2)
    root, jump = xp.exp((middle + excess) / 2), xp.mean(jumps / xp.exp(logs)) / 2
    return CovarianceEstimate(mean, root, middle / 2, xp.abs(excess).max(), jump)


def _about(mean: Array, sums: Array) -> Array:
    """The second moments about `mean`, from sums of outer products of `(1, z)`."""
    own, outer = sums[0, 1:] / sums[0, 0], namespace(sums).outer
    return sums[1:, 1:] / sums[0, 0] - outer(own, own) + outer(own - mean, own - mean)


def _along(axes: Array, matrix: Array) -> Array:
    return (axes * (matrix @ axes)).sum(0)
