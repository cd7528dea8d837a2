"""Effective sample sizes and R-hat, after Vehtari and others (2021).

The numbers are those of ArviZ, which takes one coordinate at a time and sorts it four times over.
Here a block of coordinates is ranked once, in a small part of that time.
"""

from typing import NamedTuple

import numpy as np

from jaxrcp.runtime import DeviceLayout
from jaxrcp.sampling.batches import in_threads
from jaxrcp.sampling.device_diagnostics import (
    COPIES,
    TAILS,
    SplitStatistics,
    rhat_of,
    statistics_on_device,
)

# The draws of a block of coordinates, which should stay in the cache.
_BLOCK = 2**16
# Fewer numbers than this take the host less time than compiling for an accelerator would.
_WORTH_COMPILING = 2**20
# Memory that the host may always take, in numbers; beyond it, half the size of the draws.
_SPARE = 2**24
# Each half of a chain needs four draws. With fewer the diagnostics are NaN.
_FEWEST = 8
# The usual limit on R-hat for long chains, and the most that short ones are allowed.
GOOD_RHAT, _WORST_RHAT = 1.01, 1.05
# The chance that chains which have mixed break the limit in some coordinate.
_FALSE_ALARM = 0.01
# The autocorrelation time of a short chain comes out too low, by up to about this factor. With
# fewer draws it cannot be told at all, and no allowance is made.
_UNDERESTIMATE, _FEWEST_FOR_ALLOWANCE = 1.5, 40


class Diagnostics(NamedTuple):
    ess: np.ndarray
    rhat: np.ndarray
    rhat_limit: np.ndarray


def diagnose(x: np.ndarray, pinned: np.ndarray, layout: DeviceLayout | None = None) -> Diagnostics:
    """The least of bulk and tail ESS, and the rank-normalised split R-hat, of (chains, draws, n).

    A `pinned` coordinate is one that the set holds constant, so that every draw of it is exact.
    """
    chains, draws, n = x.shape
    ess, rhat = np.where(pinned, chains * draws, np.nan), np.where(pinned, 1, np.nan)
    limit = np.full(n, GOOD_RHAT)
    if draws < _FEWEST or pinned.all():
        return Diagnostics(ess, rhat, limit)
    from scipy.special import chdtri

    half, free = draws // 2, np.flatnonzero(~pinned)
    if layout is not None and layout.checks_draws and x.size >= _WORTH_COMPILING:
        found = SplitStatistics(*(each[free] for each in statistics_on_device(x, layout)))
    else:
        found = _statistics_on_host(x, free)
    ess[free], rhat[free], time = _concluded(found, 2 * chains)
    # In chains that have mixed, the variance of the halves' means is chi-squared about time / half.
    degrees = 2 * chains - 1
    worst = chdtri(degrees, _FALSE_ALARM / (2 * len(free))) / degrees
    by_chance = np.sqrt(1 + (_UNDERESTIMATE * np.fmax(time, 1) * worst - 1) / half)
    if draws >= _FEWEST_FOR_ALLOWANCE:
        limit[free] = np.clip(by_chance, GOOD_RHAT, _WORST_RHAT)
    return Diagnostics(ess, rhat, limit)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _concluded(found: SplitStatistics, halves: int) -> tuple[np.ndarray, ...]:
    """The ESS, R-hat, and autocorrelation time within chains."""
    autocovariance, between, rhat, moves = map(np.asarray, found)
    times = [_autocorrelation_times(autocovariance[:, k], between[:, k], halves) for k in range(3)]
    (pooled, within), size = np.fmax.reduce(times), halves * autocovariance.shape[-1]
    # Chains that stand still at one shared point agree with each other, and yet tell nothing.
    ess = np.where(moves < size / 2, np.fmin(size / pooled, moves + 1), size / pooled)
    return ess, np.where(moves > 0, rhat, np.inf), within


