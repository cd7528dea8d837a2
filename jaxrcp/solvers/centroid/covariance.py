"""Cutting planes through the centre of gravity, rounded by the samples' covariance."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array, Pytree
from jaxrcp.solvers.loop import StepReport, Task
from jaxrcp.solvers.loop.task import variation
from jaxrcp.solvers.population.chains import Population, PopulationSolver
from jaxrcp.walks import Uniform

# The share of the way to the boundary that a projection goes, for each renewal of the chains.
# Much more would squeeze them faster than they can spread along a nearly level face.
_REACH = 0.4
# Points tried along the projection's lines.
_TRIALS = 48
# The trail follows the centre at this rate, and is extended by at most so many of its lengths.
_FORGETTING, _FORESIGHT = 0.4, 8.0
# The centre is at least 1 / (n + 1) of the gap below the cut. This factor allows for its error.
_CAUTION = 3.0


class CovarianceCentroidState(Pytree):
    """`trail` is a running mean of earlier centres."""

    ensemble: Population
    level: Array
    trail: Array


class CovarianceCentroid(PopulationSolver):
    """The method of Polyak and Shcherbakov (2007), for any body and quasi-convex objective.

    Each iteration samples what is left of the set, and takes the mean as its centre of gravity.
    The projection step moves that centre along `-Sigma g`, with `Sigma` the covariance and `g`
    the objective's gradient, or along the path of the last centres if that leads lower, part of
    the way to the line's best point. The chains move with it, and the set is cut there. This form
    of the projection is our own.

    Args:
        chains: By default `32 + n` on a CPU, and 512 or more on an accelerator. With fewer than
            `n + 16` the gap is not estimated, so a run cannot end as `CONVERGED`.
        steps: Moves of each chain in an iteration; by default, on a CPU, as many as mixing takes.
            A cut waits until the chains have mixed.
    """

    name = "centroid"

    def init(self, key: Array, task: Task) -> CovarianceCentroidState:
        assert self.chains is not None
        ensemble = Population.at(task.region, task.x0, task.frame, self.chains)
        headroom = variation(task.objective, task.x0, ensemble.frame)
        return CovarianceCentroidState(
            ensemble, task.objective(task.x0).astype(headroom.dtype) + headroom, task.x0
        )

    def step(
        self, key: Array, task: Task, state: CovarianceCentroidState
    ) -> tuple[CovarianceCentroidState, StepReport]:
        walk_key, cull_key = jax.random.split(key)
        n, region = len(task.x0), task.cut(state.level)
        walked, survey = state.ensemble.walk(walk_key, task, region, Uniform(), self.steps)
        values = jax.vmap(task.objective)(walked.points).astype(state.level.dtype)
        depths = state.level - values
        gap = _CAUTION * (n + 1) * jnp.where(values.min() == values.max(), 0, depths.mean())

        apex = _project(task, region, survey.center, walked.frame, state.trail)
        share = _REACH * survey.renewal * survey.is_settled * jnp.isfinite(apex).all()
        moved = walked.contracted(jnp.where(share > 0, apex, survey.center), 1 - share)
        center = moved.points.mean(0)
        # A curved objective is least near the centre, below all the chains, so half are kept.
        reached = jax.vmap(task.objective)(moved.points).astype(values.dtype)
        level = jnp.maximum(task.objective(center).astype(values.dtype), jnp.median(reached))
        level = jnp.where(survey.is_settled, jnp.minimum(level, state.level), state.level)

        candidates = jnp.vstack([walked.points, apex])
        survey = survey._replace(calls=survey.calls + _TRIALS)
        moved, report = moved.report(task, survey, candidates, values.mean(), gap, True)
        trail = state.trail + (survey.center - state.trail) * _FORGETTING * survey.is_over
        return CovarianceCentroidState(
            moved.culled(cull_key, reached <= level), level, trail
        ), report


def _project(task: Task, region: Body, center: Array, frame: Array, trail: Array) -> Array:
    """The best of some points of the region on two lines from the centre; NaN if none is in."""
    slope = dot(task.objective.gradient(center), frame)
    descent = dot(frame, -slope / jnp.linalg.norm(slope))
    descent = jnp.where(jnp.isfinite(descent), descent, 0)
    # No point of a convex body is more than n + 1 standard deviations from its centre.
    lines = jnp.stack([descent * (len(center) + 1), (center - trail) * _FORESIGHT])
    lengths = np.append(0, np.geomspace(0.01, 1, _TRIALS // 2 - 1)).astype(center.dtype)
    points = (center + lengths[:, None, None] * lines).reshape(_TRIALS, -1)
    is_inside = jax.lax.map(region.contains, points)
    values = jnp.where(is_inside, jax.vmap(task.objective)(points), jnp.inf)
    return jnp.where(jnp.isfinite(values.min()), points[jnp.argmin(values)], jnp.nan)
