"""Finding a point of a body that only separates, by cutting a box down."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, Scalar
from jaxrcp.solvers.localization import LocalizationSet
from jaxrcp.solvers.loop import StepReport, Stop, Task
from jaxrcp.solvers.loop.separation import deepest_cut
from jaxrcp.solvers.population.chains import PopulationSolver

# The greatest dimension in which a search takes less time than XLA's optimisation of it would.
_FEW = 6


class FeasibilityState(Pytree):
    localization: LocalizationSet
    query: Array
    cuts: Array


class FeasibilitySearch(PopulationSolver):
    """The task's body is the box and the walked parts; `asked` holds the others."""

    asked: tuple[Body, ...] = ()
    resolution: Scalar = 0.0
    max_cuts: Scalar = 0

    def init(self, key: Array, task: Task) -> FeasibilityState:
        box, *walked = task.body.parts
        localization = LocalizationSet.of(box, tuple(walked), task.x0, task.rounding, self.chains)  # type: ignore[arg-type]
        return FeasibilityState(localization, task.x0, jnp.int32(0))

    def step(
        self, key: Array, task: Task, state: FeasibilityState
    ) -> tuple[FeasibilityState, StepReport]:
        walk_key, cut_key = jax.random.split(key)
        localization, mixing = state.localization.sampled(
            walk_key, task, task.body.parts[1:], self.steps
        )
        query, population = mixing.center, localization.population
        a, excess, is_outside = deepest_cut(self.asked, query, task.x0, population.rounding)
        # A cube of width r spans r |a|_1 along a.
        is_thin = localization.reach(a) - excess < self.resolution * jnp.abs(a).sum()
        cuts = state.cuts + (is_outside & mixing.is_over)
        is_empty = (is_thin & mixing.is_settled & ~population.is_growing) | (cuts >= self.max_cuts)
        stop = jnp.select(
            [~mixing.is_over, ~is_outside, jnp.isnan(excess) | mixing.is_stuck, is_empty],
            [Stop.RUNNING, Stop.POINT_FOUND, Stop.NO_PROGRESS, Stop.NOTHING_TO_FIND],
            Stop.RUNNING,
        )
        new = FeasibilityState(
            localization.cut(cut_key, query, a, excess), jnp.nan_to_num(query), cuts
        )
        return new, StepReport(x=query, calls=mixing.calls + mixing.is_over, stop=stop)

    def proves(self, task: Task) -> bool:
        return False

    def work(self, task: Task) -> float:
        return 0 if len(task.x0) <= _FEW else math.inf

    def patience(self, n: int) -> int:
        return np.iinfo(np.int32).max
