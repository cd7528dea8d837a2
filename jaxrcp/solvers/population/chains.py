"""Chains that follow a shrinking distribution and keep it rounded by their own covariance.

A method that changes the distribution faster than its chains can follow sees them bunch up short
of the optimum, which looks just like convergence. So each walk goes on until the chains have
forgotten where they were, and the ensemble vouches for a gap only once its shape has stopped
growing.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array, Pytree, select, static
from jaxrcp.solvers.loop import Solver, StepReport, Stop, Task, dual_bound
from jaxrcp.solvers.loop.task import chord_lengths, confirms_start
from jaxrcp.solvers.population.mixing import RunningMoments, draw_directions, sweep
from jaxrcp.solvers.population.rounding import updated_rounding
from jaxrcp.walks import Target

# Chains that renew less than this share of their spread in a whole walk are stuck.
_STUCK = 0.02
# Chains whose variance grows by more than this factor in one walk are still spreading.
_SPREADING = 1.5
# A frame that stretches by this factor within so many walks has not yet found the set's shape.
_STRETCH, _REVIEW = 3.0, 8
# With fewer chains than n and this many, they can miss a direction, and no gap is believed.
SPARE_CHAINS = 16
# A gap must have shrunk to this share of its largest before it is believed.
_SHRUNK = 0.01
# For sizing a run: its walks, and the operations of a move beside the body's own.
_USUAL_WALKS, _MOVE_WORK = 100, 2000


class MixingStatistics(NamedTuple):
    """What a walk found.

    Attributes:
        center: The mean position over all chains and sweeps.
        renewal: One less the correlation between the chains' first and last positions.
        is_over: Whether the walk has ended, so that the distribution may be changed.
        is_settled: Whether it has, and the chains have stopped spreading.
        is_stuck: Whether they no longer move, as happens at the limit of precision.
    """

    center: Array
    renewal: Array
    is_over: Array
    is_settled: Array
    is_stuck: Array
    calls: Array


class Population(Pytree):
    """Chains, and what they have learnt of the distribution's shape.

    Attributes:
        points: (chains, n).
        frame: A root of the covariance, averaged over the last few walks.
        width: The window of the slice shrinkage, in columns of the frame.
        tally: The walk under way, unless it counts no sweeps.
        stretch: The frame, relative to the one at the last review.
        stuck: The walks in a row in which the chains have hardly moved.
        widest: The largest gap so far.
        unreported: Oracle calls that no survey has counted yet.
    """

    points: Array
    frame: Array
    width: Array
    tally: RunningMoments
    stretch: Array
    is_growing: Array
    walks: Array
    stuck: Array
    widest: Array
    unreported: Array

    @classmethod
    def at(cls, region: Body, x: Array, frame: Array, chains: int) -> "Population":
        """All chains at `x`, with each column of `frame` scaled to the region's chord."""
        lengths, calls = chord_lengths(region, x, frame)
        zero, identity = jnp.zeros((), x.dtype), jnp.eye(len(x), dtype=x.dtype)
        points, frame, count = jnp.tile(x, (chains, 1)), frame * lengths[None] / 4, jnp.int32(0)
        tally = RunningMoments.begin(points, frame, x)
        return cls(points, frame, zero + 4, tally, identity, True, count, count, zero, zero + calls)

    def walk(
        self,
        key: Array,
        task: Task,
        region: Body,
        target: Target,
        steps: int | None,
        along_samples: bool = False,
        *,
        waits: bool = True,
        gradient: Array | None = None,
    ) -> tuple["Population", MixingStatistics]:
        """Walk until the chains have mixed, or make the next `steps` moves towards that.

        With `waits` false the walk counts as over after those moves, mixed or not. With
        `along_samples` the directions are the centred points themselves. Mixing is watched
        overall and along `gradient`, which is by default the objective's.
        """
        gradient = task.objective.gradient(self.points.mean(0)) if gradient is None else gradient
        n, samples = len(self.frame), self.points if along_samples else None
        sweeps = 1 if steps is None else math.ceil(steps / n)
        length = n if steps is None else math.ceil(steps / sweeps)

        def proceed(carry: tuple) -> tuple:
            points, width, tally, calls = carry
            direction_key, move_key = jax.random.split(jax.random.fold_in(key, tally.sweeps))
            directions = draw_directions(direction_key, self.frame, samples, length)
            points, width, spent = sweep(
                move_key, points, directions, region, target, width, task.fleet
            )
            return points, width, tally.after(points, length), calls + spent

        tally = RunningMoments.begin(self.points, self.frame, gradient)
        if steps is not None:
            tally = select(self.tally.sweeps > 0, self.tally, tally)
        carry = self.points, self.width, tally, self.unreported
        if steps is None:
            carry = jax.lax.while_loop(lambda carry: ~carry[2].is_over, proceed, carry)
        else:
            carry = jax.lax.fori_loop(0, sweeps, lambda _, carry: proceed(carry), carry)
        points, width, tally, calls = carry

        is_over = jnp.bool_(True) if steps is None or not waits else tally.is_over
        renewal = jnp.clip(1 - tally.memory, 0, 1)
        midway = self.replace(points=points, width=width, tally=tally, unreported=0 * calls)
        new = select(is_over, midway._concluded(renewal), midway)
        return new, MixingStatistics(
            center=tally.origin + dot(self.frame, tally.total / tally.sweeps),
            renewal=renewal,
            is_over=is_over,
            is_settled=is_over & jnp.all(tally.variance <= _SPREADING * tally.first_variance),
            is_stuck=new.stuck >= _REVIEW,
            calls=calls,
        )

    def _concluded(self, renewal: Array) -> "Population":
        """The ensemble with what its finished walk has learnt, ready for the next."""
        n, tally = len(self.frame), self.tally
        root, size = updated_rounding(tally, renewal)
        stretch, is_due = dot(self.stretch, root), (self.walks + 1) % _REVIEW == 0
        is_growing = jnp.linalg.eigvalsh(dot(stretch, stretch.T))[-1] > _STRETCH**2
        return self.replace(
            frame=dot(self.frame, root),
            width=self.width / jnp.sqrt(size),
            tally=tally.replace(sweeps=0 * tally.sweeps),
            stretch=jnp.where(is_due, jnp.eye(n, dtype=root.dtype), stretch),
            is_growing=is_growing | (self.is_growing & ~is_due),
            walks=self.walks + 1,
            stuck=jnp.where(renewal <= _STUCK, self.stuck + 1, 0),
        )

    def contracted(self, apex: Array, factor: Array) -> "Population":
        """The ensemble scaled towards `apex`; a convex set that held both still holds it."""
        points = apex + factor * (self.points - apex)
        return self.replace(points=points, frame=factor * self.frame, stretch=factor * self.stretch)

    def culled(self, key: Array, survives: Array) -> "Population":
        """Chains that do not survive restart from ones that do, taken in turn."""
        order = jnp.argsort(jnp.where(survives, jax.random.uniform(key, survives.shape), 2))
        donors = order[jnp.cumsum(~survives) % jnp.maximum(survives.sum(), 1)]
        return self.replace(points=jnp.where(survives[:, None], self.points, self.points[donors]))

    def report(
        self,
        task: Task,
        survey: MixingStatistics,
        candidates: Array,
        value: Array,
        gap: Array,
        sound: Array,
    ) -> tuple["Population", StepReport]:
        """Offer the best candidate, and estimate the optimum as `value - gap` if that is `sound`.

        Candidates (count, n) that are not finite are passed over.
        """
        values = jax.vmap(task.objective)(candidates)
        best = candidates[jnp.argmin(jnp.where(jnp.isfinite(values), values, jnp.inf))]
        widest = jnp.where(jnp.isfinite(gap), jnp.maximum(self.widest, gap), self.widest)
        noise = jnp.finfo(gap.dtype).eps * jnp.abs(value)
        # A gap that the objective cannot resolve will not shrink, and neither will none at all.
        is_final = (gap <= 4 * len(best) * noise) & survey.is_settled
        sound &= len(self.points) >= len(best) + SPARE_CHAINS
        sound &= survey.is_settled & (survey.renewal > _STUCK)
        sound &= (~self.is_growing & (gap <= _SHRUNK * widest)) | is_final
        is_final |= sound & confirms_start(task, value, gap, widest)
        bound, dual = dual_bound(task.objective, task.body, survey.center, self.frame)
        return self.replace(widest=widest), StepReport(
            x=best,
            calls=survey.calls,
            lower_bound=bound,
            estimate=jnp.where(sound, value - gap - 2 * noise, -jnp.inf),
            stop=jnp.where(is_final | survey.is_stuck, Stop.NO_PROGRESS, Stop.RUNNING),
            dual=dual,
        )


