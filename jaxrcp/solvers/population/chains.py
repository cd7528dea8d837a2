"""Chains that follow a shrinking distribution and keep it rounded by their own covariance.

A method that changes the distribution faster than its chains can follow sees them bunch up short
of the optimum, which looks just like convergence. So each walk goes on until the chains have
forgotten where they were, and an estimate of the gap counts only once their covariance has
stopped growing.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, dot, select
from jaxrcp.runtime import calls_python
from jaxrcp.solvers.loop import StepReport, Stop, Task, dual_bound
from jaxrcp.solvers.loop.task import chord_lengths
from jaxrcp.solvers.loop.walking import WalkingSolver
from jaxrcp.solvers.population.mixing import (
    REVIEW_PERIOD,
    TRIES,
    RunningMoments,
    billiard_sweep,
    draw_directions,
    longest_walk,
    reviewed,
    sweep,
    weigh_gap,
)
from jaxrcp.solvers.population.rounding import updated_rounding
from jaxrcp.walks import Target

# Chains whose autocorrelation over a whole walk is within this of 1 are stuck.
_STUCK = 0.02
# Chains whose variance grows by more than this factor in one walk are still spreading.
_SPREADING = 1.5
# Chains needed beyond n for a trusted estimate of the gap. Fewer can miss a direction.
SPARE_CHAINS = 16
# Walks of a usual run, for estimating its cost.
_USUAL_WALKS = 100
# Operations of a move, apart from those of the body.
_MOVE_WORK = 2000
# A move's passes over a point, as operations of a product for each coordinate.
_ENTRY_WORK = 200
# Operations that take about a second in a walk.
_SHORT_WORK = 5e9


class MixingStatistics(NamedTuple):
    """What a walk found.

    Attributes:
        center: The mean position over all chains and sweeps.
        decorrelation: One less the correlation between the chains' first and last positions.
        is_over: Whether the walk has ended, so that the distribution may be changed.
        is_settled: Whether it has, and the chains have stopped spreading.
        is_stuck: Whether they no longer move, as happens at the limit of precision.
    """

    center: Array
    decorrelation: Array
    is_over: Array
    is_settled: Array
    is_stuck: Array
    calls: Array


class Population(Pytree):
    """Chains, and what they have learnt of the distribution's shape.

    Attributes:
        points: (chains, n).
        rounding: A root of the covariance, averaged over the last few walks.
        width: The window of the slice shrinkage, in columns of `rounding`.
        moments: Those of the walk under way. Between walks their count of sweeps is zero.
        stretch, is_growing: How the rounding has changed of late; see `reviewed`.
        stuck: The walks in a row in which the chains have hardly moved.
        largest_gap: The largest gap so far.
        unreported: Oracle calls that have not been reported yet.
    """

    points: Array
    rounding: Array
    width: Array
    moments: RunningMoments
    stretch: Array
    is_growing: Array
    walks: Array
    stuck: Array
    largest_gap: Array
    unreported: Array

    @classmethod
    def at(cls, region: Body, x: Array, rounding: Array, chains: int) -> "Population":
        """All chains at `x`, with each column of `rounding` scaled to the region's chord."""
        lengths, calls = chord_lengths(region, x, rounding)
        zero, identity = jnp.zeros((), x.dtype), jnp.eye(len(x), dtype=x.dtype)
        points, rounding = jnp.tile(x, (chains, 1)), rounding * lengths[None] / 4
        count = jnp.int32(0)
        return cls(
            points=points,
            rounding=rounding,
            moments=RunningMoments.begin(points, rounding, x),
            width=zero + 4,
            stretch=identity,
            is_growing=jnp.bool_(True),
            walks=count,
            stuck=count,
            largest_gap=zero,
            unreported=zero + calls,
        )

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
        is_billiard: bool = False,
    ) -> tuple["Population", MixingStatistics]:
        """Walk until the chains have mixed, or make the next `steps` moves towards that.

        With `waits` false the walk counts as over after those moves, mixed or not. With
        `along_samples` the directions are the centred points themselves. Mixing is watched
        overall and along `gradient`, which is by default the objective's.
        """
        gradient = task.objective.gradient(self.points.mean(0)) if gradient is None else gradient
        n, samples = len(self.rounding), self.points if along_samples else None
        sweeps = 1 if steps is None else math.ceil(steps / n)
        length = n if steps is None else math.ceil(steps / sweeps)

        def proceed(carry: tuple) -> tuple:
            points, width, moments, calls = carry
            direction_key, move_key = jax.random.split(jax.random.fold_in(key, moments.sweeps))
            if is_billiard:
                points, spent = billiard_sweep(
                    move_key, points, self.rounding, length, region, target, task.layout
                )
            else:
                directions = draw_directions(direction_key, self.rounding, samples, length)
                points, width, spent = sweep(
                    move_key, points, directions, region, target, width, task.layout
                )
            return points, width, moments.after(points, length), calls + spent

        moments = RunningMoments.begin(self.points, self.rounding, gradient)
        if steps is not None:
            moments = select(self.moments.sweeps > 0, self.moments, moments)
        carry = self.points, self.width, moments, self.unreported
        if steps is None:
            carry = jax.lax.while_loop(lambda carry: ~carry[2].is_over, proceed, carry)
        else:
            carry = jax.lax.fori_loop(0, sweeps, lambda _, carry: proceed(carry), carry)
        points, width, moments, calls = carry

        is_over = jnp.bool_(True) if steps is None or not waits else moments.is_over
        decorrelation = jnp.clip(1 - moments.autocorrelation, 0, 1)
        midway = self.replace(points=points, width=width, moments=moments, unreported=0 * calls)
        new = select(is_over, midway._concluded(decorrelation), midway)
        return new, MixingStatistics(
            center=moments.origin + dot(self.rounding, moments.total / moments.sweeps),
            decorrelation=decorrelation,
            is_over=is_over,
            is_settled=is_over & jnp.all(moments.variance <= _SPREADING * moments.first_variance),
            is_stuck=new.stuck >= REVIEW_PERIOD,
            calls=calls,
        )

    def _concluded(self, decorrelation: Array) -> "Population":
        """The population with what its finished walk has learnt, ready for the next."""
        moments = self.moments
        root, size = updated_rounding(moments, decorrelation)
        stretch, is_growing = reviewed(self.stretch, self.is_growing, self.walks, root)
        return self.replace(
            rounding=dot(self.rounding, root),
            width=self.width / jnp.sqrt(size),
            moments=moments.replace(sweeps=0 * moments.sweeps),
            stretch=stretch,
            is_growing=is_growing,
            walks=self.walks + 1,
            stuck=jnp.where(decorrelation <= _STUCK, self.stuck + 1, 0),
        )

    def contracted(self, apex: Array, factor: Array) -> "Population":
        """The population scaled towards `apex`; a convex set that held both still holds it."""
        points = apex + factor * (self.points - apex)
        return self.replace(
            points=points, rounding=factor * self.rounding, stretch=factor * self.stretch
        )

    def resampled(self, key: Array, survives: Array) -> "Population":
        """Chains that do not survive restart from ones that do, taken in turn."""
        order = jnp.argsort(jnp.where(survives, jax.random.uniform(key, survives.shape), 2))
        donors = order[jnp.cumsum(~survives) % jnp.maximum(survives.sum(), 1)]
        return self.replace(points=jnp.where(survives[:, None], self.points, self.points[donors]))

    def report(
        self,
        task: Task,
        mixing: MixingStatistics,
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
        largest_gap, is_sound, is_final = weigh_gap(
            task, value, gap, self.largest_gap, self.is_growing
        )
        noise = jnp.finfo(gap.dtype).eps * jnp.abs(value)
        sound &= len(self.points) >= len(best) + SPARE_CHAINS
        sound &= is_sound & mixing.is_settled & (mixing.decorrelation > _STUCK)
        is_final &= sound | (mixing.is_settled & (gap <= 4 * len(best) * noise))
        bound, dual = dual_bound(task.objective, task.body, mixing.center, self.rounding)
        return self.replace(largest_gap=largest_gap), StepReport(
            x=best,
            calls=mixing.calls,
            lower_bound=bound,
            estimate=jnp.where(sound, value - gap - 2 * noise, -jnp.inf),
            stop=jnp.where(is_final | mixing.is_stuck, Stop.NO_PROGRESS, Stop.RUNNING),
            dual=dual,
        )


class PopulationSolver(WalkingSolver):
    """The defaults and the costs that methods with a `Population` share."""

    def __post_init__(self) -> None:
        # Half of the chains may fall to a cut, and the rest must still have a spread.
        self._check_counts(chains=8, steps=1)

    def configure(self, task: Task) -> Any:
        chains = task.layout.round_up(self.chains or max(task.default_chains(), 32 + len(task.x0)))
        return self.replace(chains=chains, steps=self.steps or self._default_steps(task, chains))

    def _default_steps(self, task: Task, chains: int) -> int | None:
        """`None` makes each walk one iteration. A walk that may be long is made in pieces, so that
        the time limit and Ctrl-C are heeded between them."""
        n, walked = len(task.x0), self._walked(task)
        if task.layout.accelerated:  # it waits for the host at each test of mixing
            return n * (4 + n // 4)
        if walked is not None and calls_python(type(walked).contains, walked, task.x0):
            return n
        move = chains * (task.body.work() + _MOVE_WORK)
        if move * longest_walk(n) <= _SHORT_WORK:
            return None
        return n * int(np.clip(_SHORT_WORK // (move * n), 1, 1 + n // 10))

    def _walked(self, task: Task) -> Body | None:
        """What each move tests, of the user's set and objective."""
        return task.with_objective

    def work(self, task: Task) -> float:
        n = len(task.x0)
        return _USUAL_WALKS * self.chains * (self.steps or 5 * n) * (task.body.work() + _MOVE_WORK)

    def step_work(self, task: Task) -> float:
        n = len(task.x0)
        return self.chains * (self.steps or longest_walk(n)) * (_MOVE_WORK + _ENTRY_WORK * n)

    def step_tests(self, task: Task) -> tuple[Body, float] | None:
        if (walked := self._walked(task)) is None:
            return task.with_objective, self.chains
        return walked, self.chains * (self.steps or longest_walk(len(task.x0))) * TRIES

    def patience(self, n: int) -> int:
        # Rounding a long, thin set takes dozens of walks, in which nothing else improves.
        return 150 * self._pieces(n)

    def iteration_limit(self, n: int) -> int:
        return (1000 + 100 * n) * min(self._pieces(n), 10)

    def _pieces(self, n: int) -> int:
        """The iterations over which a walk of `n (n + 4)` moves is spread."""
        return 1 if self.steps is None else math.ceil(n * (n + 4) / self.steps)
