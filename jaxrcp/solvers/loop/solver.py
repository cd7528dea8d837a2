"""What a method defines, and the loop that runs it: rollback, history and stopping."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.barrier import CompactDual
from jaxrcp.bodies import Body, as_body
from jaxrcp.core import (
    Array,
    ArrayLike,
    Key,
    Pytree,
    Scalar,
    as_count,
    as_key,
    as_positive,
    as_start,
    cast,
    key_from_words,
    select,
)
from jaxrcp.core.transforms import hoisted, on_each_shard, without_derivative
from jaxrcp.runtime import DeviceLayout
from jaxrcp.solvers.loop.derivatives import NO_DERIVATIVE, with_derivatives
from jaxrcp.solvers.loop.objective import Linear, as_objective
from jaxrcp.solvers.loop.result import History, Result, Stop
from jaxrcp.solvers.loop.task import StepReport, Task

# A change below this fraction of the tolerance is no progress.
_NEGLIGIBLE = 1e-3
# The fraction of the tolerance that an estimated gap must reach where a proof was expected. It also
# holds for a function, whose slope may understate the gap if it is only quasi-convex.
_HEADROOM = 0.1
# Where a proof was expected, the gap must also be below this fraction of the run's improvement.
_SETTLED = 1e-2


class Solver(Pytree):
    """A method of minimising over a body. Its fields are its settings.

    A method of your own defines `init` and `step`, and then runs in `minimize` and by its own
    `solve`. The loop checks each point, keeps the best, and decides when to stop. Both methods get
    a `task`, whose `objective(x)`, `objective.gradient(x)`, `body` and interior point `x0` are the
    problem. `task.region` is the body, within a ball if it may be unbounded.
    """

    # The name by which users choose the method, and checkpoints record it.
    name: ClassVar[str] = "custom"
    # Whether the method copes with an unbounded set by itself, and so needs no ball about it.
    places_own_bound: ClassVar[bool] = False
    # Whether it needs the user's own coordinates, as a method for the positive orthant does.
    needs_coordinates: ClassVar[bool] = False
    # Whether its step sends its walks through `DeviceLayout.offload`, so that a TPU can take them.
    offloads_walks: ClassVar[bool] = False

    def solve(
        self,
        key: Key,
        c: Float[ArrayLike, " n"] | Callable[[Array], Scalar],
        body: Body,
        x0: Float[ArrayLike, " n"],
        *,
        tol: Scalar | None = None,
        max_iterations: int | None = None,
    ) -> Result:
        """Minimise `c.x`, or the function `c`, over `body` from its interior point `x0`.

        This is pure: it works under `jit`, `vmap` and `shard_map`, in the dtype of `x0`. It does
        none of the presolve of `minimize`, so the body must have no equalities and hold no
        line. A start that is not inside gives `NO_INTERIOR`. `tol` is 1e-7 in float64 and 1e-4
        in float32 by default.

        For a linear objective and a body with a barrier, `value` and `x` can be differentiated by
        `c` and by the body's data. A derivative that does not exist is NaN.

        >>> from jaxrcp import Ball, InteriorPoint
        >>> def value(radius):
        ...     return InteriorPoint().solve(0, [3, 4], Ball([0, 0], radius), [0, 0]).value
        >>> round(float(jax.grad(value)(2.0)), 2)
        -5.0
        """
        body = as_body(body, jnp.asarray(x0).size)
        x0 = as_start(x0, body.dim)
        task = Task(as_objective(c, len(x0)), body, x0, jnp.eye(len(x0)), None, DeviceLayout.on())
        task = cast(jax.tree.map(jnp.asarray, task), x0.dtype)
        solver = self.configure(task)
        if max_iterations is None:
            max_iterations = solver.iteration_limit(len(x0))
        if tol is None:
            tol = 1e-7 if x0.dtype == jnp.float64 else 1e-4
        tol, max_iterations = as_positive(tol, "tol"), as_count(max_iterations, "max_iterations")
        run = functools.partial(_solve, max_iterations=max_iterations)
        call, arrays = hoisted(lambda: on_each_shard(run, solver, as_key(key), task, tol))
        if not (task.has_barrier and isinstance(task.objective, Linear)):
            return call(without_derivative(arrays, NO_DERIVATIVE))
        result = call(jax.lax.stop_gradient(arrays))
        return with_derivatives(result, task.objective.c, task.body, x0) if arrays else result

    def _check_counts(self, **least: int) -> None:
        """Each named setting must be left open, or be an integer of at least its given value."""
        for name, floor in least.items():
            if getattr(self, name) is not None:
                self._set(**{name: as_count(getattr(self, name), name, floor)})

    def configure(self, task: Task) -> "Solver":
        """The solver to run, with open settings chosen; `ValueError` if it cannot take the task.

        Only the task's shapes and capabilities may be used: its numbers can be traced.
        """
        return self

    def init(self, key: Array, task: Task) -> Any:
        """The method's state before its first step: any pytree of arrays."""
        raise NotImplementedError(f"{type(self).__name__} must define init")

    def step(self, key: Array, task: Task, state: Any) -> tuple[Any, StepReport]:
        """One cut, phase or stage: the next state, and a `report`. NaN in the state undoes it."""
        raise NotImplementedError(f"{type(self).__name__} must define step")

    @staticmethod
    def report(
        x: Array, calls: Scalar = 1, lower_bound: Scalar = -np.inf, estimate: Scalar = -np.inf
    ) -> StepReport:
        """What a step has found: the candidate `x`, and the oracle `calls` that it took.

        `lower_bound` must be proven, and `estimate` is one that is only likely. The run ends once
        either is within the tolerance of the best value, or after 30 steps without progress.
        """
        return StepReport(x, calls, lower_bound, estimate)

    def back_off(self, state: Any) -> Any:
        """The state from which to try again, with a new key, after a step from it has failed."""
        return state

    def proves(self, task: Task) -> bool:
        """Whether a proven bound can be expected, so that an estimate should not end the run."""
        return False

    def work(self, task: Task) -> float:
        """Roughly the operations of a whole run, once configured; infinite if that is unknown."""
        return float("inf")

    def step_work(self, task: Task) -> float:
        """The operations that one iteration takes at least, once configured."""
        return 0

    def step_tests(self, task: Task) -> tuple[Body, float] | None:
        """A body whose cost is unknown, and the most membership tests of it in one iteration."""
        return None

    def iteration_limit(self, n: int) -> int:
        """The default for `max_iterations`."""
        return 1000 + 100 * n

    def patience(self, n: int) -> int:
        """Iterations without progress in the value or either bound before the run has stalled."""
        return 30


