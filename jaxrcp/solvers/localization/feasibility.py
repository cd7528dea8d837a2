"""Finding a point of a body that only separates, by cutting a box down."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core.pytree import Array, Pytree
from jaxrcp.solvers.localization import LocalizationSet
from jaxrcp.solvers.loop import StepReport, Stop, Task
from jaxrcp.solvers.loop.separation import deepest_cut
from jaxrcp.solvers.population.chains import PopulationSolver

# Up to this dimension a search takes less time than its careful compilation would.
_FEW = 6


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
        locale, survey = state.locale.sampled(walk_key, task, task.body.parts[1:], self.steps)
        query, ensemble = survey.center, locale.ensemble
        a, excess, is_outside = deepest_cut(self.asked, query, task.x0, ensemble.frame)
        # A cube of width r spans r |a|_1 along a.
        is_thin = locale.reach(a) - excess < self.resolution * jnp.abs(a).sum()
        cuts = state.cuts + (is_outside & survey.is_over)
        is_empty = (is_thin & survey.is_settled & ~ensemble.is_growing) | (cuts >= self.max_cuts)
        stop = jnp.select(
            [~survey.is_over, ~is_outside, jnp.isnan(excess) | survey.is_stuck, is_empty],
            [Stop.RUNNING, Stop.POINT_FOUND, Stop.NO_PROGRESS, Stop.NOTHING_TO_FIND],
            Stop.RUNNING,
        )
        new = FeasibilityState(locale.cut(cut_key, query, a, excess), jnp.nan_to_num(query), cuts)
        return new, StepReport(x=query, calls=survey.calls + survey.is_over, stop=stop)

    def proves(self, task: Task) -> bool:
        return False

    def work(self, task: Task) -> float:
        return 0 if len(task.x0) <= _FEW else math.inf

    def patience(self, n: int) -> int:
        return np.iinfo(np.int32).max
