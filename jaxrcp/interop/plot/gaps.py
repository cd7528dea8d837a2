"""The gap, cut by cut."""

from typing import Any

import numpy as np

from jaxrcp.core import as_array
from jaxrcp.interop.plot import style
from jaxrcp.solvers.loop import Result
from jaxrcp.theory import centroid_rate

# Beyond so many iterations, a marker for each would blur into a band.
_MOST_MARKERS = 60


def convergence(
    result: Result, optimum: float | None = None, rate: float | None = None, ax: Any = None
) -> Any:
    """Plot the gap after each cut on a log scale, beside a theoretical rate.

    Two curves are drawn, where there is data for them: the proven gap `value - lower_bound`, and
    the value's distance from `optimum`, or else from the best value found.

    Args:
        result: Of one run.
        optimum: The least value, if it is known.
        rate: The share of the gap that theory lets a cut leave. By default `n / (n + 1)`, the worst
            case at the centre of gravity; for `RCP`, see `jaxrcp.theory.rcp_rate`.
        ax: The axes to draw on, which are returned. By default those of a new figure.
    """
    if np.ndim(result.iterations):
        raise ValueError("result must be that of one problem, not of a batch")
    value, bound = (
        np.asarray(series, float)[: int(result.iterations)]
        for series in (result.history.value, result.history.lower_bound)
    )
    if not np.isfinite(value).any():
        raise ValueError("the run made no iteration, so there is no convergence to plot")
    if optimum is None:
        error = value - value[-1], "value above the best found"
    else:
        error = value - as_array(optimum, "optimum", ()), "value above the optimum"
    theory = "worst case at the centroid" if rate is None else "theory"
    rate = (
        centroid_rate(len(np.asarray(result.x)))
        if rate is None
        else float(as_array(rate, "rate", ()))
    )
    if not 0 < rate < 1:
        raise ValueError(f"rate must be between 0 and 1, not {rate}")

    ax = style.panels(1, 1, (6, 4))[0, 0] if ax is None else ax
    cuts, marker = np.arange(1, len(value) + 1), "o" if len(value) <= _MOST_MARKERS else None
    anchor = None
    for gap, label, colour in ((value - bound, "proven gap", style.ORANGE), (*error, style.BLUE)):
        if (shown := np.isfinite(gap) & (gap > 0)).any():
            ax.plot(cuts[shown], gap[shown], color=colour, marker=marker, ms=3, label=label)
            anchor = cuts[shown][0], gap[shown][0]
    ax.set(yscale="log", xlabel="cut", ylabel="gap")
    ax.locator_params(axis="x", integer=True)
    ax.grid(axis="y", alpha=0.25)
    if anchor is not None:
        # The run sets the scale: over a long one, theory may fall far below round-off.
        ax.set_ylim(ax.get_ylim())
        first, height = anchor
        later, label = cuts[first - 1 :], f"{theory}: {rate:.4g} a cut"
        ax.plot(later, height * rate ** (later - first), "--", color=style.GREY, label=label)
        ax.legend(frameon=False, fontsize="small")
    return ax
