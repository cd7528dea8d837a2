"""The loop that runs every method: rollback, verification, history and stopping."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.barrier.certificate import DualPoint
from jaxrcp.core.pytree import Array, Pytree, select
from jaxrcp.solvers.loop.result import RUNNING, History, Result, Status
from jaxrcp.solvers.loop.solver import Solver, StepReport, Task

# A change below this share of the tolerance is no progress.
_NEGLIGIBLE = 1e-3
# The shares of the tolerance, and of the run's whole gain, that an estimate must come within
# where a proof was expected.
_PROOF_HEADROOM, _SETTLED = 0.1, 1e-2


class StoppingRule(Pytree):
    """When to stop. A search for any point below `enough` also ends once none can exist."""

    tol: Array
    max_iterations: Array
    enough: Array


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
    dual: DualPoint
    iterations: Array
    calls: Array  # a float: an int32 would overflow
    idle: Array
    status: Array
    history: History


def start(solver: Solver, key: Array, task: Task, length: int) -> LoopState:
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
        dual=DualPoint(x, x, zero),
        iterations=count,
        calls=zero,
        idle=count,
        status=jnp.where(usable, RUNNING, Status.NO_INTERIOR).astype(jnp.int32),
        history=History(jnp.full(length, value), jnp.full(length, -jnp.inf, x.dtype)),
    )


def run(
    solver: Solver, task: Task, goal: StoppingRule, progress: LoopState, until: Array
) -> LoopState:
    """Iterate to the end of the run, or until `until` iterations are done."""

    def iterate(progress: LoopState) -> LoopState:
        state, report = solver.step(step_key(progress), task, progress.state)
        return record(solver, task, goal, progress, state, report)

    with jax.default_matmul_precision("highest"):
        return jax.lax.while_loop(
            lambda progress: (progress.status == RUNNING) & (progress.iterations < until),
            iterate,
            progress,
        )


def step_key(progress: LoopState) -> Array:
    key = jax.random.wrap_key_data(progress.key, impl="threefry2x32")
    return jax.random.fold_in(key, progress.iterations)


def record(
    solver: Solver, task: Task, goal: StoppingRule, old: LoopState, state: Any, report: StepReport
) -> LoopState:
    """Take in a step: keep or roll back its state, verify its point, and decide whether to stop."""
    dtype = old.x.dtype
    ok = report.ok & ~_has_nan(state)
    value = task.objective(report.x).astype(dtype)
    better = (value < old.value) & jnp.isfinite(value) & task.body.contains(report.x)
    value = jnp.where(better, value, old.value)
    tighter = report.lower_bound > old.lower_bound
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
    least = _NEGLIGIBLE * goal.tol * _scale(new)
    moved = (old.value - value > least) | (new.lower_bound - old.lower_bound > least)
    moved |= jnp.isfinite(old.estimate) & (value - new.estimate < 0.9 * (old.value - old.estimate))
    slot = old.iterations % len(old.history)
    new = new.replace(
        idle=jnp.where(moved & ok, 0, old.idle + 1),
        history=History(
            old.history.value.at[slot].set(value),
            old.history.lower_bound.at[slot].set(new.lower_bound),
        ),
    )
    return new.replace(status=_verdict(solver, task, goal, new, jnp.asarray(report.status)))


def _scale(progress: LoopState) -> Array:
    """`max(1, |value|)`, with the 1 lowered to the run's own range if the objective is tiny."""
    floor = jnp.maximum(progress.lower_bound, progress.estimate)
    return jnp.maximum(jnp.abs(progress.value), jnp.minimum(1, progress.first_value - floor))


def _verdict(
    solver: Solver, task: Task, goal: StoppingRule, now: LoopState, reported: Array
) -> Array:
    stalled = (now.idle >= solver.patience(len(now.x))) | (reported == Status.STALLED)
    # A run that can go no further is held only to the promise made to users.
    allowed = goal.tol * jnp.where(stalled, jnp.maximum(1, jnp.abs(now.value)), _scale(now))
    estimated = now.value - now.estimate
    converged = estimated <= allowed
    if solver.proves(task):
        # While a proof may still come, an estimate ends the run only if nothing was ever proven,
        # it is well within the tolerance, and it is small beside the way that has been come.
        settled = (estimated <= _PROOF_HEADROOM * allowed) & ~jnp.isfinite(now.lower_bound)
        settled &= estimated <= _SETTLED * (now.first_value - now.value)
        converged &= settled | stalled
    searching = jnp.isfinite(goal.enough)
    outcomes = [
        ((reported != RUNNING) & (reported != Status.STALLED), reported),
        (now.value < goal.enough, Status.CONVERGED),
        (searching & (now.lower_bound > (now.value + goal.enough) / 2), Status.INFEASIBLE),
        (now.value - now.lower_bound <= allowed, Status.OPTIMAL),
        (converged, Status.CONVERGED),
        (stalled, Status.STALLED),
        (now.iterations >= goal.max_iterations, Status.LIMIT),
    ]
    status = jnp.int32(RUNNING)
    for holds, outcome in reversed(outcomes):
        status = jnp.where(holds, jnp.asarray(outcome, jnp.int32), status)
    return status


def _has_nan(tree: Any) -> Array:
    leaves = [leaf for leaf in jax.tree.leaves(tree) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return jnp.array([jnp.isnan(leaf).any() for leaf in leaves], bool).any()


@functools.partial(jax.jit, static_argnames="max_iterations")
def solve(solver: Solver, key: Array, task: Task, tol: Array, max_iterations: int) -> Result:
    """A whole run, in one piece."""
    goal = StoppingRule(jnp.asarray(tol, task.x0.dtype), max_iterations, -jnp.inf)
    end = run(solver, task, goal, start(solver, key, task, max_iterations), max_iterations)
    reached = jnp.arange(max_iterations) < end.iterations
    return Result(
        x=end.x,
        value=jnp.where(end.status == Status.UNBOUNDED, -jnp.inf, end.value),
        lower_bound=end.lower_bound,
        status=end.status,
        iterations=end.iterations,
        oracle_calls=end.calls,
        history=select(reached, end.history, History(end.value, end.lower_bound)),
        ray=end.ray,
    )
