"""Staged grid walks over a set that holds everything above each of its points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.bodies.base.line_search import search_exit
from jaxrcp.core import Array, Pytree, as_array, as_positive, dot, is_traced, static
from jaxrcp.solvers.loop import Linear, Solver, StepReport, Stop, Task
from jaxrcp.solvers.loop.task import ROUGH_TESTS
from jaxrcp.solvers.loop.walking import OpenCount
from jaxrcp.solvers.population.mixing import compare_times
from jaxrcp.walks.exchange import ExchangeWalk, dispersed_stocks
from jaxrcp.walks.grid import GridWalk

# The most missed scenarios, per dimension, for the walk on corners. With more the set is nearly
# convex, and the grid walk crosses it sooner. At n = 10 the two take equally long near 45.
_MOST_MISSES = 32
# The inverse temperature on corners, as a multiple of the paper's beta. At the paper's own, a run
# to 1% can end before the chains have chosen between scenarios that save nearly the same.
_COLDER = 4
# The fewest moves of an iteration on corners, per missed scenario.
_SWEEPS = 20
# The same on an accelerator, per scenario that might be missed, since its loops need a length that
# follows from shapes alone. It equals `_SWEEPS` if a fifth of the scenarios may be missed.
_MOVES_A_SCENARIO = 4
# Chains on corners agree if their mean cost exceeds the best by at most this fraction of the gap.
# The new lower bound is then twice that far below the best.
_AGREEMENT = 0.25
# Moves of each chain without progress, per dimension, before a run on the grid has stalled.
_IDLE_MOVES = 6000
# Iterations without progress before a run on corners has stalled. Cold chains seldom move again.
_IDLE_ON_CORNERS = 3
# The cost of an exchange between corners for each stock, in operations of a product.
_MOVE_WORK = 1000


class MonotoneState(Pytree):
    """The chains at `points`, and the cheapest point `best` that they have met.

    Attributes:
        earlier_points: The chains at the time against which their mixing is measured.
        anchor: The interior point about which the set's gauge is taken.
        start: The cost of `best` when the stage began.
        floor: The paper's L: a lower bound on the cost, with high probability.
    """

    points: Array
    earlier_points: Array
    anchor: Array
    best: Array
    start: Array
    floor: Array


class _Walked(NamedTuple):
    """What the chains did in one iteration.

    Attributes:
        inside: For each chain, a point of the body at or near its end.
        is_steady: Whether their law is still that of `earlier_points`.
        has_mixed: Whether they have seen enough of the stage's density to raise the bound.
        idle: The iterations without progress that this one counts as, if it has made none.
    """

    points: Array
    inside: Array
    best: Array
    calls: Array
    is_steady: Array
    has_mixed: Array
    idle: Array


class Monotone(Solver):
    """The method of Kannan, Mount and Tayur (1994), for positive costs over an up-monotone set.

    The set lies in the positive orthant and needs only membership. With T a third of the gap, a
    stage walks a grid on a density whose mean cost is within T of the least. Either it finds a
    point that halves the gap, or its chains mix without finding one, and the lower bound rises.
    The grid and the walks are far coarser and shorter than the proof needs (see
    `theory.monotone_walk_length`), so that bound is an estimate.

    A `ChanceConstraint` that may miss at most `32 n` scenarios is far from convex. There
    Algorithms A and C walk from corner to corner of the set, by exchanging one missed scenario for
    another, and the bound rises when independent chains agree on the cost. If they do not agree to
    within `tol`, the run ends as `STALLED`, with the cheapest corner that it has met.

    Args:
        lower: Known lower bounds on the coordinates, (n,) or one for all. Without them this is
            the paper's Algorithm A, and with them Algorithm C.
        rel_error: With positive `lower`, run Algorithm B instead: a single stage, which aims at a
            gap of `rel_error` times the cost of `lower`. Pass a `tol` that is no smaller.
        chains: By default 64 on a CPU and up to 4,096 on each accelerator.
        steps: Moves of each chain in an iteration; by default `100 n` up to 1,000, and at
            least `10 n`. On corners there are at least 20 for each missed scenario, or on an
            accelerator 4 for each that might be. A stage takes as many iterations as it needs.

    >>> from jaxrcp import Oracle, minimize
    >>> hyperbola = Oracle(lambda x: (x.prod() >= 1) & (x[0] > 0), [5, 5], 100)
    >>> round(minimize([1, 4], hyperbola, method=Monotone(), tol=1e-3).value, 2)
    4.0
    """

    name = "monotone"

    lower: Any = None
    rel_error: Any = None
    chains: OpenCount = static(default=None)
    steps: OpenCount = static(default=None)

    places_own_bound = needs_coordinates = True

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
        return self.replace(lower=lower, chains=chains, steps=self.steps or _default_steps(n))

    def step_work(self, task: Task) -> float:
        return self.chains * self.steps * _MOVE_WORK * len(task.x0)

    def step_tests(self, task: Task) -> tuple[Body, float] | None:
        is_on_corners = self._by_walk(task, lambda: False, lambda *_: True)
        return None if is_on_corners else (task.body, self.chains * self.steps)

    def init(self, key: Array, task: Task) -> MonotoneState:
        x, c = task.x0, task.objective.gradient(task.x0)
        # The paper's anchor lies above every optimum. Stop short of it if the set is bounded above.
        towards, two = 2 * dot(c, x) / c - x, jnp.full((), 2, x.dtype)
        reach = search_exit(lambda t: task.body.contains(x + t * towards), two, ROUGH_TESTS)
        points = jnp.tile(x, (self.chains, 1))
        anchor, floor = x + reach / 2 * towards, dot(c, self._lower(x))
        state = MonotoneState(points, points, anchor, x, dot(c, x), floor)

        def on_corners(needs: Array, misses: Array) -> MonotoneState:
            # The first temperature must be of the order of what dropping a scenario saves, or the
            # chains would take one greedy path, and their agreement would mean nothing.
            saving = dot(c, needs.max(1) - needs.mean(1)) / jnp.maximum(misses, 1)
            return state.replace(
                points=dispersed_stocks(c, needs, misses, len(points)),
                floor=jnp.minimum(floor, state.start - _COLDER * len(c) * saving),
            )

        return self._by_walk(task, lambda: state, on_corners)

    def step(
        self, key: Array, task: Task, state: MonotoneState
    ) -> tuple[MonotoneState, StepReport]:
        c, lower = task.objective.gradient(task.x0), self._lower(task.x0)
        n, gap = len(c), state.start - state.floor
        if self.rel_error is not None:
            gap = 2 * jnp.asarray(self.rel_error, gap.dtype) * dot(c, lower)
        # The paper's parameters, but for a cell that is n times as wide as its analysis allows.
        beta, cell = 3 * n / gap, gap / (6 * n)
        spread, keys = state.points.std(0), jax.random.split(key, len(state.points))
        alpha = 3 * beta * dot(c, state.anchor - lower) + 3 * n

        def on_grid() -> _Walked:
            walk = GridWalk(c, state.anchor, lower, alpha, beta, cell, spread)
            return self._walk_grid(keys, task, walk, state)

        def on_corners(needs: Array, misses: Array) -> _Walked:
            walk = ExchangeWalk.of(c, _COLDER * beta, needs, misses, task.layout.accelerated)
            return self._walk_corners(keys, task, walk, state)

        walked = self._by_walk(task, on_grid, on_corners)
        points, inside, best, calls, is_steady, has_mixed, idle = walked

        cost = dot(c, best)
        is_halved = (cost <= state.start - gap / 2) & (self.rel_error is None)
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
        # If the set extends below `lower` and the chains are near it, `lower` may hide the optimum.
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
            counts_as=idle,
        )

    def _by_walk(
        self, task: Task, on_grid: Callable[[], Any], on_corners: Callable[[Array, Array], Any]
    ) -> Any:
        """`on_corners(needs, misses)` for a body of scenarios with few misses, else `on_grid()`."""
        # Algorithm B has one cold stage, in which chains on corners would only be greedy.
        if self.rel_error is not None or (scenarios := task.body.as_scenarios()) is None:
            return on_grid()
        needs, misses = scenarios
        needs, most = jnp.maximum(needs, self._lower(task.x0)[:, None]), _MOST_MISSES * len(needs)
        if needs.shape[1] <= most:  # known from the shapes, so that the grid need not be compiled
            return on_corners(needs, misses)
        return jax.lax.cond(misses <= most, lambda: on_corners(needs, misses), on_grid)

    def _walk_grid(self, keys: Array, task: Task, walk: GridWalk, state: MonotoneState) -> _Walked:
        points, inside, bests, calls = _each_chain(
            task, lambda key, x: walk.run(key, x, task.body, state.best, self.steps), keys, state
        )
        is_steady, has_mixed = compare_times(state.earlier_points, points, walk.c)
        best = _cheapest(bests, walk.c)
        return _Walked(points, inside, best, calls.sum(), is_steady, has_mixed, jnp.int32(1))

    def _walk_corners(
        self, keys: Array, task: Task, walk: ExchangeWalk, state: MonotoneState
    ) -> _Walked:
        """Cold chains stay at separate corners, so they are judged by how their costs agree."""
        scenarios, n = walk.order.shape
        steps: Array | int = jnp.maximum(self.steps, _SWEEPS * walk.misses)
        if walk.accelerated:
            steps = max(self.steps, _MOVES_A_SCENARIO * min(scenarios, _MOST_MISSES * n))
        points, bests = _each_chain(task, lambda key, x: walk.run(key, x, steps), keys, state)
        best = _cheapest(jnp.vstack([state.best, bests]), walk.c)
        agree = dot(points - best, walk.c).mean() <= _AGREEMENT * (state.start - state.floor)
        calls = len(points) * jnp.asarray(steps, best.dtype)
        idle = jnp.int32(self.patience(n) // _IDLE_ON_CORNERS + 1)
        return _Walked(points, points, best, calls, agree, agree, idle)

    def _lower(self, x: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(self.lower, x.dtype), x.shape)

    def patience(self, n: int) -> int:
        return _IDLE_MOVES * n // _default_steps(n)


def _default_steps(n: int) -> int:
    """About 10 n moves mix a smooth set. Below n = 100 moves are cheap, so it takes more."""
    return max(10 * n, min(100 * n, 1000))


def _each_chain(task: Task, run: Callable, keys: Array, state: MonotoneState) -> Any:
    return task.layout.map(run, keys, state.points, footprint=int(task.body.work()) // 8)


def _cheapest(points: Array, c: Array) -> Array:
    return points[jnp.argmin(dot(points, c))]
