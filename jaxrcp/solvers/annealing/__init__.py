"""Simulated annealing: walks on `exp(-f / T)` while the temperature falls."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrcp.core import Array, Pytree, as_positive, select, static
from jaxrcp.solvers.annealing.barrier import BarrierAnnealing
from jaxrcp.solvers.annealing.cooling import PhaseStatistics, adaptive_cooling
from jaxrcp.solvers.loop import Linear, Objective, Solver, StepReport, Task
from jaxrcp.solvers.loop.task import variation
from jaxrcp.solvers.loop.walking import BILLIARD, check_walk, chosen_walk
from jaxrcp.solvers.population.chains import SPARE_CHAINS, Population, PopulationSolver
from jaxrcp.solvers.population.mixing import GAP_SAFETY
from jaxrcp.walks import Boltzmann, LogDensity, Target

SCHEDULES = ("adaptive", "kalai_vempala", "abernethy_hazan")
# A chain restarts from another if its value is this far above the median, in units of
# (1 + sqrt(n)) T, which is about the values' standard deviation in equilibrium.
_OUTLIER = 6.0


class AnnealingState(Pytree):
    """`mean` is the chains' mean value, and `cooling` the last fall of `log(temperature)`."""

    population: Population
    temperature: Array
    first_temperature: Array
    cooling: Array
    mean: Array


