"""Running the stages of a search, and gathering the facts from which `rules.py` picks the next."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, dot, lifted
from jaxrcp.optimize.rules import Outcome, next_stage
from jaxrcp.optimize.stage import Past, Search
from jaxrcp.optimize.verdict import STILL_FALLING
from jaxrcp.presolve.presolved import OutOfTime
from jaxrcp.presolve.recession import descent_ray
from jaxrcp.runtime import Deadline, in_float64
from jaxrcp.solvers.loop import LoopState, Nonlinear, Objective, Stop
from jaxrcp.solvers.loop.artificial_bound import may_bind

_MOST_STAGES = 8
# Iterations between looks for a ray, where the solver moves its own artificial bound.
_RAY_PERIOD = 4
# Those looks stop once the estimated gap is below this fraction of the improvement so far.
_CLOSING_IN = 1e-3
# The fraction of the way back to the start at which another method takes over.
_RETREAT = 1e-3
# The axes of the first rounding along which an estimate is probed.
_PROBE_AXES = 16
# The distances of the probes, in lengths of those axes.
_PROBE_LENGTHS = 4.0 ** np.arange(-12, 50)

Watch = Callable[[Search, LoopState], None]


class Ending(NamedTuple):
    """The last stage and its outcome. `cut_off` says why a further one, if due, was not run."""

    search: Search
    outcome: Outcome
    cut_off: str = ""


def run_stages(
    search: Search, deadline: Deadline, watch: Watch = lambda *_: None, singly: bool = False
) -> Ending:
    """Run `search` to its end. `watch` sees it after each round; with `singly`, each iteration."""
    while True:
        search = _run_stage(search, deadline, watch, singly)
        end = search.run.summary()
        outcome = _outcome(search, end)
        if (stage := next_stage(outcome)) is None:
            return Ending(search, outcome)
        if stage.number == _MOST_STAGES or end.iterations >= search.budget:
            return Ending(search, outcome, STILL_FALLING)
        past = Past(search.history, search.past.calls + float(end.calls), search.best())
        try:
            following = Search.begin(search.problem, deadline, stage, past)
        except OutOfTime as reason:
            deadline.expire()
            return Ending(search, outcome, str(reason))
        anchor = end.x if _is_ray_due(search, end) else search.anchor
        search = dataclasses.replace(following, anchor=anchor)


def _run_stage(search: Search, deadline: Deadline, watch: Watch, singly: bool) -> Search:
    """Until the loop stops, or a ray is found."""
    period = _RAY_PERIOD if search.run.solver.places_own_bound else None
    for now in search.run.rounds(deadline, period, singly) if search.ray is None else ():
        is_closing_in = now.value - now.estimate < _CLOSING_IN * (now.first_value - now.value)
        if period and now.iterations % period == 0 and not is_closing_in:
            search = _seeking_ray(search, now)
        watch(search, now)
        if search.ray is not None:
            break
    return search


def _outcome(search: Search, end: LoopState) -> Outcome:
    stage, task = search.stage, search.task
    has_ended = end.stop in (Stop.GAP_ESTIMATED, Stop.NO_PROGRESS)
    ray = search.ray
    if ray is None and end.stop == Stop.RAY_FOUND:
        ray = _as_ray(search, end.x, end.ray)
    if ray is None and has_ended:
        ray = _seeking_ray(search, end).ray
    is_out_of_cuts = end.stop == Stop.ITERATION_LIMIT and end.iterations < search.budget
    if search.may_hand_over and (end.stop == Stop.NO_PROGRESS or is_out_of_cuts):
        return Outcome(stage, ray, handover_point=end.x + _RETREAT * (task.x0 - end.x))
    if ray is not None or not has_ended:
        return Outcome(stage, ray)

    if (half_space := search.run.half_space) is not None:
        # It moves out by itself, until the Hessian has lost the digits with which to go further.
        # A new start restores them. A second one would gain little.
        is_stuck = end.stop == Stop.NO_PROGRESS and end.lower_bound == -np.inf
        binds = is_stuck and may_bind(1 - half_space.room / half_space.radius)
        return Outcome(stage, is_held_back=bool(binds) and not stage.widenings)

    ball = task.artificial_bound
    binds = ball is not None and may_bind(np.linalg.norm(end.x - task.x0) / ball.radius)
    outcome = Outcome(
        stage,
        is_held_back=bool(binds) and search.refutes(end),
        is_unconfirmed=stage.widenings > 0 and not (search.refutes(end) or search.confirms(end)),
    )
    may_mislead = ball is not None or isinstance(task.objective, Nonlinear)
    if end.stop == Stop.GAP_ESTIMATED and may_mislead and not outcome.is_held_back:
        return _probed(search, end, outcome)
    return outcome


def _probed(search: Search, end: LoopState, outcome: Outcome) -> Outcome:
    """`outcome` with what a look at every scale has found about the estimate."""
    task = search.task
    points, values = in_float64(_probes, task.objective, task.body, end.x, task.x0, task.rounding)
    noise = 16 * np.spacing(abs(float(end.value)))
    if values.min() < end.estimate - noise:
        better = points[values.argmin()]
        length = np.linalg.norm(better - end.x) / np.linalg.norm(task.rounding)
        ray = _as_ray(search, end.x, (better - end.x) / max(1, float(length)))
        return dataclasses.replace(outcome, ray=ray, better_point=better)
    seen = np.append(values[np.isfinite(values)], end.first_value)
    is_level = isinstance(task.objective, Nonlinear) and np.all(np.abs(seen - end.value) <= noise)
    return dataclasses.replace(outcome, is_level=bool(is_level))


def _probes(
    objective: Objective, body: Body, x: Array, start: Array, rounding: Array
) -> tuple[Array, Array]:
    """Points on lines from `x`, nearest first, and their values: infinite outside the body."""
    slope = dot(objective.gradient(x), rounding)
    downhill = jnp.nan_to_num(dot(rounding, -slope / jnp.abs(slope).max()))
    axes = jnp.vstack([downhill, x - start, rounding.T[:_PROBE_AXES]])
    points = (x + _PROBE_LENGTHS[:, None, None] * jnp.vstack([axes, -axes])).reshape(-1, len(x))

    def value(point: Array) -> Array:
        found = objective(point)
        return jnp.where(body.contains(point) & jnp.isfinite(found), found, jnp.inf)

    return points, jax.lax.map(value, points)


def _seeking_ray(search: Search, now: LoopState) -> Search:
    """Try the way from the anchor as a ray, if that is due, and move the anchor on."""
    if not _is_ray_due(search, now):
        return search
    ray = _as_ray(search, now.x, now.x - search.anchor)
    return dataclasses.replace(search, anchor=now.x, ray=ray)


def _is_ray_due(search: Search, now: LoopState) -> bool:
    """Whether no bound is known, and the best point is further from the anchor than the start."""
    step, so_far = now.x - search.anchor, search.anchor - search.problem.presolved.point
    return bool(np.linalg.norm(step) > np.linalg.norm(so_far) and not np.isfinite(now.lower_bound))


def _as_ray(search: Search, y: Array, direction: Array) -> Array | None:
    objective, presolved = search.problem.objective, search.problem.presolved
    direction = lifted(presolved.basis, direction)
    return descent_ray(presolved.source, objective, presolved.lift(y), direction)
