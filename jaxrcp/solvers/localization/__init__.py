"""Localization by random walks: ask about the mean of a polytope, and cut it there."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, Intersection, Polytope, rows
from jaxrcp.core import Array, Pytree, dot, select
from jaxrcp.solvers.loop import StepReport, Task
from jaxrcp.solvers.loop.artificial_bound import InitialEllipsoid
from jaxrcp.solvers.loop.separation import deepest_cut
from jaxrcp.solvers.population.chains import MixingStatistics, Population, PopulationSolver
from jaxrcp.solvers.population.mixing import GAP_SAFETY
from jaxrcp.walks import Uniform

# Rows kept for each dimension. Dropping one only enlarges the polytope, so it is always safe.
_ROWS = 6
# The least fraction of the chains that a deep cut leaves. A deeper one is moved back.
_SURVIVORS = 0.3


class LocalizationSet(Pytree):
    """A polytope that holds what is sought, with chains spread over it.

    The chains also keep to the `walked` parts of a body, which offer membership alone.
    """

    polytope: Polytope
    population: Population
    normal: Array  # of the last cut

    @classmethod
    def of(
        cls, cube: Polytope, walked: tuple[Body, ...], x: Array, rounding: Array, chains: int
    ) -> "LocalizationSet":
        spare = (0, _ROWS * (len(x) + 1) - len(cube.b))
        polytope = rows(
            jnp.pad(cube.A, (spare, (0, 0))), jnp.pad(cube.b, spare, constant_values=jnp.inf)
        )
        population = Population.at(Intersection(polytope, *walked), x, rounding, chains)
        return cls(polytope, population, cube.A[0])

    def sampled(
        self, key: Array, task: Task, walked: tuple[Body, ...], steps: int | None
    ) -> tuple["LocalizationSet", MixingStatistics]:
        """Walk the chains. Only what the `walked` parts are asked counts as oracle calls.

        Until the walk is over its centre is NaN, so that no oracle is called and no cut is made.
        """
        region = Intersection(self.polytope, *walked)
        population, mixing = self.population.walk(
            key, task, region, Uniform(), steps, gradient=self.normal
        )
        center = jnp.where(mixing.is_over, mixing.center, jnp.nan)
        calls = mixing.calls * bool(walked)
        return self.replace(population=population), mixing._replace(center=center, calls=calls)

    def reach(self, a: Array) -> Array:
        """How far `a.x` can fall below its mean: in a convex set, n + 1 standard deviations."""
        return GAP_SAFETY * (len(a) + 1) * jnp.linalg.norm(dot(a, self.population.rounding))

    def cut(self, key: Array, center: Array, a: Array, excess: Array) -> "LocalizationSet":
        """Add `a.(x - center) <= -excess` in place of the slackest row."""
        A, b = jnp.asarray(self.polytope.A), jnp.asarray(self.polytope.b)
        population = self.population
        heights = dot(population.points - center, a)
        # From a distant centre, round-off in a deep cut could remove a part of the body for good.
        noise = 4 * jnp.finfo(center.dtype).eps * dot(jnp.abs(a), jnp.abs(center))
        depth = jnp.maximum(excess - noise, jnp.minimum(excess, 0))
        height = jnp.maximum(-depth, jnp.quantile(heights, _SURVIVORS))
        slackest = jnp.argmax(
            (b - dot(A, center)) / jnp.linalg.norm(dot(A, population.rounding), axis=1)
        )
        size = jnp.linalg.norm(a)
        A, b = A.at[slackest].set(a / size), b.at[slackest].set((dot(a, center) + height) / size)
        new = LocalizationSet(rows(A, b), population.resampled(key, heights < height), a / size)
        return select((size > 0) & jnp.isfinite(size * height), new, self)


class LocalizationState(Pytree):
    localization: LocalizationSet
    initial: InitialEllipsoid
    inside: Array


class Localization(PopulationSolver):
    """The method of Bertsimas and Vempala (2004), which spends the fewest separation queries.

    It keeps a polytope that holds the optimum, at first a cube, and queries the mean of samples
    from it. A mean outside the body gets the body's cut, and one inside the cut of the objective's
    gradient, which suits any quasi-convex function. Each cut removes a third of the volume or
    more. Parts of the body that offer only membership are not cut but walked in. To find a point
    of a body, see `find_point`.

    Args:
        chains: By default `32 + n` on a CPU, and up to 4,096 on each accelerator. With fewer
            than `n + 16` the gap is not estimated, so a run cannot end as `CONVERGED`.
        steps: Moves of each chain in an iteration; by default, on a CPU, as many as mixing takes.
            A cut waits until the chains have mixed.

    >>> from jaxrcp import minimize, problems
    >>> cube = problems.hidden_cube(2)
    >>> result = minimize(cube.c, cube.body, method=Localization(), x0=cube.x0)
    >>> round(result.value / cube.optimum, 6)
    1.0
    """

    name = "localization"

    def init(self, key: Array, task: Task) -> LocalizationState:
        initial, (_, walked) = InitialEllipsoid.of(task), by_separation(task.region)
        A = jnp.concatenate([initial.inverse, -initial.inverse])
        cube = rows(A, 1 + dot(A, initial.center))
        rounding = task.rounding if walked else initial.factor
        localization = LocalizationSet.of(cube, walked, task.x0, rounding, self.chains)
        return LocalizationState(localization, initial, task.x0)

    def step(
        self, key: Array, task: Task, state: LocalizationState
    ) -> tuple[LocalizationState, StepReport]:
        walk_key, cut_key = jax.random.split(key)
        asked, walked = by_separation(task.region)
        localization, mixing = state.localization.sampled(walk_key, task, walked, self.steps)
        center, population = mixing.center, localization.population
        value, gradient = (
            x.astype(center.dtype) for x in jax.value_and_grad(task.objective)(center)
        )
        a, excess, is_outside = deepest_cut(asked, center, state.inside, population.rounding)

        # The range of the samples' values keeps a plateau from being taken for the minimum.
        values = jax.vmap(task.objective)(population.points).astype(value.dtype)
        gap = jnp.maximum(localization.reach(gradient), jnp.nanmax(values) - jnp.nanmin(values))
        gap, sound = jnp.where(is_outside, jnp.inf, gap), ~state.initial.may_bind(center)
        is_outside |= ~mixing.is_over
        candidates = jnp.where(is_outside, jnp.nan, center)[None]
        mixing = mixing._replace(calls=mixing.calls + (mixing.is_over & bool(asked)))
        population, report = population.report(task, mixing, candidates, value, gap, sound)

        a, excess = select(is_outside, (a, excess), (gradient / jnp.abs(gradient).max(), 0))
        localization = localization.replace(population=population).cut(cut_key, center, a, excess)
        inside = jnp.where(is_outside, state.inside, center)
        return LocalizationState(localization, state.initial, inside), report

    def _walked(self, task: Task) -> Body | None:
        _, walked = by_separation(task.body)
        return Intersection(*walked) if walked else None

    def step_work(self, task: Task) -> float:
        # A move also passes twice over the polytope's rows.
        return (1 + 2 * _ROWS) * super().step_work(task)

    def work(self, task: Task) -> float:
        return super().work(task) * len(task.x0) / 4

    def iteration_limit(self, n: int) -> int:
        return 2 * super().iteration_limit(n)

    def patience(self, n: int) -> int:
        # Closing in on a small body from a large cube improves nothing that the loop can see.
        return super().patience(n) * (1 + n // 3)


def by_separation(body: Body) -> tuple[tuple[Body, ...], tuple[Body, ...]]:
    """The parts that can be asked for cuts, and those that must be walked in."""
    asked = tuple(part for part in body.parts if "separate" in part.capabilities)
    return asked, tuple(part for part in body.parts if "separate" not in part.capabilities)
