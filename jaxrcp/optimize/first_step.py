"""Whether a solver's first iteration fits the time limit. Later ones are judged by its pace."""

import functools
import math
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.bodies.lmi.base import is_structured
from jaxrcp.core import Array, dot
from jaxrcp.runtime import Deadline, DeviceLayout, compiled, footprint_of
from jaxrcp.runtime.compiling import host_device
from jaxrcp.solvers.loop import Solver, Task

# Membership tests for each variable that the first rounding takes, if it must search for chords.
_ROUNDING_TESTS = 100
# Tests are timed for at least this long, in seconds, so that the dispatch does not count.
_TIMING = 0.005
# Work of fewer seconds is begun whatever the limit.
_SHORT = 1.0
# Fewer operations take under a second anywhere, so the device's speed is not measured for them.
_TRIFLING = 2e10
# A solver's operations run at no more than this fraction of a large product's speed, by precision.
_SHARE_OF_PEAK = {"float32": 1 / 6, "float64": 1 / 3}


def would_overrun(solver: Solver, task: Task, deadline: Deadline) -> bool:
    """Linear algebra is counted in operations. A user's function can only be timed."""
    mesh = task.layout.mesh
    if deadline.remaining == math.inf or (mesh is not None and mesh.is_multi_process):
        return False  # several processes would not agree, and so they always try
    solver, seconds = solver.configure(task), 0.0
    if (work := solver.step_work(task)) > _TRIFLING:
        seconds += work / _rate(solver, task)
    if (tested := solver.step_tests(task)) is not None:
        body, count = tested
        if not solver.places_own_bound:
            count += len(task.x0) * (2 if "chord" in task.body.capabilities else _ROUNDING_TESTS)
        seconds += count * _seconds_a_test(body, task)
    return seconds > max(_SHORT, deadline.remaining)


def _rate(solver: Solver, task: Task) -> float:
    """The most operations a second that the solver can reach on the task's devices."""
    # Only a body that a barrier has rounded is walked in float32.
    is_coarse = solver.offloads_walks and not is_structured(task.body)
    dtype, layout = getattr(solver, "precision", "float32") if is_coarse else "float64", task.layout
    if dtype == "float64" and not layout.has_float64:
        layout = DeviceLayout.on([host_device()])
    return _SHARE_OF_PEAK[dtype] * layout.size * _peak_rate(layout.first, dtype)


@functools.cache
@jax.enable_x64(True)
def _peak_rate(device: Any, dtype: str) -> float:
    """The operations a second of a large product. Consumer cards are far slower in float64."""
    n = 1024 if device.platform == "cpu" else 4096 if dtype == "float32" else 2048
    matrix, product = jax.device_put(np.ones((n, n), dtype), device), jax.jit(dot)

    def seconds() -> float:
        began = time.perf_counter()
        product(matrix, matrix).block_until_ready()
        return time.perf_counter() - began

    return 2 * n**3 / min(seconds() for _ in range(3))


def _seconds_a_test(body: Body, task: Task) -> float:
    layout = task.layout if task.layout.has_float64 else DeviceLayout()
    points = np.tile(task.x0, (layout.round_up(task.default_chains(on_cpu=4)), 1))
    body, points = layout.place((body, points))
    run, turns = compiled(_tested, not layout.accelerated, False), 1
    run(body, points, layout, np.int32(0)).block_until_ready()
    while True:
        began = time.perf_counter()
        run(body, points, layout, np.int32(turns)).block_until_ready()
        if (seconds := time.perf_counter() - began) >= _TIMING or turns > 2**20:
            return seconds / (turns * len(points))
        turns *= 4


def _tested(body: Body, points: Array, layout: DeviceLayout, turns: Array) -> Array:
    def test(_: Array, x: Array) -> Array:
        # The point depends on the answer, so that the compiler cannot lift the test from the loop.
        return jnp.where(body.contains(x), x, -x)

    footprint = footprint_of(body.slack, points[0])
    return layout.map(lambda x: jax.lax.fori_loop(0, turns, test, x), points, footprint=footprint)