class StoppingRule(Pytree):
    """When to stop. A search for any point below `enough` also ends once none can exist."""

    tol: Scalar
    max_iterations: Scalar
    enough: Scalar


class LoopState(Pytree):
    """The whole state of a run. `history` is a ring: iteration `i` writes entry `i % length`."""

    key: Array  # as raw words, so that it can be saved
    state: Any
    x: Array
    value: Array
    first_value: Array
    lower_bound: Array
    estimate: Array
    ray: Array
    dual: CompactDual
    iterations: Array
    calls: Array  # a float: an int32 would overflow
    idle: Array
    stop: Array
    history: History


def start_loop(solver: Solver, key: Array, task: Task, length: int) -> LoopState:
    """The state before the first iteration, with room for `length` entries of history."""
    init_key, key = jax.random.split(key)
    x, zero, count = task.x0, jnp.zeros((), task.x0.dtype), jnp.zeros((), jnp.int32)
    with jax.default_matmul_precision("highest"):
        value = task.objective(x).astype(x.dtype)
        usable = task.body.contains(x) & jnp.isfinite(value)
        state = solver.init(init_key, task)
    value = jnp.where(usable, value, jnp.inf)
    return LoopState(
        key=jax.random.bits(key, (2,), jnp.uint32),
        # Weakly typed numbers would change type in the first step, and so recompile the second.
        state=jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), state),
        x=x,
        value=value,
        first_value=value,
        lower_bound=zero - jnp.inf,
        estimate=zero - jnp.inf,
        ray=jnp.zeros_like(x),
        dual=CompactDual.unset(x),
        iterations=count,
        calls=zero,
        idle=count,
        stop=jnp.where(usable, Stop.RUNNING, Stop.START_OUTSIDE).astype(jnp.int32),
        history=jax.tree.map(
            lambda first: jnp.full(length, first, x.dtype),
            History(value, zero - jnp.inf, oracle_calls=zero),
        ),
    )


def run_loop(
    solver: Solver, task: Task, rule: StoppingRule, progress: LoopState, until: Scalar
) -> LoopState:
    """Iterate to the end of the run, or until `until` iterations are done."""

    def iterate(progress: LoopState) -> LoopState:
        state, report = solver.step(step_key(progress), task, progress.state)
        return record_step(solver, task, rule, progress, state, report)

    with jax.default_matmul_precision("highest"):
        return jax.lax.while_loop(
            lambda progress: (progress.stop == Stop.RUNNING) & (progress.iterations < until),
            iterate,
            progress,
        )


def step_key(progress: LoopState) -> Array:
    key = key_from_words(progress.key)
    return jax.random.fold_in(key, progress.iterations)