def _statistics_on_host(x: np.ndarray, free: np.ndarray) -> SplitStatistics:
    from scipy.special import ndtri

    size = 2 * len(x) * (x.shape[1] // 2)
    # Blom's scores for whole ranks, and for the half ranks between them that ties may get.
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    blocks = np.array_split(free, min(len(free), -(-len(free) * size // _BLOCK)))
    threads = max(_SPARE, x.size // 2) // (COPIES * max(size, _BLOCK))
    answers = in_threads(lambda block: _of_a_block(x, block, scores), blocks, threads)
    return SplitStatistics(*map(np.concatenate, zip(*answers, strict=True)))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _of_a_block(x: np.ndarray, block: np.ndarray, scores: np.ndarray) -> SplitStatistics:
    half, columns = x.shape[1] // 2, np.moveaxis(x[..., block], -1, 0)
    split = np.concatenate([columns[..., :half], columns[..., -half:]], axis=1)
    flat = split.reshape(len(block), -1)
    size, order = flat.shape[1], np.argsort(flat)
    ordered = np.take_along_axis(flat, order, 1)
    bulk = _normal_scores(ordered, order, scores).reshape(split.shape)
    distances = np.abs(ordered - (ordered[:, [size // 2 - 1]] / 2 + ordered[:, [size // 2]] / 2))
    merged = np.argsort(distances, kind="stable")  # two sorted runs, so this takes linear time
    distances, order = (np.take_along_axis(each, merged, 1) for each in (distances, order))
    folded = _normal_scores(distances, order, scores)
    tails = [split <= ordered[:, int(share * (size - 1)), None, None] for share in TAILS]
    return SplitStatistics(
        np.stack([_autocovariance(series) for series in (bulk, *tails)], 1),
        np.stack([series.mean(2).var(1, ddof=1) for series in (bulk, *tails)], 1),
        np.maximum(rhat_of(bulk), rhat_of(folded.reshape(split.shape))),
        np.count_nonzero(split[..., 1:] != split[..., :-1], axis=(1, 2)),
    )


def _normal_scores(ordered: np.ndarray, order: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each row, the score of each entry's rank. Ties share the mean of their ranks."""
    result = np.empty(order.shape)
    for row, places, rises in zip(result, order, ordered[:, 1:] > ordered[:, :-1], strict=True):
        if rises.all():
            row[places] = scores[::2]
        else:
            edges = np.flatnonzero(np.concatenate([[True], rises, [True]]))
            row[places] = np.repeat(scores[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return result


def _autocovariance(series: np.ndarray) -> np.ndarray:
    """Of (coordinates, chains, draws), within chains."""
    from scipy import fft

    draws = series.shape[2]
    means, length = series.mean(2, keepdims=True), fft.next_fast_len(2 * draws, real=True)
    spectra = fft.rfft(np.subtract(series, means, dtype=np.float32), length)
    power = np.mean(spectra.real**2 + spectra.imag**2, 1, dtype=float)
    return fft.irfft(power, length)[:, :draws] / draws


def _autocorrelation_times(covariance: np.ndarray, between: np.ndarray, chains: int) -> np.ndarray:
    """For each coordinate: counting the scatter between chains, and without it."""
    draws, variance = covariance.shape[1], covariance[:, :1]
    pooled = 1 - (variance * draws / (draws - 1) - covariance) / (variance + between[:, None])
    pooled[:, 0] = 1
    times = np.stack([_geyer_sum(pooled), _geyer_sum(covariance / variance)])
    return np.maximum(times, 1 / np.log10(chains * draws))


def _geyer_sum(correlation: np.ndarray) -> np.ndarray:
    """The sum over all lags, by pairs of them for as long as those are positive and falling."""
    count, rows = (correlation.shape[1] - 3) // 2 + 1, np.arange(len(correlation))
    even, odd = correlation[:, : 2 * count : 2], correlation[:, 1 : 2 * count : 2]
    pairs = even + odd
    is_past = np.logical_or.accumulate(~(pairs > 0), axis=1)
    is_past[:, -1] = True
    last = is_past.argmax(1)
    total = np.sum(np.minimum.accumulate(pairs, axis=1), 1, where=~is_past)
    final = np.where(pairs[rows, last] >= 0, even[rows, last], np.maximum(even[rows, last], 0))
    return 2 * total - 1 + final
