"""Running the search for a point of a body that only separates."""

import dataclasses
from typing import Any

import numpy as np

from jaxrcp import theory
from jaxrcp.bodies import Body, Box, Intersection
from jaxrcp.core import Array, ArrayLike, as_array, as_positive
from jaxrcp.optimize.driver import Run
from jaxrcp.optimize.verdict import of_point_search
from jaxrcp.runtime import Deadline, DeviceLayout
from jaxrcp.solvers.localization import by_separation
from jaxrcp.solvers.localization.feasibility import FeasibilitySearch
from jaxrcp.solvers.loop import Linear, Status, Stop, StoppingRule, Task

# The default resolution, as a fraction of the box: it leaves the walks six digits to work with.
_RESOLUTION = 1e-10

# The least resolution, as a fraction of the coordinates, at which chains can still move.
_FINEST = 1e-13


@dataclasses.dataclass(frozen=True, eq=False)
class Located:
    """The outcome of `find_point`.

    Attributes:
        x: A point of the body, or `None`.
        status: `CONVERGED` with a point. `INFEASIBLE` if, with high probability, the body holds
            no cube of the width `resolution` that you gave within the box; `NO_INTERIOR` if that is
            so at the default resolution. `STALLED` if the search broke down.
        cuts: The queries that were rejected.
        max_cuts: The paper's bound on them, `2 n log2(R / resolution)` for a box of width R.
        oracle_calls: All queries, and the tests of parts that offer only membership.
    """

    x: np.ndarray | None
    status: Status
    cuts: int
    max_cuts: int
    resolution: float
    oracle_calls: int

    @property
    def message(self) -> str:
        if self.status in (Status.INFEASIBLE, Status.NO_INTERIOR):
            return (
                f"after {self.cuts} cuts the set holds no cube of width {self.resolution:.3g}, "
                "with high probability"
            )
        outcome = "the search broke down" if self.x is None else "a point was found"
        return f"{outcome} after {self.cuts} cuts"


def locate(
    key: Array,
    body: Body,
    deadline: Deadline,
    resolution: float | None = None,
    within: Box | None = None,
    x0: ArrayLike | None = None,
    finest: bool = False,
) -> Located:
    """The work of `find_point`. Call it with x64 enabled. `finest` lowers the resolution."""
    (asked, walked), box = by_separation(body), _box(body, within)
    width, size = float(np.max(box.upper - box.lower)), float(np.abs(box.b).max())
    if not (is_given := resolution is not None):
        resolution = max(0 if finest else _RESOLUTION * width, _FINEST * size)
    resolution = float(as_positive(resolution, "resolution"))
    if not _FINEST * size <= resolution < width:
        raise ValueError(f"resolution must be from {_FINEST * size:.3g} to below {width:.3g}")
    max_cuts = theory.localization_cuts(body.dim, width, resolution)
    region = Intersection(box, *walked)
    start = _start(region, box, walked) if x0 is None else as_array(x0, "x0", (body.dim,))
    if not region.contains(start):
        raise ValueError("x0 must be inside the box and every part that offers only membership")

    objective = Linear(0 * start, np.zeros(()))
    task = Task(objective, region, start, np.eye(body.dim), None, DeviceLayout.on())
    solver = FeasibilitySearch(asked=asked, resolution=np.float64(resolution), max_cuts=max_cuts)
    # The solver ends the run by its own count of cuts.
    rule = StoppingRule(np.zeros(()), np.int32(np.iinfo(np.int32).max), -np.inf)
    run = Run(solver.configure(task), task, rule, key)
    end, state = run.finish(deadline), run.progress.state
    x = np.array(state.query) if end.stop == Stop.POINT_FOUND else None
    # The loop counts a test of its own at each iteration, which here asks the walked parts alone.
    calls = int(end.calls) - int(end.iterations) * (not walked)
    return Located(
        x, of_point_search(end.stop, is_given), int(state.cuts), max_cuts, resolution, calls
    )


def _box(body: Body, within: Any) -> Box:
    if within is None:
        if (ball := body.outer_ball()) is None:
            raise ValueError("the body knows no bound on itself: give a Box to search as within")
        center, radius = map(np.asarray, ball)
        return Box(center - radius, center + radius)
    if not isinstance(within, Box) or within.dim != body.dim:
        raise ValueError(f"within must be a Box in {body.dim} dimensions")
    if not (np.isfinite(within.b).all() and np.all(within.lower < within.upper)):
        raise ValueError("within must have finite bounds, each lower one below its upper one")
    return within


def _start(region: Body, box: Box, walked: tuple[Body, ...]) -> np.ndarray:
    points = [point for part in (*walked, box) if (point := part.inner_point()) is not None]
    return np.asarray(
        next((point for point in points if region.contains(np.asarray(point))), points[-1])
    )
