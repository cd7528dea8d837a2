"""Effective sample sizes and R-hat, after Vehtari and others (2021).

The numbers are those of ArviZ, which takes one coordinate at a time and sorts it four times over.
Here a block of coordinates is ranked once. That part, `split_statistics`, has nearly all the cost,
and runs in NumPy on the host or compiled on an accelerator.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # which loads `special` and `fft` only when they are first used

from jaxrcp.core import Array, namespace
from jaxrcp.runtime import DeviceLayout, compiled
from jaxrcp.runtime.chunking import chunk_length
from jaxrcp.sampling.batches import in_threads

# Tail ESS is the lesser of those for these two quantiles.
_TAILS = (0.05, 0.95)
# Peak memory of `split_statistics`, in copies of its input.
_COPIES = 16
# Bytes for one block of coordinates on the host, which should stay in the cache.
_HOST_BUDGET = 2**23
# Numbers in all, below which the host is done sooner than an accelerator's program is compiled.
_WORTH_COMPILING = 2**20
# Bytes that the host's threads may always use. For larger runs the limit is half of the draws'.
_SPARE = 2**27
# Draws per chain below which the diagnostics are NaN: each half of a chain needs four.
_FEWEST = 8
# The usual limit on R-hat, for long chains.
GOOD_RHAT = 1.01
# The highest limit on R-hat, however short the chains are.
_WORST_RHAT = 1.05
# The chance that chains which have mixed break the limit in some coordinate.
_FALSE_ALARM = 0.01
# The factor by which a short chain may underestimate its autocorrelation time.
_UNDERESTIMATE = 1.5
# Draws per chain below which that time cannot be estimated, and the limit stays `GOOD_RHAT`.
_FEWEST_FOR_ALLOWANCE = 40


class Diagnostics(NamedTuple):
    ess: np.ndarray
    rhat: np.ndarray
    rhat_limit: np.ndarray


class SplitStatistics(NamedTuple):
    """For each coordinate, with each half of a chain taken as a chain.

    Attributes:
        autocovariance: (n, 3, lags), within chains: of the ranks' normal scores, and of the
            indicators of the two tails.
        between: (n, 3), the variance of the chains' means of those three series.
        rhat: The greater of those for the draws and for their distances from the median.
        moves: The count of draws that differ from the one before.
    """

    autocovariance: Array
    between: Array
    rhat: Array
    moves: Array


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def diagnose(x: np.ndarray, pinned: np.ndarray, layout: DeviceLayout | None = None) -> Diagnostics:
    """The least of bulk and tail ESS, and the rank-normalised split R-hat, of (chains, draws, n).

    A `pinned` coordinate is one that the set holds constant, so that every draw of it is exact.
    """
    chains, draws, n = x.shape
    ess, rhat = np.where(pinned, chains * draws, np.nan), np.where(pinned, 1, np.nan)
    limit = np.full(n, GOOD_RHAT)
    if draws < _FEWEST or pinned.all():
        return Diagnostics(ess, rhat, limit)
    halves, length, free = 2 * chains, draws // 2, np.flatnonzero(~pinned)
    found, size = _in_blocks(x, free, layout), halves * length
    times = _autocorrelation_times(found.autocovariance, found.between, halves)
    pooled, within = np.fmax.reduce(times, axis=-1)
    # Chains that stand still at one shared point agree with each other, and yet tell nothing.
    ess[free] = np.fmin(size / pooled, np.where(found.moves < size / 2, found.moves + 1, np.nan))
    rhat[free] = np.where(found.moves > 0, found.rhat, np.inf)
    if draws >= _FEWEST_FOR_ALLOWANCE:
        # Once chains have mixed, the variance of their means is chi-squared about time / length.
        worst = scipy.special.chdtri(halves - 1, _FALSE_ALARM / (2 * len(free))) / (halves - 1)
        by_chance = np.sqrt(1 + (_UNDERESTIMATE * np.fmax(within, 1) * worst - 1) / length)
        limit[free] = np.clip(by_chance, GOOD_RHAT, _WORST_RHAT)
    return Diagnostics(ess, rhat, limit)


@np.errstate(divide="ignore", invalid="ignore")
def ess_of_mean(values: np.ndarray) -> float:
    """The effective sample size for the mean of (chains, draws), with no ranking."""
    split = _halves(values)
    time, _ = _autocorrelation_times(*_covariances(split), len(split))
    return float(split.size / time)


def _in_blocks(x: np.ndarray, free: np.ndarray, layout: DeviceLayout | None) -> SplitStatistics:
    """Of the `free` coordinates: on the first accelerator if that pays, or in host threads."""
    size = 2 * len(x) * (x.shape[1] // 2)
    # Blom's scores for the ranks 1, 1.5, 2, ...: ties may get half ranks.
    scores = scipy.special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    run, budget = split_statistics, _HOST_BUDGET
    threads = max(_SPARE, x.nbytes // 2) // max(8 * _COPIES * size, budget)
    if layout is not None and layout.checks_draws and x.size >= _WORTH_COMPILING:
        run, budget = compiled(split_statistics, False, False), layout.budget
        with jax.enable_x64(True):
            scores, threads = jax.device_put(scores, layout.first), 1

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def of_block(block: np.ndarray) -> SplitStatistics:
        return jax.device_get(run(x[..., block], scores))

    # The last block is padded with repeats, so that there is one shape to compile.
    width = block_width(len(free), size, budget)
    answers = in_threads(of_block, np.resize(free, (-(-len(free) // width), width)), threads)
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(free)], *answers)


def block_width(n: int, draws: int, budget: int) -> int:
    """How many of `n` coordinates, each with `draws` draws in all, fit `budget` bytes at once."""
    return chunk_length(n, budget // (8 * _COPIES * draws))


def split_statistics(x: Array, scores: Array) -> SplitStatistics:
    """Of draws (chains, draws, n), in NumPy or JAX, given the normal score of each rank."""
    xp = namespace(x)
    split = _halves(xp.moveaxis(x, -1, 0))
    flat = split.reshape(len(split), -1)
    size, order = flat.shape[1], xp.argsort(flat, stable=False)
    ordered = xp.take_along_axis(flat, order, 1)
    bulk = _normal_scores(ordered, order, scores).reshape(split.shape)
    distances = xp.abs(ordered - (ordered[:, size // 2 - 1 : size // 2 + 1] / 2).sum(1)[:, None])
    merged = xp.argsort(distances, stable=True)  # two sorted runs, which NumPy merges in one pass
    distances, order = (xp.take_along_axis(each, merged, 1) for each in (distances, order))
    folded = _normal_scores(distances, order, scores).reshape(split.shape)
    tails = [split <= ordered[:, int(quantile * (size - 1)), None, None] for quantile in _TAILS]
    within, between = zip(*map(_covariances, (bulk, *tails)), strict=True)
    rhat = xp.maximum(_rhat(bulk), _rhat(folded))
    moves = xp.count_nonzero(split[..., 1:] != split[..., :-1], axis=(1, 2))
    return SplitStatistics(xp.stack(within, 1), xp.stack(between, 1), rhat, moves)


def _halves(series: Array) -> Array:
    """(..., chains, draws) as twice the chains of half the length, without a middle draw."""
    half = series.shape[-1] // 2
    return namespace(series).concatenate([series[..., :half], series[..., -half:]], axis=-2)


def _normal_scores(ordered: Array, order: Array, scores: Array) -> Array:
    """The score of each entry of the rows that `order` sorts. Ties share their mean rank."""
    xp, size = namespace(ordered), ordered.shape[1]
    rises, ranked = ordered[:, 1:] > ordered[:, :-1], scores[None, ::2]
    if xp is jnp or not rises.all():
        running_max = jax.lax.cummax if xp is jnp else np.maximum.accumulate
        # For each entry, the count of smaller ones and of larger ones.
        smaller, larger = (
            running_max(xp.pad(each, ((0, 0), (1, 0))) * xp.arange(size, dtype=np.int32), 1)
            for each in (rises, rises[:, ::-1])
        )
        ranked = scores[smaller + (size - 1) - larger[:, ::-1]]
    places, result = (xp.arange(len(order))[:, None], order), xp.empty(order.shape)
    if xp is jnp:
        return result.at[places].set(ranked, unique_indices=True)
    result[places] = ranked
    return result


def _rhat(series: Array) -> Array:
    between, within = series.mean(-1).var(-1, ddof=1), series.var(-1, ddof=1).mean(-1)
    return (between / within + 1 - 1 / series.shape[-1]) ** 0.5


def _covariances(series: Array) -> tuple[Array, Array]:
    """Of (..., chains, draws): the autocovariance within chains, and the variance of the means."""
    fft, draws = jnp.fft if namespace(series) is jnp else scipy.fft, series.shape[-1]
    means, length = series.mean(-1, float), scipy.fft.next_fast_len(2 * draws, real=True)
    spectra = fft.rfft((series - means[..., None]).astype(np.float32), length)
    power = (spectra.real**2 + spectra.imag**2).mean(-2, float)
    return fft.irfft(power, length)[..., :draws] / draws, means.var(-1, ddof=1)


def _autocorrelation_times(covariance: Array, between: Array, chains: int) -> np.ndarray:
    """From `_covariances`, (2, ...): counting the scatter between chains, and without it."""
    draws, variance = covariance.shape[-1], covariance[..., :1]
    spread = variance + between[..., None]
    pooled = 1 - np.divide(variance * draws / (draws - 1) - covariance, spread)
    pooled[..., 0] = 1
    times = _geyer_sum(np.stack([pooled, covariance / variance]).reshape(-1, draws))
    return np.maximum(times, 1 / np.log10(chains * draws)).reshape(2, *between.shape)


def _geyer_sum(correlation: np.ndarray) -> np.ndarray:
    """The sum over all lags, by pairs of them for as long as those are positive and falling."""
    count, rows = max(1, (correlation.shape[1] - 1) // 2), np.arange(len(correlation))
    even, odd = correlation[:, : 2 * count : 2], correlation[:, 1 : 2 * count : 2]
    pairs = even + odd
    is_past = np.logical_or.accumulate(~(pairs > 0), axis=1)
    is_past[:, -1] = True
    last = is_past.argmax(1)
    total = np.sum(np.minimum.accumulate(pairs, axis=1), 1, where=~is_past)
    final = np.where(pairs[rows, last] >= 0, even[rows, last], np.maximum(even[rows, last], 0))
    return 2 * total - 1 + final
