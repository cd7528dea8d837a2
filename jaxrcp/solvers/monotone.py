"""Staged grid walks over a set that holds everything above each of its points."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.line_search import search_exit
from jaxrcp.core import Array, Pytree, as_array, as_positive, dot, is_traced, select, static
from jaxrcp.solvers.loop import Linear, Solver, StepReport, Stop, Task
from jaxrcp.solvers.population.mixing import compare_times
from jaxrcp.walks.grid import GridWalk

# Tests that place the gauge's anchor to within a few per cent.
_ROUGH_TESTS = 16


class MonotoneState(Pytree):
    """A stage began with `best` costing `start`, and its chains were once at `earlier_points`.

    `floor` is the paper's L: a lower bound on the cost, with high probability.
    """

    points: Array
    earlier_points: Array
    anchor: Array
    best: Array
    start: Array
    floor: Array


class Monotone(Solver):
    """The method of Kannan, Mount and Tayur (1994), for positive costs over an up-monotone set.

    The set lies in the positive orthant and needs only membership. With T a third of the gap, a
    stage walks a grid on a density whose mean cost is within T of the least. Either it finds a
    point that halves the gap, or its chains mix without finding one, and the lower bound rises.
    The grid and the walks are far coarser and shorter than the proof needs (see
    `theory.monotone_walk_length`), so that bound is an estimate.

    Args:
        lower: Known lower bounds on the coordinates, (n,) or one for all. Without them this is
            the paper's Algorithm A, and with them Algorithm C.
        rel_error: With positive `lower`, run Algorithm B instead: a single stage, which aims at a
            gap of `rel_error` times the cost of `lower`. Pass a `tol` that is no smaller.
        chains: By default 64 on a CPU and up to 4,096 on each accelerator.
        steps: Moves of each chain in an iteration; by default `100 n`. A stage takes as many
            iterations as it needs.

    >>> from jaxrcp import Oracle, minimize
    >>> hyperbola = Oracle(lambda x: (x.prod() >= 1) & (x[0] > 0), [5, 5], 100)
    >>> round(minimize([1, 4], hyperbola, method=Monotone(), tol=1e-3).value, 2)
    4.0
    """

    name = "monotone"

    lower: Any = None
    rel_error: Any = None
    chains: int | None = static(default=None)
    steps: int | None = static(default=None)

    places_own_bound: ClassVar[bool] = True
    needs_coordinates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        # Fewer chains cannot measure their own correlation.
        self._check_counts(chains=16, steps=1)
        if self.lower is not None:
            is_number = not isinstance(self.lower, list | tuple) and np.ndim(self.lower) == 0
            self._set(lower=as_array(self.lower, "lower", () if is_number else (None,)))
            if not is_traced(self.lower) and np.any(self.lower < 0):
                raise ValueError("lower must not be negative")
        if self.rel_error is not None:
            self._set(rel_error=as_positive(self.rel_error, "rel_error"))
            if self.lower is None or not (is_traced(self.lower) or np.any(self.lower > 0)):
                raise ValueError("rel_error (Algorithm B) needs positive bounds in lower")

    def configure(self, task: Task) -> "Monotone":
        n, layout, objective = len(task.x0), task.layout, task.objective
        advice = 'use method="annealing"'
        if not isinstance(objective, Linear):
            raise ValueError(f"the monotone method needs a linear objective; {advice}")
        if not is_traced(objective) and np.any(np.asarray(objective.c) <= 0):
            raise ValueError(f"the monotone method needs every cost in c to be positive; {advice}")
        if np.shape(self.lower) not in ((), (n,)):
            raise ValueError(f"lower must have shape ({n},), but has shape {self.lower.shape}")
        lower = np.zeros(()) if self.lower is None else self.lower
        if not is_traced(task.x0, lower) and np.any(np.asarray(task.x0) < np.asarray(lower)):
            raise ValueError(
                "the monotone method needs a set in the positive orthant, above lower, "
                f"but its point x0 is not; {advice}"
            )
        chains = layout.round_up(self.chains or task.default_chains(on_cpu=64))
        return self.replace(lower=lower, chains=chains, steps=self.steps or 100 * n)

    def init(self, key: Array, task: Task) -> MonotoneState:
        x, c = task.x0, task.objective.gradient(task.x0)
        # The paper's anchor exceeds every optimum. A set that is cut off above may not reach it.
        towards, two = 2 * dot(c, x) / c - x, jnp.full((), 2, x.dtype)
        reach = search_exit(lambda t: task.body.contains(x + t * towards), two, _ROUGH_TESTS)
        points = jnp.tile(x, (self.chains or 1, 1))
        return MonotoneState(
            points, points, x + reach / 2 * towards, x, dot(c, x), dot(c, self._lower(x))
        )

    def step(
        self, key: Array, task: Task, state: MonotoneState
    ) -> tuple[MonotoneState, StepReport]:
        c, lower = task.objective.gradient(task.x0), self._lower(task.x0)
        n, gap = len(c), state.start - state.floor
        if self.rel_error is not None:
            gap = 2 * jnp.asarray(self.rel_error, gap.dtype) * dot(c, lower)
        # The paper's parameters, but for a cell that is n times as wide as its analysis allows.
        beta, cell = 3 * n / gap, gap / (6 * n)
        alpha = 3 * beta * dot(c, state.anchor - lower) + 3 * n
        spread = state.points.std(0)
        octaves = jnp.ceil(jnp.log2(4 + 2 * jnp.max(c * spread) / cell))
        walk = GridWalk(c, state.anchor, lower, alpha, beta, cell, octaves)
        points, inside, best, calls = self._walk(key, task, walk, state)

        cost = dot(c, best)
        is_halved = (cost <= state.start - gap / 2) & (self.rel_error is None)
        is_steady, has_mixed = compare_times(state.earlier_points, points, c)
        is_done = is_halved | has_mixed
        floor = jnp.where(
            has_mixed & ~is_halved, jnp.maximum(state.floor, cost - gap / 2), state.floor
        )
        # A point below the bound refutes it.
        floor = jnp.where(cost <= floor, jnp.maximum(cost - 2 * gap, dot(c, lower)), floor)
        # The next stage's steeper damping would trap a chain that began it outside the set.
        points = jnp.where(is_done, inside, points)
        new = MonotoneState(
            points=points,
            earlier_points=jnp.where(is_done | ~is_steady, points, state.earlier_points),
            anchor=state.anchor,
            best=best,
            start=jnp.where(is_done, cost, state.start),
            floor=floor,
        )
        # Where the set goes on below `lower` and the chains are near, that wall is not the set's.
        probes = jnp.where(jnp.eye(n, dtype=bool), lower - cell / c, state.anchor)
        is_walled = jax.lax.map(task.body.contains, probes) & (best - lower < 4 * spread + cell / c)
        is_valid = jnp.all(c > 0) & jnp.all(task.x0 >= lower)
        is_over = has_mixed & (self.rel_error is not None) | (cell < 4 * jnp.spacing(cost))
        estimate = task.objective(best) - (cost - floor)
        return new, StepReport(
            x=best,
            calls=calls + n,
            estimate=jnp.where(is_valid & ~is_walled.any(), estimate, -jnp.inf),
            stop=jnp.where(is_over | ~is_valid, Stop.NO_PROGRESS, Stop.RUNNING),
        )

    def _walk(
        self, key: Array, task: Task, walk: GridWalk, state: MonotoneState
    ) -> tuple[Array, ...]:
        """The chains' ends and their last points of the body; the cheapest met, and the calls."""
        steps = self.steps
        assert steps is not None

        def run(key: Array, x: Array) -> tuple[Array, ...]:
            def move(turn: Array, chain: tuple) -> tuple:
                x, inside, best, calls = chain
                x, found, is_asked = walk.step(jax.random.fold_in(key, turn), x, task.body)
                best = select(dot(walk.c, found) < dot(walk.c, best), found, best)
                return x, jnp.where(jnp.isnan(found), inside, found), best, calls + is_asked

            start = x, state.best, state.best, jnp.zeros((), x.dtype)
            return jax.lax.fori_loop(0, steps, move, start)

        keys, footprint = jax.random.split(key, len(state.points)), int(task.body.work()) // 8
        points, inside, bests, calls = task.layout.map(run, keys, state.points, footprint=footprint)
        return points, inside, bests[jnp.argmin(dot(bests, walk.c))], calls.sum()

    def _lower(self, x: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(self.lower, x.dtype), x.shape)

    def patience(self, n: int) -> int:
        return 60
