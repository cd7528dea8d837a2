"""A body in the plane, with its draws and cuts."""

from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body, as_body
from jaxrcp.core import Array, as_array
from jaxrcp.interop.plot import style
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.presolve.recession import find_ray
from jaxrcp.runtime import in_float64
from jaxrcp.sampling.samples import Samples
from jaxrcp.solvers.loop import Result

# Chords that trace an outline: enough to blunt a corner by less than a pixel.
_CHORDS = 1024
# Passes over the outline. Each centres and spreads the chords by the last, as thin bodies need.
_PASSES = 4
# How far an unbounded body is shown, in usual finite chords. It is drawn twice as far, so that it
# runs off the edges.
_HORIZON = 3.0
# The most draws that are shown.
_MOST_DRAWS = 2000
# The blank border of the picture, as a fraction of the body's extent.
_MARGIN = 0.05
# The least distance between two drawn cuts, as a fraction of the body's height.
_FINEST_CUT = 1e-2


def plane(
    body: Any,
    samples: Samples | None = None,
    c: Any = None,
    result: Result | None = None,
    ax: Any = None,
) -> Any:
    """Draw a body of two variables, by following its chords. Any body with an interior will do.

    Args:
        body: The set. Where it is unbounded, it runs off the picture.
        samples: Draws from it, of which up to 2,000 are shown.
        c: The costs (2,) that `result` minimises.
        result: A run. Its cuts are drawn as the level lines of `c` at `result.history.value`.
        ax: The axes to draw on, which are returned. By default those of a new figure.
    """
    body = as_body(body, 2)
    if body.dim != 2 or (samples is not None and samples.x.shape[2] != 2):
        raise ValueError("plane draws bodies and samples of two variables; for more, use marginals")
    if (c is None) != (result is None):
        raise ValueError("c and result must be given together")
    c = None if c is None else as_array(c, "c", (2,))
    draws = np.zeros((0, 2)) if samples is None else samples.x.reshape(-1, 2)
    draws = draws[np.linspace(0, len(draws) - 1, min(len(draws), _MOST_DRAWS), dtype=int)]
    best = np.reshape([] if result is None or result.x is None else result.x, (-1, 2))
    points, view = _outline(body, np.vstack([draws, best]))

    ax = style.panels(1, 1, (5, 4.5))[0, 0] if ax is None else ax
    ax.fill(*points.T, color=style.WASH, lw=0)
    ax.plot(*np.vstack([points, points[:1]]).T, color=style.INK, lw=1.3)
    names = None if samples is None else samples.names
    if samples is not None:
        ax.scatter(*draws.T, s=4, color=style.BLUE, alpha=0.5, lw=0, label="draws")
    if c is not None and result is not None and len(best):
        cuts = _level_lines(points, c, np.asarray(result.history.value))
        ax.plot(*cuts.T, color=style.ORANGE, lw=1.2, label="cuts")
        ax.plot(*best.T, "o", color=style.ORANGE, mec="white", ms=8, label="best point")
    margin = _MARGIN * np.ptp(view, axis=0)
    xlim, ylim = np.transpose([view.min(0) - margin, view.max(0) + margin])
    ax.set(xlim=xlim, ylim=ylim)
    ax.set_xlabel(style.label(names, 0), **style.VERBATIM)
    ax.set_ylabel(style.label(names, 1), **style.VERBATIM)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def _outline(body: Body, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points around the body, and around the part of it to show, which takes in `marks`."""
    with jax.enable_x64(True):
        prepared = prepare(body, keep_lineality=True)
        is_open = find_ray(prepared) is not None
    if prepared.dim < 2:
        raise ValueError("the body is flat, so it has no outline; use marginals")
    angles = np.linspace(0, np.pi, _CHORDS, endpoint=False)
    fan = np.stack([np.cos(angles), np.sin(angles)], 1)
    centre, frame = prepared.lift(prepared.point), np.eye(2)
    for _ in range(_PASSES):
        directions = fan @ frame.T
        low, high = in_float64(_chords, body, centre, directions)
        reach, directions = np.append(high, -low), np.vstack([directions, -directions])
        if is_open or not np.isfinite(reach).all():
            finite = reach[np.isfinite(reach)]
            usual = np.quantile(finite, 0.75) if len(finite) else 1.0
            horizon = max(_HORIZON * usual, np.linalg.norm(marks - centre, axis=1).max(initial=0))
            far, near = (np.fmin(reach, k * horizon)[:, None] * directions for k in (2, 1))
            return centre + far, centre + near
        points = centre + reach[:, None] * directions
        centre = points.mean(0)
        frame = np.transpose(np.linalg.qr(points - centre, "r")) / np.sqrt(len(points))
    return points, points


def _chords(body: Body, x: Array, directions: Array) -> tuple[Array, Array]:
    return jax.vmap(lambda direction: body.chord(x, direction))(directions)


def _level_lines(points: np.ndarray, c: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The ends of the outline's chords at each level of `c`, with a row of NaN after each pair."""
    heights, following = points @ c, np.roll(points, -1, 0)
    ends, last = [np.zeros((0, 2))], np.inf
    for level in levels[np.isfinite(levels)]:
        if last - level > _FINEST_CUT * np.ptp(heights):
            here, there, last = heights - level, following @ c - level, level
            crosses = (here > 0) != (there > 0)
            share = (here[crosses] / (here - there)[crosses])[:, None]
            crossings = points[crosses] + share * (following - points)[crosses]
            ends += [crossings, np.full((1, 2), np.nan)]
    return np.vstack(ends)
