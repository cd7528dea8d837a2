"""Finding a point of a body that only separates, or showing that it is all but empty."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp import theory
from jaxrcp.bodies import Affine, Body, Box, Intersection, as_body
from jaxrcp.core.arrays import is_traced
from jaxrcp.core.checks import as_array, as_key, as_positive
from jaxrcp.core.pytree import Array, Pytree, cast
from jaxrcp.runtime.compiling import compiled
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.localization import LocalizationSet, split
from jaxrcp.solvers.loop import Linear, Status, StepReport, Task
from jaxrcp.solvers.loop import iteration as loop
from jaxrcp.solvers.loop.result import RUNNING
from jaxrcp.solvers.loop.separation import deepest_cut
from jaxrcp.solvers.population.chains import PopulationSolver

# The default resolution, as a share of the box: it leaves the walks six digits to work with.
_RESOLUTION = 1e-10
# The least resolution, as a share of the coordinates, at which chains can still move.
_FINEST = 1e-13
# Iterations allowed for each cut. A walk that is made in pieces takes fewer than ten.
_MOST_PIECES = 16
# Up to this dimension a search takes less time than its careful compilation would.
_FEW = 6
# Cuts between returns to Python, where Ctrl-C can be heard.
_ROUND = 32


@dataclasses.dataclass(frozen=True, eq=False)
class Located:
    """The outcome of `find_point`.

    Attributes:
        x: A point of the body, or `None`.
        status: `CONVERGED` with a point. `INFEASIBLE` if, with high probability, the body holds
            no cube of width `resolution` within the box. `STALLED` if the search broke down.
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
        if self.status == Status.INFEASIBLE:
            return (
                f"after {self.cuts} cuts the set holds no cube of width {self.resolution:.3g}, "
                "with high probability"
            )
        outcome = "the search broke down" if self.x is None else "a point was found"
        return f"{outcome} after {self.cuts} cuts"


def find_point(
    key: Any, body: Any, resolution: float | None = None, within: Box | None = None, x0: Any = None
) -> Located:
    """Find a point of `body` by the method of Bertsimas and Vempala (2004), in float64.

    The mean of samples from a polytope is queried, and the polytope is cut there, until the body
    accepts a mean. The search gives up at the paper's bound on cuts, or sooner if what is left
    is thinner than `resolution`.

    Args:
        key: An integer or a JAX key.
        body: It must have parts that separate. Others, known by membership, are walked in.
        resolution: The paper's r: a body that holds a cube this wide is found. By default, 1e-10
            of the box's width.
        within: A bounded `Box` to search. By default, the cube about the body's outer ball.
        x0: A point inside the box and all parts that do not separate. By default, the interior
            point of the first such part, or the box's centre.

    >>> from jaxrcp import Ball
    >>> found = find_point(0, Ball([70, -20], 0.5), 0.1, Box(-100, [100, 100]))
    >>> bool(np.linalg.norm(found.x - [70, -20]) < 0.5), found.cuts <= found.max_cuts
    (True, True)
    """
    body = as_body(body)
    if is_traced(key, body, within, x0):
        raise ValueError("find_point cannot be traced")
    if any(isinstance(part, Affine) for part in body.parts):
        raise ValueError("find_point needs a set without equalities; use minimize with c = 0")
    asked, walked = split(body)
    with DeviceLayout.on().float64():
        box = _box(body, within)
        width, size = float(np.max(box.upper - box.lower)), float(np.abs(box.b).max())
        if resolution is None:
            resolution = max(_RESOLUTION * width, _FINEST * size)
        resolution = float(as_positive(resolution, "resolution"))
        if not _FINEST * size <= resolution < width:
            raise ValueError(f"resolution must be from {_FINEST * size:.3g} to below {width:.3g}")
        max_cuts = theory.localization_cuts(body.dim, width, resolution)
        region = Intersection(box, *walked)
        x0 = _start(region, box, walked) if x0 is None else as_array(x0, "x0", (body.dim,))
        if not region.contains(x0):
            raise ValueError("x0 must be inside the box and every part that offers only membership")

        task = Task(
            Linear(0 * x0, np.zeros(())), region, x0, np.eye(body.dim), None, DeviceLayout.on()
        )
        solver = FeasibilitySearch(
            asked=asked, resolution=np.float64(resolution), max_cuts=max_cuts
        ).configure(task)
        solver, task = cast(jax.tree.map(jnp.asarray, (solver, task)), jnp.float64)
        goal = loop.StoppingRule(np.zeros(()), np.int32(_MOST_PIECES * max_cuts), -np.inf)
        on_cpu, brief = not task.fleet.accelerated, body.dim <= _FEW
        progress = compiled(_begin, on_cpu, True)(solver, as_key(key), task)
        advance = compiled(loop.run, on_cpu, brief)
        while progress.status == RUNNING:
            progress = advance(solver, task, goal, progress, progress.iterations + _ROUND)
        end = jax.device_get(progress)
    status, cuts = Status(int(end.status)), int(end.state.cuts)
    status = Status.STALLED if status == Status.LIMIT else status
    x = np.array(end.state.query) if status == Status.CONVERGED else None
    # The loop counts a test of its own at each iteration, which here asks the walked parts alone.
    calls = int(end.calls) - int(end.iterations) * (not walked)
    return Located(x, status, cuts, max_cuts, resolution, calls)


class FeasibilityState(Pytree):
    locale: LocalizationSet
    query: Array
    cuts: Array


class FeasibilitySearch(PopulationSolver):
    """The task's body is the box and the walked parts; `asked` holds the others."""

    asked: tuple[Body, ...] = ()
    resolution: Array = 0.0
    max_cuts: Array = 0

    def init(self, key: Array, task: Task) -> FeasibilityState:
        assert self.chains is not None
        box, *walked = task.body.parts
        locale = LocalizationSet.of(box, tuple(walked), task.x0, task.frame, self.chains)  # type: ignore[arg-type]
        return FeasibilityState(locale, task.x0, jnp.int32(0))

    def step(
        self, key: Array, task: Task, state: FeasibilityState
    ) -> tuple[FeasibilityState, StepReport]:
        walk_key, cut_key = jax.random.split(key)
        locale, survey = state.locale.sampled(walk_key, task.body.parts[1:], task.fleet, self.steps)
        query, ensemble = survey.center, locale.ensemble
        a, excess, is_outside = deepest_cut(self.asked, query, task.x0, ensemble.frame)
        # A cube of width r spans r |a|_1 along a.
        is_thin = locale.reach(a) - excess < self.resolution * jnp.abs(a).sum()
        cuts = state.cuts + (is_outside & survey.is_over)
        is_empty = (is_thin & survey.is_settled & ~ensemble.is_growing) | (cuts >= self.max_cuts)
        status = jnp.select(
            [~survey.is_over, ~is_outside, jnp.isnan(excess) | survey.is_stuck, is_empty],
            [RUNNING, Status.CONVERGED, Status.STALLED, Status.INFEASIBLE],
            RUNNING,
        )
        new = FeasibilityState(locale.cut(cut_key, query, a, excess), jnp.nan_to_num(query), cuts)
        return new, StepReport(x=query, calls=survey.calls + survey.is_over, status=status)

    def proves(self, task: Task) -> bool:
        return False

    def patience(self, n: int) -> int:
        return np.iinfo(np.int32).max


def _begin(solver: FeasibilitySearch, key: Array, task: Task) -> loop.LoopState:
    return loop.start(solver, key, task, 1)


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
