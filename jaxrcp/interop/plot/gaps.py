"""The gap of one run or of several, against iterations, time or oracle calls."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.core import as_array
from jaxrcp.core.extras import optional_import
from jaxrcp.interop.plot import style
from jaxrcp.solvers.loop import Result
from jaxrcp.theory import centroid_rate

# The most iterations that get a marker each. More would blur into a band.
_MOST_MARKERS = 60
# The ratio of two runs' costs above which the horizontal axis is logarithmic, to show both.
_WIDE_RANGE = 10
# The label of the horizontal axis, for each value of `against`.
_AXES = {"iterations": "iteration", "seconds": "seconds", "oracle_calls": "oracle calls"}


class _Curve(NamedTuple):
    """A run's history, with `cost` for the horizontal axis."""

    cost: np.ndarray
    value: np.ndarray
    bound: np.ndarray


def convergence(
    result: Result | Sequence[Result] | Mapping[Any, Result],
    optimum: float | None = None,
    rate: float | None = None,
    ax: Any = None,
    *,
    against: str = "iterations",
    compiling: bool = False,
) -> Any:
    """Plot the gap after each iteration on a log scale, for one run or to compare several.

    Two curves are drawn for a run, where there is data for them: the proven gap
    `value - lower_bound`, and the value's distance from `optimum`, or else from the best value
    that any of the runs found.

    Args:
        result: A run; or runs on one problem, as a dict by label or a list labelled by method.
        optimum: The least value, if it is known.
        rate: The share of the gap that theory lets a cut leave, drawn against iterations only. For
            a single run the default is `n / (n + 1)`, the worst case at the centre of gravity; for
            `RCP`, see `jaxrcp.theory.rcp_rate`.
        ax: The axes to draw on, which are returned. By default those of a new figure.
        against: The horizontal axis: "iterations", "seconds" or "oracle_calls".
        compiling: Whether the seconds include each run's `compile_seconds`, as if spent first.
    """
    if against not in _AXES:
        raise ValueError(f"against must be one of {', '.join(map(repr, _AXES))}, not {against!r}")
    if compiling and against != "seconds":
        raise ValueError("compiling needs against='seconds'")
    if rate is not None and against != "iterations":
        raise ValueError("rate is for each cut, so it needs against='iterations'")
    if rate is not None and not 0 < (rate := float(as_array(rate, "rate", ()))) < 1:
        raise ValueError(f"rate must be between 0 and 1, not {rate}")
    curves = {name: _curve(name, run, against, compiling) for name, run in _named(result).items()}
    if optimum is None:
        floor, error = min(c.value[-1] for c in curves.values()), "value above the best found"
    else:
        floor, error = as_array(optimum, "optimum", ()), "value above the optimum"

    ax = style.panels(1, 1, (6, 4))[0, 0] if ax is None else ax
    theory, older = "theory", len(ax.lines)
    if isinstance(result, Result):
        ((cost, value, bound),) = curves.values()
        _draw(ax, cost, value - bound, color=style.ORANGE, label="proven gap")
        _draw(ax, cost, value - floor, color=style.BLUE, label=error)
        if rate is None and against == "iterations":
            rate, theory = centroid_rate(len(np.asarray(result.x))), "worst case at the centroid"
        keys = ax.get_legend_handles_labels()[0]
    else:
        keys = _compare(ax, curves, floor, error)

    note = " with compilation" if compiling else " without compilation"
    ax.set(yscale="log", xlabel=_AXES[against] + note * (against == "seconds"), ylabel="gap")
    totals = [curve.cost[-1] for curve in curves.values()]
    if max(totals) > _WIDE_RANGE * min(totals):
        ax.set_xscale("log")
    elif against != "seconds" and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True, nbins=6)
    ax.grid(axis="y", alpha=0.25)
    if len(ax.lines) > older:
        if rate is not None:
            keys.append(_draw_rate(ax, rate, max(totals), f"{theory}: {rate:.4g} a cut"))
        _legend(ax, keys)
    return ax


def _named(result: Any) -> dict[str, Result]:
    """The runs by their labels. A lone one has none."""
    if isinstance(result, Result):
        return {"": result}
    runs = list(result.values()) if isinstance(result, Mapping) else result
    if not (isinstance(runs, Sequence) and runs and all(isinstance(r, Result) for r in runs)):
        raise ValueError("result must be a Result, or a list or dict of at least one")
    names = list(map(str, result)) if isinstance(result, Mapping) else [r.method for r in runs]
    return {
        name if name and names.count(name) == 1 else f"{name or 'run'} ({number})": run
        for number, (name, run) in enumerate(zip(names, runs, strict=True), 1)
    }


def _curve(name: str, result: Result, against: str, compiling: bool) -> _Curve:
    if np.ndim(result.iterations):
        raise ValueError("result must be that of one problem, not of a batch")
    history, count = result.history, int(result.iterations)
    run = f"the run {name!r}" if name else "the run"
    cost = np.arange(1, count + 1) if against == "iterations" else getattr(history, against)
    value, bound = (np.asarray(row, float)[:count] for row in (history.value, history.lower_bound))
    if not np.isfinite(value).any():
        raise ValueError(f"{run} made no iteration, so there is no convergence to plot")
    if cost is None or np.isnan(cost).all() or (compiling and result.compile_seconds is None):
        raise ValueError(f"{run} has no record of its {_AXES[against]}; minimize keeps one")
    delay = result.compile_seconds if compiling else 0
    return _Curve(np.asarray(cost, float)[:count] + np.asarray(delay), value, bound)


def _compare(ax: Any, curves: dict[str, _Curve], floor: Any, error: str) -> list[Any]:
    """Draw each run in its own colour, and return the lines that the legend should show."""
    key = optional_import("matplotlib.lines", "plot").Line2D
    keys, kinds = [], {}
    for (name, (cost, value, bound)), colour in zip(curves.items(), itertools.cycle(style.COLOURS)):
        keys.append(key([], [], color=colour, label=name))
        for gap, kind, dashes in ((value - bound, "proven gap", ":"), (value - floor, error, "-")):
            if _draw(ax, cost, gap, color=colour, linestyle=dashes, label=f"{name}: {kind}"):
                kinds[kind] = key([], [], color=style.GREY, linestyle=dashes, label=kind)
    return [*keys, *kinds.values()]


def _draw(ax: Any, cost: np.ndarray, gap: np.ndarray, **look: Any) -> bool:
    """Draw the part of a curve that a log scale can show, and say whether there is any."""
    if (shown := np.isfinite(cost) & np.isfinite(gap) & (gap > 0)).any():
        marker = "o" if len(gap) <= _MOST_MARKERS else None
        ax.plot(cost[shown], gap[shown], marker=marker, ms=3, **look)
    return bool(shown.any())


def _draw_rate(ax: Any, rate: float, last: float, label: str) -> Any:
    """The line of theory, from the first point of the latest curve to the iteration `last`."""
    # The runs set the scale: over a long one, theory may fall far below round-off.
    ax.set_ylim(ax.get_ylim())
    first, height = ax.lines[-1].get_xydata()[0]
    cuts = np.arange(first, last + 1)
    return ax.plot(cuts, height * rate ** (cuts - first), "--", color=style.GREY, label=label)[0]


def _legend(ax: Any, keys: list[Any]) -> None:
    # The texts are set afterwards, as Matplotlib may drop a label that begins with an underscore.
    legend = ax.legend(keys, [" "] * len(keys), edgecolor="none", fontsize="small")
    for text, key in zip(legend.get_texts(), keys, strict=True):
        text.set(text=key.get_label(), **style.VERBATIM)
