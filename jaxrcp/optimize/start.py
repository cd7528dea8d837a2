"""Setting a prepared problem before a solver: its first rounding and its fence."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.hessian import Barrier
from jaxrcp.bodies import Ball, Body
from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array
from jaxrcp.optimize.methods import choose
from jaxrcp.presolve import probes
from jaxrcp.runtime.compiling import in_float64
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.loop import Objective, Solver, Task

# The first fence stands this many times the body's apparent size away.
_FENCE_DISTANCE = 100.0
# Each turn of the barrier's rounding mends a factor of about 1e7 in width.
_ROUNDINGS = 4
# A slack below this share of its terms, with each variable taken as at least 1, is near a wall.
_NEAR = 1e-4
_CLEARING_STEPS = 8


def make_task(
    solver: Solver | None, objective: Objective, body: Body, x0: np.ndarray, fleet: DeviceLayout
) -> tuple[Solver, Task]:
    """The configured solver, which is chosen here if it is `None`, and its task."""
    task = Task(objective, body, x0, np.eye(len(x0)), None, fleet)
    solver = choose(task) if solver is None else solver
    if task.has_barrier and not solver.needs_coordinates and _hugs_a_wall(body, x0):
        x0, frame = in_float64(_step_clear, body, x0)
        if np.isfinite(x0).all() and np.isfinite(frame).all() and body.contains(x0):
            task = task.replace(x0=x0, frame=frame)
    if (configured := solver.configure(task)).fences_itself:
        return configured, task
    frame, extent = in_float64(_survey, body, task.x0)
    fence = None if body.outer_ball() is not None else Ball(task.x0, _FENCE_DISTANCE * extent)
    task = task.replace(frame=frame, fence=fence)
    return solver.configure(task), task


def _hugs_a_wall(body: Body, x: np.ndarray) -> bool:
    size = np.maximum(np.abs(x), 1)
    return not all(
        probes.in_cone(part, np.asarray(part.slack(x)), _NEAR * probes.magnitude(part, size))
        for part in body.parts
        if probes.is_conic(part)
    )


def _step_clear(body: Body, start: Array) -> tuple[Array, Array]:
    """A point near `start` but away from the walls, and the frame on the way there.

    Scales are judged from the start. Next to a wall the set looks tiny, and a walk or a fence
    would take it for that.
    """
    nearby = body & Ball._from_fields(center=start, radius=jnp.maximum(1, jnp.linalg.norm(start)))

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, frame = state
        barrier = Barrier.at(nearby, x, frame)
        gradient = barrier.adjoint(barrier.identity)
        inward = -barrier.solve(gradient)
        t = barrier.reach(inward) / 3
        # Newton's own step only doubles the distance from a wall, so it is kept for the end.
        t = jnp.where(-dot(gradient, inward) > 0.5, t, jnp.minimum(t, 1))
        return x + jnp.where(jnp.isfinite(t), t, 0) * dot(frame, inward), dot(frame, barrier.root)

    return jax.lax.fori_loop(0, _CLEARING_STEPS, step, (start, jnp.eye(len(start))))


def _survey(body: Body, x: Array) -> tuple[Array, Array]:
    """A first frame at `x`, and the length of the body's longest finite chord along its axes."""
    frame = jnp.eye(len(x))
    if "barrier" in body.capabilities:
        frame = jax.lax.fori_loop(
            0, _ROUNDINGS, lambda _, frame: dot(frame, Barrier.at(body, x, frame).root), frame
        )
    low, high = jax.lax.map(lambda axis: body.chord(x, axis), frame.T, batch_size=min(len(x), 16))
    ends = jnp.abs(jnp.stack([low, high])) * jnp.linalg.norm(frame, axis=0)
    length = jnp.where(jnp.isfinite(ends), ends, 0).sum(0)
    extent = jnp.where(length.max() > 0, length.max(), 1)
    extent = jnp.where(jnp.isfinite(ends).all(), extent, jnp.maximum(extent, 1))
    length = jnp.where(length > 0, length, extent)
    return frame * length / (2 * jnp.linalg.norm(frame, axis=0)), extent