class PopulationSolver(Solver):
    """The settings that methods with an `Population` share."""

    chains: int | None = static(default=None)
    steps: int | None = static(default=None)

    def __post_init__(self) -> None:
        # Half of the chains may fall to a cut, and the rest must still have a spread.
        self._check_counts(chains=8, steps=1)

    def configure(self, task: Task) -> Any:
        n, fleet = len(task.x0), task.fleet
        # An accelerator would wait for the host at each test of mixing, so it tests once a step.
        chains, steps = (max(512, 4 * n), n * (4 + n // 4)) if fleet.accelerated else (32 + n, None)
        return self.replace(chains=fleet.round_up(self.chains or chains), steps=self.steps or steps)

    def proves(self, task: Task) -> bool:
        return task.has_barrier

    def work(self, task: Task) -> float:
        assert self.chains is not None
        n = len(task.x0)
        return _USUAL_WALKS * self.chains * (self.steps or 5 * n) * (task.body.work() + _MOVE_WORK)

    def patience(self, n: int) -> int:
        # Rounding a needle takes dozens of walks, in which nothing else improves.
        return 150 * self._pieces(n)

    def iteration_limit(self, n: int) -> int:
        return (1000 + 100 * n) * min(self._pieces(n), 10)

    def _pieces(self, n: int) -> int:
        """The iterations that a long walk takes."""
        return 1 if self.steps is None else math.ceil(n * (n + 4) / self.steps)
