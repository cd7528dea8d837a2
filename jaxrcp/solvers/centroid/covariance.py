"""Cutting planes through the centre of gravity, rounded by the samples' covariance."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, dot
from jaxrcp.solvers.loop import StepReport, Task
from jaxrcp.solvers.loop.task import variation
from jaxrcp.solvers.population.chains import Population, PopulationSolver
from jaxrcp.solvers.population.mixing import GAP_SAFETY
from jaxrcp.walks import Uniform

# The fraction of the way to the line's best point that decorrelated chains are moved.
# Much more would squeeze them faster than they can spread along a nearly level face.
_FRACTION = 0.4
# Points tried along the projection's lines.
_TRIALS = 48
# The weight of the latest centre in the running mean of the centres.
_FORGETTING = 0.4
# The length of the line that continues the centres' path, in distances from that mean to the last.
_EXTRAPOLATION = 8.0


class CovarianceCentroidState(Pytree):
    """`mean_centre` is a running mean of earlier centres."""

    population: Population
    level: Array
    mean_centre: Array


class CovarianceCentroid(PopulationSolver):
    """The method of Polyak and Shcherbakov (2007), for any body and quasi-convex objective.

    Each iteration samples what is left of the set, and takes the mean as its centre of gravity.
    The projection step moves that centre along `-Sigma g`, with `Sigma` the covariance and `g`
    the objective's gradient, or along the path of the last centres if that leads lower, part of
    the way to the line's best point. The chains move with it, and the set is cut there. This form
    of the projection is our own. `chains` and `steps` are as for `Localization`.
    """

    name = "centroid"

    def init(self, key: Array, task: Task) -> CovarianceCentroidState:
        population = Population.at(task.region, task.x0, task.rounding, self.chains)
        headroom = variation(task.objective, task.x0, population.rounding)
        level = task.objective(task.x0).astype(headroom.dtype) + headroom
        return CovarianceCentroidState(population, level, task.x0)

    def step(
        self, key: Array, task: Task, state: CovarianceCentroidState
    ) -> tuple[CovarianceCentroidState, StepReport]:
        walk_key, resample_key = jax.random.split(key)
        n, region = len(task.x0), task.cut(state.level)
        walked, mixing = state.population.walk(walk_key, task, region, Uniform(), self.steps)
        values = jax.vmap(task.objective)(walked.points).astype(state.level.dtype)
        depths = state.level - values
        # The centre of gravity is at least gap / (n + 1) below the cut.
        gap = GAP_SAFETY * (n + 1) * jnp.where(values.min() == values.max(), 0, depths.mean())

        apex = _project(task, region, mixing.center, walked.rounding, state.mean_centre)
        fraction = _FRACTION * mixing.decorrelation * mixing.is_settled * jnp.isfinite(apex).all()
        moved = walked.contracted(jnp.where(fraction > 0, apex, mixing.center), 1 - fraction)
        center = moved.points.mean(0)
        # A curved objective is least near the centre, below all the chains, so half are kept.
        reached = jax.vmap(task.objective)(moved.points).astype(values.dtype)
        level = jnp.maximum(task.objective(center).astype(values.dtype), jnp.median(reached))
        level = jnp.where(mixing.is_settled, jnp.minimum(level, state.level), state.level)

        candidates = jnp.vstack([walked.points, apex])
        mixing = mixing._replace(calls=mixing.calls + _TRIALS)
        moved, report = moved.report(task, mixing, candidates, values.mean(), gap, jnp.bool_(True))
        drift = (mixing.center - state.mean_centre) * _FORGETTING * mixing.is_over
        mean_centre = state.mean_centre + drift
        population = moved.resampled(resample_key, reached <= level)
        return CovarianceCentroidState(population, level, mean_centre), report


def _project(task: Task, region: Body, center: Array, rounding: Array, mean_centre: Array) -> Array:
    """The best of some points of the region on two lines from the centre; NaN if none is in."""
    slope = dot(task.objective.gradient(center), rounding)
    descent = dot(rounding, -slope / jnp.linalg.norm(slope))
    descent = jnp.where(jnp.isfinite(descent), descent, 0)
    # No point of a convex body is more than n + 1 standard deviations from its centre.
    lines = jnp.stack([descent * (len(center) + 1), (center - mean_centre) * _EXTRAPOLATION])
    lengths = np.append(0, np.geomspace(0.01, 1, _TRIALS // 2 - 1)).astype(center.dtype)
    points = (center + lengths[:, None, None] * lines).reshape(_TRIALS, -1)
    is_inside = jax.lax.map(region.contains, points)
    values = jnp.where(is_inside, jax.vmap(task.objective)(points), jnp.inf)
    return jnp.where(jnp.isfinite(values.min()), points[jnp.argmin(values)], jnp.nan)
