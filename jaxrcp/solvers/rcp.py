"""Randomized cutting planes: sample the set, and cut it at one of the best points."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.bodies import AffineImage, Body
from jaxrcp.core import Array, Pytree, dot, static
from jaxrcp.linalg.dense import eigenvalues
from jaxrcp.runtime import footprint_of
from jaxrcp.solvers.loop import Solver, StepReport, Stop, Task, dual_bound
from jaxrcp.solvers.population.mixing import path_autocorrelation, reviewed, weigh_gap
from jaxrcp.solvers.population.rounding import shrunk_root
from jaxrcp.walks import Chain, move_along

# Where a chord is unknown or infinite, moves stay within this many standard deviations.
_WINDOW = 8.0
# Membership tests a move on accelerators, whose loops must have a fixed length.
_TRIES = 8
# The mean is at least 1 / (n + 1) of the gap below the cut. This factor allows for its error.
_SAFETY_FACTOR = 3.0
_CUTS_PER_VARIABLE = 6
# By default a walk has n^2 moves, up to so many for each variable.
_LONGEST_WALK = 30
# The weight of the old rounding, in the units of `evidence` below.
_PRIOR_WEIGHT = 5.0
# Directions are stretched by this factor along the objective, where the walk must mix first.
_GRADIENT_STRETCH = 1.5
# Walks have mixed if their ends are less correlated than this with their middles, or for a few
# chains, with the points a tenth of the way back. For free diffusion both are about 0.7.
_MIXED, _ENOUGH_CHAINS = 0.5, 8
# A cut is put off so many times; after that, only while some variance grows by this factor.
_WAITS, _LEARNING = 2, 1.3
# Cuts shrink the rounding, and so hide that it still grows along a needle. Whenever the gap has
# fallen by the first factor, they pause until no axis grows by the second, or for so many walks.
_CONFIRMATION, _STEADY, _LONGEST_PAUSE = 30.0, 1.6, 60


class RCPState(Pytree):
    """The next walks start at `x`, below `level`, in directions `rounding @ normal`.

    `waits` counts the cuts in a row that were put off, and `confirmed_gap` is the gap at the
    last pause. The rest is as in a `Population`.
    """

    x: Array
    level: Array
    rounding: Array
    waits: Array
    stretch: Array
    is_growing: Array
    walks: Array
    largest_gap: Array
    confirmed_gap: Array


class RCP(Solver):
    """The method of Dabbene, Shcherbakov and Polyak (2010), with the heuristics of section 7.1.

    Each iteration runs `chains` hit-and-run walks of `steps` moves on what is left of the set.
    Every point visited is a candidate, and the cut goes through the second best. The next walks
    start from the mean of the chord ends that survive it, in directions drawn from the covariance
    of all the chord ends. With N uniform points a cut, the gap falls by `(N + 1) ** (-1 / n)` or
    better. For a body without exact chords, the visited points stand in for the chord ends.
    Unlike the paper's, the directions lean towards the objective's gradient, and with 8 chains or
    more of `n^2` steps a cut waits while they have not mixed and the rounding is still improving.

    Args:
        chains: Walks side by side. By default 16 on a CPU and 512 on an accelerator.
        steps: Moves of each walk. Chains cannot make up for too few: the default grows with n.
        rounding: Whether to draw directions from the covariance, or keep the first rounding.

    >>> from jaxrcp import Ball, minimize
    >>> round(minimize([3, 4], Ball([0, 0], 1), method=RCP(chains=1, steps=50)).value, 5)
    -5.0
    """

    name = "rcp"

    chains: int | None = static(default=None)
    steps: int | None = static(default=None)
    rounding: bool = static(default=True)

    def __post_init__(self) -> None:
        self._check_counts(chains=1, steps=1)
        if self.chains == self.steps == 1:
            raise ValueError("chains * steps must be at least 2: the cut is at the second best")

    def configure(self, task: Task) -> "RCP":
        n, layout = len(task.x0), task.layout
        chains = layout.round_up(self.chains or (512 if layout.accelerated else 16))
        return self.replace(
            chains=chains, steps=self.steps or max(30, min(n * n, _LONGEST_WALK * n))
        )

    def proves(self, task: Task) -> bool:
        return task.has_barrier

    def work(self, task: Task) -> float:
        assert self.chains is not None and self.steps is not None
        return _CUTS_PER_VARIABLE * len(task.x0) * self.chains * self.steps * task.body.work()

    def patience(self, n: int) -> int:
        # Rounding a needle takes dozens of walks, in which nothing else improves.
        return 100

    def init(self, key: Array, task: Task) -> RCPState:
        x, count = task.x0, jnp.int32(0)
        zero, identity = jnp.zeros((), x.dtype), jnp.eye(len(x), dtype=x.dtype)
        guard = identity, jnp.bool_(True), count, zero, zero + jnp.inf
        return RCPState(x, zero + jnp.inf, task.rounding, count, *guard)

    def step(self, key: Array, task: Task, state: RCPState) -> tuple[RCPState, StepReport]:
        def values_at(z: Array) -> Array:
            return jax.vmap(jax.vmap(task.objective))(state.x + dot(z, state.rounding.T))

        # 1. Sample what is left of the set, and round it by the chord ends.
        points, ends, calls = self._sample(key, task, state)
        values, root = values_at(points).astype(state.level.dtype), self._updated_rounding(ends)
        is_best, mean = values == jnp.nanmin(values), values.mean()

        # 2. Bound the optimum, and estimate the gap if the walks can be believed.
        centre, n = state.x + dot(state.rounding, points.mean((0, 1))), len(state.x)
        bound, dual = dual_bound(task.objective, task.body, centre, state.rounding)
        gap = jnp.where(is_best.all(), 0, _SAFETY_FACTOR * (n + 1) * (state.level - mean))
        new, is_sound, is_final = self._guarded(task, state, points, root, mean, gap)

        # 3. Cut at the second best point, and restart from the mean of the surviving ends.
        second = jnp.nanmin(jnp.where(is_best, state.level, values))
        level, best = jnp.where(new.waits > 0, state.level, second), _mean(points, is_best)
        # The best point joins the surviving ends, so that their mean is strictly inside.
        survives = values_at(ends) < level
        restart = best + (_mean(ends, survives) - best) * (1 - 1 / (1 + survives.sum()))
        x, rounding = state.x + dot(state.rounding, restart), dot(state.rounding, root)
        return new.replace(x=x, level=level, rounding=rounding), StepReport(
            x=state.x + dot(state.rounding, best),
            calls=calls,
            lower_bound=bound,
            estimate=jnp.where(is_sound, mean - gap, -jnp.inf),
            ok=task.cut(level).contains(x),
            stop=jnp.where(is_sound & is_final, Stop.NO_PROGRESS, Stop.RUNNING),
            dual=dual,
        )

    def _guarded(
        self, task: Task, state: RCPState, points: Array, root: Array, mean: Array, gap: Array
    ) -> tuple[RCPState, Array, Array]:
        """The state, in which `waits` puts off the cut; whether the gap counts, and is final."""
        chains, steps, n = points.shape
        has_mixed = path_autocorrelation(points, chains >= _ENOUGH_CHAINS) < _MIXED
        stretch, is_growing = reviewed(state.stretch, state.is_growing, state.walks, root)
        waits, is_steady = jnp.bool_(False), ~is_growing
        is_ample = chains >= _ENOUGH_CHAINS and steps >= min(n * n, _LONGEST_WALK * n)
        if can_wait := self.rounding and is_ample:
            is_learning = (state.waits < _WAITS) | (jnp.sum(root**2, 0).max() > _LEARNING)
            waits = ~has_mixed & is_learning & (steps >= n * n)
        if can_wait and not task.has_barrier:  # a barrier rounds the start, and gives a proof
            growth = eigenvalues(dot(root, root.T))[-1]
            is_steady = (state.waits > 0) & has_mixed & (growth < _STEADY**2)
            is_due = _CONFIRMATION * gap <= jnp.minimum(state.confirmed_gap, state.largest_gap)
            waits |= is_due & ~is_steady & (state.waits < _LONGEST_PAUSE)
        largest_gap, is_sound, is_final = weigh_gap(task, mean, gap, state.largest_gap, ~is_steady)
        new = state.replace(
            waits=(state.waits + 1) * waits,
            stretch=stretch,
            is_growing=is_growing,
            walks=state.walks + 1,
            largest_gap=largest_gap,
            confirmed_gap=jnp.where(is_sound & ~waits, gap, state.confirmed_gap),
        )
        # With fewer points the walk may not have seen the set, and a jam passes for the end.
        return new, is_sound & has_mixed & (chains * steps >= 2 * n * n), is_final

    def _sample(self, key: Array, task: Task, state: RCPState) -> tuple[Array, Array, Array]:
        """Points (chains, steps, n) and chord ends, in rounded coordinates; the calls they took."""
        assert self.chains is not None and self.steps is not None
        region, n, steps = task.cut(state.level), len(state.x), self.steps
        dtype = state.x.dtype
        local: Body = AffineImage(region, state.x, state.rounding)
        if task.has_barrier:
            dtype = jnp.float32 if task.layout.accelerated else dtype
            local = region.localize(state.x, state.rounding).coarsen(dtype)
        origin, tries = jnp.zeros(n, dtype), _TRIES if task.layout.accelerated else None
        slope = dot(task.objective.gradient(state.x), state.rounding)
        slope = jnp.nan_to_num(slope / jnp.linalg.norm(slope)).astype(dtype)

        def move(chain: Chain, key: Array) -> tuple[Chain, Any]:
            direction_key, move_key = jax.random.split(key)
            direction = jax.random.normal(direction_key, (n,), dtype) / n**0.5
            direction += (_GRADIENT_STRETCH - 1) * dot(slope, direction) * slope
            moved, line = move_along(move_key, chain, direction, local, width=_WINDOW, tries=tries)
            t = jnp.stack([line.low, line.high])
            t = jnp.where(jnp.isfinite(t) & ("chord" in local.capabilities), t, line.step)
            return moved, (moved.x, chain.x + t[:, None] * direction)

        def walk(key: Array) -> tuple[Array, Array, Array]:
            keys = jax.random.split(key, steps)
            chain, (points, ends) = jax.lax.scan(move, Chain.at(local, origin), keys)
            return points, ends.reshape(-1, n), chain.calls

        keys, footprint = jax.random.split(key, self.chains), footprint_of(local.slack, origin)
        points, ends, calls = task.layout.map(walk, keys, footprint=footprint)
        return points.astype(state.x.dtype), ends.astype(state.x.dtype), calls.sum(dtype=dtype)

    def _updated_rounding(self, ends: Array) -> Array:
        """A root of the ends' covariance, pulled towards a round one when they are few."""
        assert self.steps is not None
        chains, count, n = ends.shape
        centred = ends - ends.mean((0, 1))
        covariance = jnp.einsum("cki,ckj->ij", centred, centred) / (chains * count)
        # A walk needs about n moves for each independent point, and a covariance n such points.
        # From fewer, the estimate's noise flattens the rounding, cut after cut.
        evidence = (chains * self.steps / n**2) ** 2
        trust = evidence / (evidence + _PRIOR_WEIGHT) if self.rounding else 0
        return shrunk_root(covariance, jnp.trace(covariance) / n, trust)


def _mean(points: Array, chosen: Array) -> Array:
    return jnp.sum(jnp.where(chosen[..., None], points, 0), (0, 1)) / jnp.maximum(chosen.sum(), 1)