class Annealing(PopulationSolver):
    """The method of Kalai and Vempala, as analysed by Badenbroek and de Klerk (2022).

    Each phase walks the chains on the density `exp(-f(x) / T)`, whose mean gap is at most `n T`
    for a convex `f`, and lowers `T`. It needs only membership. The chains run side by side, each
    from where it last stopped.

    With a barrier and the adaptive schedule, an iteration rounds the set by the Hessian at the
    chains' centre, which also proves a bound, and then runs up to 64 short phases. While the bound
    is missing they cool more slowly. This form solves SDPs in 1,000 variables. Otherwise an
    iteration is one phase, and the chains are rounded by their covariance.

    Args:
        chains: By default up to 4,096 on each accelerator. On a CPU 4 or 8, or `32 + n` for the
            covariance, with which fewer than `n + 16` cannot end a run as `CONVERGED`.
        steps: Moves of each chain in a phase. For the covariance the default on a CPU is as many
            as mixing takes; the adaptive schedule waits for that, and the others do not.
        schedule: "adaptive" cools as fast as the chains follow, and reheats if they lag.
            "kalai_vempala" is the paper's (2), which cools by `1 - 1 / sqrt(n)`.
            "abernethy_hazan" is its (5), `1 - 1 / (alpha sqrt(barrier))`, which at `alpha = 4` is
            (4). An optax schedule gives each phase's temperature as a share of the first.
        algorithm: 2 draws directions from the last covariance. 3 takes the last centred samples
            as directions, `ceil(n^1.5)` chains and steps by default, and of (2) and (5) the faster.
        barrier: The complexity parameter of the body's entropic barrier; by default n.
        walk: "billiard", "hit_and_run", or "auto": the billiard for a linear objective on a body
            with normals, unless `schedule` or `algorithm` has asked for the paper's form.

    >>> from jaxrcp import Oracle, minimize
    >>> diamond = Oracle(lambda x: abs(x).sum() <= 1, [0, 0], 10)
    >>> round(minimize([1, 2], diamond, method=Annealing()).value, 5)
    -2.0
    """

    name = "annealing"

    schedule: str | Callable[[Array], Array] = static(default="adaptive")
    algorithm: int = static(default=2)
    alpha: float = static(default=4.0)
    barrier: float | None = static(default=None)
    walk: str = static(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        is_named = isinstance(self.schedule, str) and self.schedule in SCHEDULES
        if not (is_named or callable(self.schedule)):
            names = ", ".join(map(repr, SCHEDULES))
            raise ValueError(
                f"schedule must be {names} or an optax schedule, not {self.schedule!r}"
            )
        if self.algorithm not in (2, 3):
            raise ValueError(f"algorithm must be 2 or 3, not {self.algorithm!r}")
        check_walk(self.walk)
        if self.algorithm == 3 and self.walk == BILLIARD:
            raise ValueError("algorithm 3 is hit-and-run along the samples, and takes no billiard")
        self._set(alpha=float(as_positive(self.alpha, "alpha")))
        if self.barrier is not None:
            self._set(barrier=float(as_positive(self.barrier, "barrier")))

    def configure(self, task: Task) -> Solver:
        follows_paper = self.schedule != "adaptive" or self.algorithm == 3
        walk = chosen_walk(self.walk, task, follows_paper)
        if task.has_barrier and not follows_paper:
            return BarrierAnnealing(self.chains, self.steps, walk == BILLIARD).configure(task)
        n, solver = len(task.x0), self.replace(walk=walk)
        least = 1 + (self.barrier or n) ** -0.5
        if self.schedule == "abernethy_hazan" and self.alpha <= least:
            raise ValueError(f"alpha must be above 1 + 1 / sqrt(barrier) = {least:.4g}")
        if self.algorithm == 3:
            count = math.ceil(n**1.5)
            chains = self.chains or max(count, n + SPARE_CHAINS)
            solver = solver.replace(chains=chains, steps=self.steps or count)
        return PopulationSolver.configure(solver, task)

    def _default_steps(self, task: Task, chains: int) -> int | None:
        # A fixed schedule cools after each iteration, so it cannot make its walks in pieces.
        is_whole = self.schedule != "adaptive" and not task.layout.accelerated
        return None if is_whole else super()._default_steps(task, chains)

    def init(self, key: Array, task: Task) -> AnnealingState:
        population = Population.at(task.region, task.x0, task.rounding, self.chains)
        # The rounding spans a quarter of each chord, so this is about the objective's range.
        first = 4 * variation(task.objective, task.x0, population.rounding)
        first = jnp.where(first > 0, first, 1)
        return AnnealingState(population, first, first, cooling=0 * first, mean=-jnp.inf * first)

    def step(
        self, key: Array, task: Task, state: AnnealingState
    ) -> tuple[AnnealingState, StepReport]:
        n, temperature, is_adaptive = len(task.x0), state.temperature, self.schedule == "adaptive"
        key, resample_key = jax.random.split(key)
        # 1. Walk on exp(-f / T), in directions from the last phase's covariance.
        target = _target(task.objective, temperature)
        population, mixing = state.population.walk(
            key,
            task,
            task.region,
            target,
            self.steps,
            self.algorithm == 3,
            waits=is_adaptive,
            is_billiard=self.walk == BILLIARD,
        )
        values = jax.vmap(task.objective)(population.points).astype(temperature.dtype)
        phase = PhaseStatistics.of(values, n, temperature, state.mean, state.cooling)

        # 2. Offer the best point. In equilibrium the mean gap is at most n T.
        candidates = jnp.vstack([population.points, mixing.center, population.points.mean(0)])
        gap = jnp.where(phase.spread == 0, 0, GAP_SAFETY * phase.capacity * temperature)
        in_equilibrium = ~phase.is_lagging & (state.cooling <= 1.5 * mixing.decorrelation)
        mean = values.mean()
        population, report = population.report(task, mixing, candidates, mean, gap, in_equilibrium)

        # 3. Restart the chains that are stuck far above the rest, and cool.
        keeps_up = values - jnp.median(values) <= _OUTLIER * (1 + n**0.5) * temperature
        population = population.resampled(resample_key, keeps_up | ~mixing.is_over)
        if is_adaptive:
            cooling = adaptive_cooling(phase, mixing, n)
        else:
            share = self._fixed_schedule(n)(population.walks)
            cooling = jnp.log(temperature / (state.first_temperature * share))
        cooling = cooling.astype(mean.dtype)
        cooled = AnnealingState(
            population, temperature * jnp.exp(-cooling), state.first_temperature, cooling, mean
        )
        return select(mixing.is_over, cooled, state.replace(population=population)), report

    def _fixed_schedule(self, n: int) -> Callable[[Array], Array]:
        """The fixed schedule: from a phase to its temperature, as a share of the first."""
        import optax

        if callable(self.schedule):
            return self.schedule
        # In one dimension the paper's schedule (2) would cool to zero at once.
        by_dimension = 1 - max(n, 2) ** -0.5
        rate = 1 - 1 / (self.alpha * math.sqrt(self.barrier or n))
        if self.schedule == "kalai_vempala" or (self.algorithm == 3 and by_dimension < rate):
            rate = by_dimension
        return optax.exponential_decay(1.0, transition_steps=1, decay_rate=rate)

    def iteration_limit(self, n: int) -> int:
        return 1000 + super().iteration_limit(n)


def _target(objective: Objective, temperature: Array) -> Target:
    if isinstance(objective, Linear):
        return Boltzmann._from_fields(theta=-objective.c / temperature)
    return LogDensity(lambda x: -objective(x) / temperature)
