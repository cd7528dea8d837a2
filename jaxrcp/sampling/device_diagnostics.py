"""The costly part of the diagnostics, ranks and autocovariances, as a program for an accelerator.

`diagnostics.py` has the same sums for the host, and turns either into an ESS and an R-hat.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri

from jaxrcp.core import Array
from jaxrcp.runtime import DeviceLayout, compiled, in_chunks

# Tail ESS is the lesser of those for these two quantiles.
TAILS = (0.05, 0.95)
# The diagnostics of a coordinate hold about this many copies of its draws.
COPIES = 16


class SplitStatistics(NamedTuple):
    """Of the halves of the chains, for each coordinate.

    Attributes:
        autocovariance: (n, 3, lags), within halves: of the ranks' scores, and of the two tails.
        between: (n, 3), the variance of the halves' means of those three series.
        rhat: The greater of those for the scores and for the folded scores.
        moves: The draws that differ from the one before.
    """

    autocovariance: Array
    between: Array
    rhat: Array
    moves: Array


def statistics_on_device(x: np.ndarray, layout: DeviceLayout) -> SplitStatistics:
    """Of draws (chains, draws, n), which go to the first device as many coordinates as fit."""
    alone, step = layout.replace(mesh=None), max(1, layout.budget // 2 // x[..., 0].nbytes)
    with jax.enable_x64(True):
        pieces = [
            jax.device_get(
                compiled(split_statistics, False, False)(
                    alone, alone.place(x[..., start : start + step])
                )
            )
            for start in range(0, x.shape[2], step)
        ]
    return SplitStatistics(*map(np.concatenate, zip(*pieces, strict=True)))


def split_statistics(layout: DeviceLayout, x: Array) -> SplitStatistics:
    most = layout.budget // (COPIES * x[..., 0].nbytes)
    return in_chunks(jax.vmap(_of_a_coordinate), most, jnp.moveaxis(x, -1, 0))


def _of_a_coordinate(x: Array) -> SplitStatistics:
    half = x.shape[1] // 2
    split = jnp.concatenate([x[:, :half], x[:, -half:]])
    ordered, bulk = _normal_scores(split)
    median = ordered[split.size // 2 - 1] / 2 + ordered[split.size // 2] / 2
    _, folded = _normal_scores(jnp.abs(split - median))
    tails = [split <= ordered[int(share * (split.size - 1))] for share in TAILS]
    series = jnp.stack([bulk, *tails])
    means, length = series.mean(2, keepdims=True), 2 ** (2 * half - 1).bit_length()
    spectra = jnp.fft.rfft((series - means).astype(jnp.float32), length)
    power = jnp.mean(spectra.real**2 + spectra.imag**2, 1, dtype=x.dtype)
    return SplitStatistics(
        jnp.fft.irfft(power, length)[:, :half] / half,
        means[..., 0].var(1, ddof=1),
        jnp.maximum(rhat_of(bulk), rhat_of(folded)),
        jnp.sum(split[:, 1:] != split[:, :-1]),
    )


def _normal_scores(values: Array) -> tuple[Array, Array]:
    """The values in order, and Blom's score for the rank of each. Ties share their mean rank."""
    size = values.size
    places = jnp.arange(size, dtype=jnp.int32)
    ordered, order = lax.sort((jnp.ravel(values), places), num_keys=1)
    rises = ordered[1:] > ordered[:-1]
    first = lax.cummax(jnp.where(jnp.append(True, rises), places, 0))
    last = lax.cummin(jnp.where(jnp.append(rises, True), places, size), reverse=True)
    ranks = (first.astype(values.dtype) + last) / 2 + 1
    scores = ndtri((ranks - 3 / 8) / (size + 1 / 4))
    placed = jnp.zeros_like(scores).at[order].set(scores, unique_indices=True)
    return ordered, placed.reshape(values.shape)


def rhat_of(series: Array) -> Array:
    """Of (..., chains, draws), in NumPy or JAX."""
    between, within = series.mean(-1).var(-1, ddof=1), series.var(-1, ddof=1).mean(-1)
    return (between / within + 1 - 1 / series.shape[-1]) ** 0.5
