"""Effective sample sizes and R-hat, from arviz-stats.

Its rank-based methods sort each coordinate four times over. Ranking once here, and handing it the
normal scores, gives the same numbers in a fifth of the time and a coordinate's worth of memory.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.sampling.batches import in_threads

# Tail ESS is the lesser of those for these two quantiles.
_TAILS = (0.05, 0.95)
# One coordinate's diagnostics hold about this many copies of it.
_COPIES = 16
# Memory that they may always take, in numbers; beyond it, half the size of the draws.
_SPARE = 2**24
# arviz-stats wants four draws in each half of a chain. With fewer the diagnostics are NaN.
_FEWEST = 8


class Diagnostics(NamedTuple):
    ess: np.ndarray
    rhat: np.ndarray


def diagnose(x: np.ndarray, pinned: np.ndarray) -> Diagnostics:
    """The least of bulk and tail ESS, and the rank-normalised split R-hat, of (chains, draws, n).

    A `pinned` coordinate is one that the set holds constant, so that every draw of it is exact.
    """
    chains, draws, _ = x.shape
    ess, rhat = np.where(pinned, chains * draws, np.nan), np.where(pinned, 1, np.nan)
    if draws < _FEWEST or pinned.all():
        return Diagnostics(ess, rhat)
    from scipy.special import ndtri

    size = 2 * chains * (draws // 2)
    # Blom's scores for whole ranks, and for the half ranks between them that ties may get.
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    free = np.flatnonzero(~pinned)
    threads = max(_SPARE, x.size // 2) // (_COPIES * size)
    statistics = _statistics()
    answers = in_threads(lambda i: _coordinate(x[..., i], scores, statistics), free, threads)
    ess[free], rhat[free] = np.transpose(answers)
    return Diagnostics(ess, rhat)


@functools.cache
def _statistics() -> Any:
    from arviz_stats.base import array_stats
    from scipy import fft

    class Pooled(type(array_stats)):  # type: ignore[misc]
        def autocov(self, ary: np.ndarray, axis: int = -1) -> np.ndarray:
            """Each chain gets the mean over chains, which is all that the ESS uses of them."""
            draws = ary.shape[1]
            length = fft.next_fast_len(2 * draws, real=True)
            spectra = fft.rfft((ary - ary.mean(1, keepdims=True)).astype(np.float32), length)
            power = np.mean(spectra.real**2 + spectra.imag**2, 0, dtype=float)
            return np.broadcast_to(fft.irfft(power, length)[:draws] / draws, ary.shape)

    return Pooled()


def _coordinate(x: np.ndarray, scores: np.ndarray, statistics: Any) -> tuple[float, float]:
    half = x.shape[1] // 2
    split = np.concatenate([x[:, :half], x[:, -half:]])
    order = np.argsort(split, axis=None)
    ordered = split.ravel()[order]
    if ordered[0] == ordered[-1]:
        return 1, np.inf
    bulk = _normal_scores(ordered, order, scores).reshape(split.shape)
    distances = np.abs(ordered - (ordered[len(order) // 2 - 1] + ordered[len(order) // 2]) / 2)
    merged = np.argsort(distances, kind="stable")  # two sorted runs, so this takes linear time
    folded = _normal_scores(distances[merged], order[merged], scores).reshape(split.shape)
    tails = [split <= ordered[int(share * (len(order) - 1))] for share in _TAILS]
    axes = {"chain_axis": 0, "draw_axis": 1, "method": "identity"}
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = min(statistics.ess(series, **axes) for series in (bulk, *tails))
        return ess, max(statistics.rhat(series, **axes) for series in (bulk, folded))


def _normal_scores(ordered: np.ndarray, order: np.ndarray, scores: np.ndarray) -> np.ndarray:
    result = np.empty(len(order))
    if (rises := ordered[1:] > ordered[:-1]).all():
        result[order] = scores[::2]
    else:
        edges = np.flatnonzero(np.concatenate([[True], rises, [True]]))
        result[order] = np.repeat(scores[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return result
