"""Draws, coordinate by coordinate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrcp.interop.plot import style
from jaxrcp.sampling.samples import Samples

# Coordinates that `traces` shows by default.
_TRACES = 6
# Coordinates that `marginals` shows by default.
_MARGINALS = 12
# The most panels in a row of marginals.
_COLUMNS = 4
# The most draws in a trace: about one for each pixel.
_MOST_DRAWS = 1000
# Bars in a histogram.
_BINS = 40
_BARS: dict[str, Any] = {"fill": True, "color": style.BLUE, "alpha": 0.55}
# A spread this small beside the values themselves is round-off in a fixed coordinate.
_FIXED = 1e-12


def traces(samples: Samples, coordinates: Sequence[int | str] | None = None) -> np.ndarray:
    """Plot the first four chains draw by draw, and beside them the histogram of all chains.

    `coordinates` are indices or names. By default they are the six with the least effective
    sample size, where poor mixing shows first. Returns axes of shape (coordinates, 2).
    """
    chosen = _choose(samples, coordinates, np.argsort(samples.ess, kind="stable"), _TRACES)
    axes = style.panels(len(chosen), 2, (4, 1.6), sharex="col", sharey="row", width_ratios=(6, 1))
    draws = np.arange(0, samples.x.shape[1], math.ceil(samples.x.shape[1] / _MOST_DRAWS))
    for (ax, side), index in zip(axes, chosen, strict=True):
        for chain, colour in zip(samples.x, style.COLOURS[:4], strict=False):
            ax.plot(draws, chain[draws, index], color=colour, lw=0.5, alpha=0.7)
        name = style.label(samples.names, index)
        checks = f"ESS {samples.ess[index]:,.0f}, R-hat {samples.rhat[index]:.3f}"
        ax.set_title(name, loc="left", fontsize="medium", **style.VERBATIM)
        ax.set_title(checks, loc="right", fontsize="small", color=style.GREY)
        ax.margins(x=0)
        counts, edges = _histogram(samples.x[..., index])
        side.stairs(counts / counts.max(), edges, orientation="horizontal", **_BARS)
        side.set_axis_off()
    axes[-1, 0].set_xlabel("draw")
    return axes


def marginals(samples: Samples, coordinates: Sequence[int | str] | None = None) -> np.ndarray:
    """Plot a histogram of each coordinate over all chains, with a line at its mean.

    `coordinates` are indices or names; by default, the first twelve that vary. Returns axes of
    shape (coordinates,).
    """
    chosen = _choose(samples, coordinates, np.arange(samples.x.shape[2]), _MARGINALS)
    rows = math.ceil(len(chosen) / _COLUMNS)
    axes = style.panels(rows, math.ceil(len(chosen) / rows), (2.5, 1.9)).ravel()
    for ax, index in zip(axes, chosen, strict=False):
        values = samples.x[..., index]
        counts, edges = _histogram(values)
        ax.stairs(counts / values.size / np.diff(edges), edges, **_BARS)
        ax.axvline(values.mean(), color=style.INK, lw=1)
        ax.set_title(style.label(samples.names, index), fontsize="medium", **style.VERBATIM)
        ax.set_yticks([])
        ax.locator_params(axis="x", nbins=4)
        ax.spines["left"].set_visible(False)
    for ax in axes[len(chosen) :]:
        ax.remove()
    return axes[: len(chosen)]


def _choose(samples: Samples, coordinates: Any, ranking: np.ndarray, most: int) -> list[int]:
    """The coordinates asked for, or else the first of `ranking` that vary."""
    if coordinates is None:
        varying = [int(index) for index in ranking if _varies(samples.x[..., index])]
        return sorted((varying or ranking.tolist())[:most])
    if isinstance(coordinates, str) or not np.iterable(coordinates):
        coordinates = [coordinates]
    if not (chosen := [_index(samples, coordinate) for coordinate in coordinates]):
        raise ValueError("coordinates must not be empty")
    return chosen


def _index(samples: Samples, coordinate: Any) -> int:
    n = samples.x.shape[2]
    if isinstance(coordinate, str) and samples.names is not None and coordinate in samples.names:
        return samples.names.index(coordinate)
    if isinstance(coordinate, int | np.integer) and -n <= coordinate < n:
        return int(coordinate) % n
    raise ValueError(f"coordinates: {coordinate!r} is neither a name nor an index below {n}")


def _varies(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > _FIXED * np.abs(values).max())


def _histogram(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if _varies(values):
        return np.histogram(values, _BINS)
    reach = max(1, abs(centre := values.mean())) / 2
    return np.histogram(values, _BINS + 1, (centre - reach, centre + reach))
