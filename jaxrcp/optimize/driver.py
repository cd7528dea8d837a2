"""The solver's own loop, stopped now and then so that the host can look at it."""

import time
from collections.abc import Iterator

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxrcp.core.pytree import Array
from jaxrcp.runtime.compiling import compiled, host_device
from jaxrcp.runtime.deadline import Deadline
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.loop import LoopState, Solver, Stop, StoppingRule, Task
from jaxrcp.solvers.loop.solver import record_step, run_loop, start_loop, step_key

# The ring of history on the device, and so the most iterations in a round.
HISTORY = 512
# Short enough for a lively progress bar and a prompt Ctrl-C; long enough to hide the dispatch.
_ROUND_SECONDS = 0.2
# A run of fewer operations takes a fraction of a second, even if compiled in haste.
_BRIEF_WORK = 5e8


def _start(solver: Solver, words: Array, task: Task) -> LoopState:
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    return _everywhere(task, start_loop(solver, key, task, HISTORY))


def _run(
    solver: Solver, task: Task, goal: StoppingRule, progress: LoopState, until: Array
) -> LoopState:
    return _everywhere(task, run_loop(solver, task, goal, progress, until))


def _step_on_host(solver: Solver, task: Task, goal: StoppingRule, progress: LoopState) -> LoopState:
    """For devices without float64. The step is not compiled whole, so that it can `offload`."""
    state, report = solver.step(step_key(progress), task, progress.state)
    return compiled(record_step, True, False)(solver, task, goal, progress, state, report)


def _everywhere(task: Task, progress: LoopState) -> LoopState:
    """Between rounds every device holds the whole state, so every host can read and save it."""
    if task.fleet.mesh is None or not task.fleet.has_float64:
        return progress
    return jax.lax.with_sharding_constraint(
        progress, NamedSharding(task.fleet.mesh, PartitionSpec())
    )


class Run:
    """A solver at work on a task. `progress` is its whole state, and `history` its past."""

    def __init__(self, solver: Solver, task: Task, goal: StoppingRule, key: Array) -> None:
        self.solver, self.goal = solver, goal
        self.is_split = not task.fleet.has_float64 and solver.offloads_walks
        # The devices that hold the loop's state. Without float64 it is the host alone.
        self.home = (
            task.fleet
            if task.fleet.has_float64
            else DeviceLayout.on([host_device()]).replace(mesh=None)
        )
        self.task = self.home.place(task if self.is_split else task.replace(fleet=self.home))
        words = self.home.place(np.asarray(jax.random.bits(key, (2,), np.uint32)))
        on_cpu = self.home.first is None or self.home.first.platform == "cpu"
        brief = solver.work(task) < _BRIEF_WORK
        self.advance = compiled(_run, on_cpu, brief)
        self.progress = compiled(_start, on_cpu, brief or solver.fences_itself)(
            solver, words, self.task
        )
        self.history: list[np.ndarray] = [np.zeros((2, 0))]

    def resume(self, progress: LoopState) -> None:
        """Go on from a saved state. One that met an earlier limit on iterations runs again."""
        if progress.stop == Stop.ITERATION_LIMIT:
            progress = progress.replace(stop=np.int32(Stop.RUNNING))
        self.progress = self.home.place(progress)

    def summary(self) -> LoopState:
        """The progress on the host, without the solver's own state."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[()], self.progress.replace(state=None))

    def finish(self, watch: Deadline) -> LoopState:
        """The summary once the run has ended, or `watch` has stopped it."""
        for _ in self.rounds(watch):
            pass
        return self.summary()

    def rounds(self, watch: Deadline, period: int | None = None) -> Iterator[LoopState]:
        """Yield the summary after each round, until the run ends or `watch` says to stop.

        A round ends at every multiple of `period` iterations. Where else it ends depends on the
        clock, and has no effect on the result.
        """
        length, period = 1, period or HISTORY
        while int(self.progress.stop) == Stop.RUNNING:
            if int(self.progress.iterations) >= self.goal.max_iterations:
                return
            length, stop = self._agreed(length, watch)
            if stop:
                return
            done, began = int(self.progress.iterations), time.perf_counter()
            until = np.int32(min(done + length, done + period - done % period))
            if self.is_split:
                self.progress = _step_on_host(self.solver, self.task, self.goal, self.progress)
            else:
                self.progress = self.advance(
                    self.solver, self.task, self.goal, self.progress, until
                )
            now = self.summary()
            pace = (time.perf_counter() - began) / max(now.iterations - done, 1)
            length = int(np.clip(min(_ROUND_SECONDS, watch.remaining) / pace, 1, 4 * length))
            length = min(length, HISTORY)
            slots = np.arange(done, now.iterations) % HISTORY
            self.history.append(np.stack([now.history.value, now.history.lower_bound])[:, slots])
            yield now

    def _agreed(self, length: int, watch: Deadline) -> tuple[int, bool]:
        """The next round's length and whether to stop, the same in every process of the run."""
        mesh = self.task.fleet.mesh
        if mesh is None or not mesh.is_multi_process:
            return length, watch.reason is not None
        from jax.experimental.multihost_utils import process_allgather

        votes = process_allgather(np.array([length, watch.reason is not None], np.int32))
        watch.interrupted |= bool(votes[:, 1].any()) and watch.reason is None
        return int(votes[:, 0].min()), bool(votes[:, 1].any())
