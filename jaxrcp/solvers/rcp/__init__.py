"""Randomized cutting planes: sample the set, and cut it at one of the best points."""

import jax.numpy as jnp

from jaxrcp.bodies import AffineImage, Body
from jaxrcp.core import Array, Pytree, cast, dot, static
from jaxrcp.linalg.batched import eigenvalues
from jaxrcp.solvers.loop import Solver, StepReport, Stop, Task, dual_bound
from jaxrcp.solvers.loop.walking import BILLIARD, WalkingSolver, check_walk, chosen_walk
from jaxrcp.solvers.population.mixing import GAP_SAFETY, path_autocorrelation, reviewed, weigh_gap
from jaxrcp.solvers.population.rounding import shrunk_root
from jaxrcp.solvers.rcp.barrier import BarrierRCP
from jaxrcp.solvers.rcp.walks import ENOUGH_CHAINS, Walks, run_walks

# Cuts of a usual run, per variable, for estimating its cost.
_CUTS_PER_VARIABLE = 6
# The most moves of a default walk, per variable. Below that limit it has n^2.
_LONGEST_WALK = 30
# The factor by which the rounding shrinks if no chain has moved.
_NARROWING = 0.01
# The weight of the old rounding against a new covariance, which weighs (all moves / n^2)^2.
_PRIOR_WEIGHT = 5.0
# Walks have mixed if their `path_autocorrelation` is below this. Free diffusion gives about 0.7.
_MIXED = 0.5
# Walks for which a cut always waits, if the chains have not mixed.
_WAITS = 2
# It waits longer only while each walk raises some variance of the rounding by this factor.
_LEARNING = 1.3
# Without a barrier, the cuts pause whenever the gap has fallen by this factor. They shrink the
# rounding, which would hide that it is still growing along a long, thin set.
_PAUSE_AFTER = 30.0
# The pause ends once a walk lengthens no axis of the rounding by this factor.
_STEADY = 1.6
# The most walks in a pause.
_LONGEST_PAUSE = 60
# Membership tests that a move usually takes in a body without chords.
_USUAL_TRIES = 4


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