def record_step(
    solver: Solver, task: Task, rule: StoppingRule, old: LoopState, state: Any, report: StepReport
) -> LoopState:
    """Take in a step: keep or roll back its state, verify its point, and decide whether to stop."""
    dtype = old.x.dtype
    ok = report.ok & ~_has_nan(state)
    value = task.objective(report.x).astype(dtype)
    better = (value < old.value) & jnp.isfinite(value) & task.body.contains(report.x)
    value = jnp.where(better, value, old.value)
    # A bound above a value that was reached is refuted, be it new or old.
    old = old.replace(lower_bound=jnp.where(old.lower_bound <= value, old.lower_bound, -jnp.inf))
    tighter = (report.lower_bound > old.lower_bound) & (report.lower_bound <= value)
    fresher = tighter | (ok & ~jnp.isfinite(old.lower_bound) & jnp.isfinite(report.estimate))
    # An estimate is replaced, not accumulated, and lapses once the value has passed it.
    estimate = jnp.where(ok & jnp.isfinite(report.estimate), report.estimate, old.estimate)
    new = old.replace(
        state=select(ok, state, solver.back_off(old.state)),
        x=jnp.where(better, report.x, old.x),
        value=value,
        lower_bound=jnp.where(tighter, report.lower_bound, old.lower_bound).astype(dtype),
        estimate=jnp.where(estimate <= value, estimate, -jnp.inf).astype(dtype),
        ray=old.ray if report.ray is None else report.ray,
        dual=old.dual if report.dual is None else select(fresher, report.dual, old.dual),
        iterations=old.iterations + 1,
        calls=old.calls + jnp.asarray(report.calls + 1, dtype),
    )
    least = _NEGLIGIBLE * rule.tol * _scale(new)
    moved = (old.value - value > least) | (new.lower_bound - old.lower_bound > least)
    moved |= jnp.isfinite(old.estimate) & (value - new.estimate < 0.9 * (old.value - old.estimate))
    slot = old.iterations % len(old.history)
    new = new.replace(
        idle=jnp.where(moved & ok, 0, old.idle + jnp.int32(report.counts_as)),
        history=jax.tree.map(
            lambda ring, entry: jnp.asarray(ring).at[slot].set(entry), old.history, _entry(new)
        ),
    )
    return new.replace(stop=_stopping_test(solver, task, rule, new, jnp.asarray(report.stop)))


def _entry(progress: LoopState) -> History:
    """What the history keeps of this state. The times are the host's to add."""
    return History(progress.value, progress.lower_bound, oracle_calls=progress.calls)


def _scale(progress: LoopState) -> Array:
    """`max(1, |value|)`, with the 1 lowered to the run's own range if the objective is tiny."""
    floor = jnp.maximum(progress.lower_bound, progress.estimate)
    return jnp.maximum(jnp.abs(progress.value), jnp.minimum(1, progress.first_value - floor))


def _stopping_test(
    solver: Solver, task: Task, rule: StoppingRule, now: LoopState, reported: Array
) -> Array:
    stalled = (now.idle >= solver.patience(len(now.x))) | (reported == Stop.NO_PROGRESS)
    # A run that can go no further is held only to the promise made to users.
    allowed = rule.tol * jnp.where(stalled, jnp.maximum(1, jnp.abs(now.value)), _scale(now))
    estimated = now.value - now.estimate
    converged = estimated <= allowed
    if not isinstance(task.objective, Linear):
        converged &= (estimated <= _HEADROOM * allowed) | stalled
    if solver.proves(task):
        # While a proof may still come, an estimate ends the run only if nothing was ever proven,
        # it is well within the tolerance, and it is small beside the way that has been come.
        settled = (estimated <= _HEADROOM * allowed) & ~jnp.isfinite(now.lower_bound)
        settled &= estimated <= _SETTLED * (now.first_value - now.value)
        converged &= settled | stalled
    searching = jnp.isfinite(rule.enough)
    outcomes = [
        ((reported != Stop.RUNNING) & (reported != Stop.NO_PROGRESS), reported),
        (now.value < rule.enough, Stop.POINT_FOUND),
        (searching & (now.lower_bound > (now.value + rule.enough) / 2), Stop.NOTHING_TO_FIND),
        (now.value - now.lower_bound <= allowed, Stop.GAP_PROVEN),
        (converged, Stop.GAP_ESTIMATED),
        (stalled, Stop.NO_PROGRESS),
        (now.iterations >= rule.max_iterations, Stop.ITERATION_LIMIT),
    ]
    stop = jnp.int32(Stop.RUNNING)
    for holds, outcome in reversed(outcomes):
        stop = jnp.where(holds, jnp.asarray(outcome, jnp.int32), stop)
    return stop


def _has_nan(tree: Any) -> Array:
    leaves = [leaf for leaf in jax.tree.leaves(tree) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return jnp.array([jnp.isnan(leaf).any() for leaf in leaves], bool).any()


@functools.partial(jax.jit, static_argnames="max_iterations")
def _solve(solver: Solver, key: Array, task: Task, tol: Array, max_iterations: int) -> Result:
    """A whole run, in one piece."""
    rule = StoppingRule(jnp.asarray(tol, task.x0.dtype), max_iterations, -jnp.inf)
    start = start_loop(solver, key, task, max_iterations)
    end = run_loop(solver, task, rule, start, max_iterations)
    reached = jnp.arange(max_iterations) < end.iterations
    # Under a transformation the numbers are arrays.
    return Result._from_fields(
        x=end.x,
        value=jnp.where(end.stop == Stop.RAY_FOUND, -jnp.inf, end.value),
        lower_bound=end.lower_bound,
        status=end.stop,
        iterations=end.iterations,
        oracle_calls=end.calls,
        history=select(reached, end.history, _entry(end)),
        ray=end.ray,
        method=solver.name,
    )
