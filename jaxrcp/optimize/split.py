"""One iteration across two devices, for accelerators without float64.

The frame, the bound and the bookkeeping run on the host. The accelerator gets the rounded set in
float32, walks it, and sends back one vector.
"""

from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp

from jaxrcp.core.pytree import Array, cast
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.centroid.centring import CentringProblem
from jaxrcp.solvers.loop import StepReport, Task
from jaxrcp.solvers.loop import iteration as loop


@runtime_checkable
class Staged(Protocol):
    """A solver whose step is `finish(plan, centre(course))`, where `centre` needs no float64."""

    def plan(self, task: Task, state: Any, low_precision: bool) -> tuple[Any, CentringProblem]: ...

    def centre(self, key: Array, course: CentringProblem, fleet: DeviceLayout) -> Array: ...

    def finish(self, task: Task, plan: Any, centre: Array) -> tuple[Any, StepReport]: ...


def iterate(
    solver: Any, task: Task, goal: loop.StoppingRule, progress: loop.LoopState
) -> loop.LoopState:
    """`task` and `progress` are on the host, and stay there."""
    key, plan, course = _plan(solver, task, progress)
    with jax.enable_x64(False):
        centre = _centre(solver, *task.fleet.place(jax.device_get((key, course))), task.fleet)
    return _finish(solver, task, goal, progress, plan, jax.device_get(centre))


@jax.jit
def _plan(
    solver: Staged, task: Task, progress: loop.LoopState
) -> tuple[Array, Any, CentringProblem]:
    plan, course = solver.plan(task, progress.state, low_precision=True)
    return jax.random.key_data(loop.step_key(progress)), plan, cast(course, jnp.float32)


@jax.jit
def _centre(solver: Staged, words: Array, course: CentringProblem, fleet: DeviceLayout) -> Array:
    return solver.centre(jax.random.wrap_key_data(words, impl="threefry2x32"), course, fleet)


@jax.jit
def _finish(
    solver: Any,
    task: Task,
    goal: loop.StoppingRule,
    progress: loop.LoopState,
    plan: Any,
    centre: Array,
) -> loop.LoopState:
    return loop.record(solver, task, goal, progress, *solver.finish(task, plan, centre))