class RCP(WalkingSolver):
    """The method of Dabbene, Shcherbakov and Polyak (2010), with the heuristics of section 7.1.

    It walks `chains` chains for `steps` moves on what is left of the set, and cuts the set at one
    of the best points that they have visited. With N uniform points a cut, the gap falls by
    `(N + 1) ** (-1 / n)` or better.

    With a barrier the chains live on, and are lowered under each cut. An iteration rounds the set
    by the Hessian at their centre, which also proves a bound, and then makes up to 64 cuts. While
    the bound is missing the cuts wait for longer walks. This form solves SDPs in 1,000 variables.

    Without a barrier it is the paper's form, with one cut an iteration, at the second best point.
    The next walks start from the mean of the chord ends that survive it, in directions drawn from
    the covariance of all the chord ends. With 8 chains or more of `n^2` steps, a cut waits while
    they have not mixed and the rounding is still improving.

    Args:
        chains: Walks side by side. By default 4 or 8 on a CPU, or 16 in the paper's form, and
            up to 4,096 on each accelerator. A single chain, as in the paper, always takes its form.
        steps: Moves of each chain between cuts; with a barrier, the fewest.
        rounding: True for the barrier where there is one. "covariance" asks for the paper's form
            on any body, and False for that form with the first rounding kept.
        walk: "billiard", "hit_and_run", or "auto": the billiard for a linear objective on a body
            with normals, unless `chains` or `rounding` has asked for the paper's form.

    >>> from jaxrcp import Ball, minimize
    >>> round(minimize([3, 4], Ball([0, 0], 1), method=RCP(walk="hit_and_run")).value, 5)
    -5.0
    """

    name = "rcp"

    rounding: bool | str = static(default=True)
    walk: str = static(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.chains == self.steps == 1:
            raise ValueError("chains * steps must be at least 2: the cut is at the second best")
        if isinstance(self.rounding, str) and self.rounding != "covariance":
            raise ValueError(f"rounding must be True, False or 'covariance', not {self.rounding!r}")
        check_walk(self.walk)

    def configure(self, task: Task) -> Solver:
        follows_paper = self.chains == 1 or not self.rounding or self.rounding == "covariance"
        walk = chosen_walk(self.walk, task, follows_paper)
        if task.has_barrier and not follows_paper:
            return BarrierRCP(self.chains, self.steps, walk == BILLIARD).configure(task)
        n, layout = len(task.x0), task.layout
        chains = layout.round_up(self.chains or task.default_chains(on_cpu=16))
        steps = self.steps or max(30, min(n * n, _LONGEST_WALK * n))
        return self.replace(chains=chains, steps=steps, walk=walk)

    def work(self, task: Task) -> float:
        return _CUTS_PER_VARIABLE * len(task.x0) * self.chains * self.steps * task.body.work()

    def step_work(self, task: Task) -> float:
        # A move applies the rounding, and adds its two chord ends to their covariance.
        return self.chains * self.steps * 8 * len(task.x0) ** 2

    def step_tests(self, task: Task) -> tuple[Body, float]:
        tests = 2 if "chord" in task.with_objective.capabilities else _USUAL_TRIES
        return task.with_objective, self.chains * self.steps * tests

    def patience(self, n: int) -> int:
        # Rounding a long, thin set takes dozens of walks, in which nothing else improves.
        return 100

    def init(self, key: Array, task: Task) -> RCPState:
        x, count = task.x0, jnp.int32(0)
        zero, identity = jnp.zeros((), x.dtype), jnp.eye(len(x), dtype=x.dtype)
        guard = identity, jnp.bool_(True), count, zero, zero + jnp.inf
        return RCPState(x, zero + jnp.inf, task.rounding, count, *guard)

    def step(self, key: Array, task: Task, state: RCPState) -> tuple[RCPState, StepReport]:
        # 1. Sample what is left of the set, and round it by the chord ends.
        walks = self._sample(key, task, state)
        seen, root = cast(walks.records, state.x.dtype), self._updated_rounding(walks)
        least, mean = seen.least.min(), walks.mean_value

        # 2. Bound the optimum. The centre of gravity is at least gap / (n + 1) below the cut.
        centre, n = state.x + dot(state.rounding, walks.mean), len(state.x)
        bound, dual = dual_bound(task.objective, task.body, centre, state.rounding)
        is_level = seen.greatest.max() == least
        gap = jnp.where(is_level, 0, GAP_SAFETY * (n + 1) * (state.level - mean))
        new, is_sound, is_final = self._guarded(task, state, seen.waypoints, root, mean, gap)

        # 3. Cut at the second best point, and restart from the mean of the surviving ends.
        is_best = seen.least == least
        second = jnp.minimum(jnp.where(is_best, seen.second, seen.least).min(), state.level)
        level, best = jnp.where(new.waits > 0, state.level, second), _mean(seen.best, is_best)
        # The best point joins the surviving ends, so that their mean is strictly inside.
        survives = seen.end_values < level
        restart = best + (_mean(seen.ends, survives) - best) * (1 - 1 / (1 + survives.sum()))
        # Without a cut, restart from the mean of all points: `seen` has only the lowest ends.
        x = jnp.where(new.waits > 0, centre, state.x + dot(state.rounding, restart))
        rounding = dot(state.rounding, root)
        return new.replace(x=x, level=level, rounding=rounding), StepReport(
            x=state.x + dot(state.rounding, best),
            calls=walks.calls,
            lower_bound=bound,
            estimate=jnp.where(is_sound, mean - gap, -jnp.inf),
            ok=task.cut(level).contains(x),
            stop=jnp.where(is_sound & is_final, Stop.NO_PROGRESS, Stop.RUNNING),
            dual=dual,
        )

    def _guarded(
        self, task: Task, state: RCPState, paths: Array, root: Array, mean: Array, gap: Array
    ) -> tuple[RCPState, Array, Array]:
        """Judge the mixing: the new state, whether to trust `gap`, and whether to stop on it.

        The cut is put off if the new state's `waits` is positive.
        """
        chains, steps, n = self.chains, self.steps, len(state.x)
        has_mixed = path_autocorrelation(paths, chains >= ENOUGH_CHAINS) < _MIXED
        stretch, is_growing = reviewed(state.stretch, state.is_growing, state.walks, root)
        waits, is_steady = jnp.bool_(False), ~is_growing
        is_ample = chains >= ENOUGH_CHAINS and steps >= min(n * n, _LONGEST_WALK * n)
        if can_wait := bool(self.rounding) and is_ample:
            is_learning = (state.waits < _WAITS) | (jnp.sum(root**2, 0).max() > _LEARNING)
            waits = ~has_mixed & is_learning & (steps >= n * n)
        if can_wait and not task.has_barrier:  # a barrier rounds the start, and gives a proof
            growth = eigenvalues(dot(root, root.T))[-1]
            is_steady = (state.waits > 0) & has_mixed & (growth < _STEADY**2)
            is_due = _PAUSE_AFTER * gap <= jnp.minimum(state.confirmed_gap, state.largest_gap)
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
        # Under 2 n^2 moves may not cross the set, so that jammed chains would look converged.
        return new, is_sound & has_mixed & (chains * steps >= 2 * n * n), is_final

    def _sample(self, key: Array, task: Task, state: RCPState) -> Walks:
        region, dtype = task.cut(state.level), state.x.dtype
        local: Body = AffineImage(region, state.x, state.rounding)
        if task.has_barrier:
            dtype = jnp.float32 if task.layout.accelerated else dtype
            local = region.localize(state.x, state.rounding).coarsen(dtype)
        slope = dot(task.objective.gradient(state.x), state.rounding)
        slope = jnp.nan_to_num(slope / jnp.linalg.norm(slope))
        objective = task.objective.pullback(state.x, state.rounding)
        effort = self.chains, self.steps, task.layout
        return run_walks(key, local, objective, slope, dtype, *effort, self.walk == BILLIARD)

    def _updated_rounding(self, walks: Walks) -> Array:
        """A root of the chord ends' covariance, shrunk towards the identity if they are few."""
        chains, covariance, n = self.chains, walks.end_covariance, len(walks.mean)
        # On an accelerator a move has few tries, which may all miss a set that is very thin.
        is_stuck = jnp.trace(covariance) == 0
        covariance += is_stuck * _NARROWING**2 * jnp.eye(n, dtype=covariance.dtype)
        # A walk needs about n moves for each independent point, and a covariance n such points.
        # From fewer, the estimate's noise flattens the rounding, cut after cut.
        evidence = (chains * self.steps / n**2) ** 2
        trust = evidence / (evidence + _PRIOR_WEIGHT) if self.rounding else 0
        return shrunk_root(covariance, jnp.trace(covariance) / n, trust)


def _mean(points: Array, chosen: Array) -> Array:
    total = jnp.sum(jnp.where(chosen[..., None], points, 0), tuple(range(chosen.ndim)))
    return total / jnp.maximum(chosen.sum(), 1)
