"""The solver's own loop, stopped now and then so that the host can look at it."""

import operator
from collections.abc import Iterator

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxrcp.core import Array, key_from_words
from jaxrcp.runtime import Deadline, DeviceLayout, compiled
from jaxrcp.runtime.compiling import host_device
from jaxrcp.solvers.loop import LoopState, Solver, Stop, StoppingRule, Task
from jaxrcp.solvers.loop.artificial_bound import TangentBound
from jaxrcp.solvers.loop.solver import record_step, run_loop, start_loop, step_key

# The ring of history on the device, and so the most iterations in a round.
HISTORY = 512
# Short enough for a lively progress bar and a prompt Ctrl-C; long enough to hide the dispatch.
_ROUND_SECONDS = 0.2
# A run of fewer operations takes a fraction of a second, even if compiled in haste.
_BRIEF_WORK = 5e8


def _start(solver: Solver, words: Array, task: Task) -> LoopState:
    key = key_from_words(words)
    return _everywhere(task, start_loop(solver, key, task, HISTORY))


def _run(
    solver: Solver, task: Task, rule: StoppingRule, progress: LoopState, until: Array
) -> LoopState:
    return _everywhere(task, run_loop(solver, task, rule, progress, until))


def _step_on_host(solver: Solver, task: Task, rule: StoppingRule, progress: LoopState) -> LoopState:
    """For devices without float64. The step is not compiled whole, so that it can `offload`."""
    state, report = solver.step(step_key(progress), task, progress.state)
    return compiled(record_step, True, False)(solver, task, rule, progress, state, report)


def _everywhere(task: Task, progress: LoopState) -> LoopState:
    """Between rounds every device holds the whole state, so every host can read and save it."""
    if task.layout.mesh is None or not task.layout.has_float64:
        return progress
    return jax.lax.with_sharding_constraint(
        progress, NamedSharding(task.layout.mesh, PartitionSpec())
    )


class Run:
    """A solver at work on a task.

    Attributes:
        progress: Its whole state.
        history: An array (4, iterations) for each round, whose rows are the fields of `History`.
    """

    def __init__(self, solver: Solver, task: Task, rule: StoppingRule, key: Array) -> None:
        self.solver, self.rule = solver, rule
        self.is_split = not task.layout.has_float64 and solver.offloads_walks
        # The devices that hold the loop's state. Without float64 it is the host alone.
        self.home = task.layout
        if not task.layout.has_float64:
            self.home = DeviceLayout.on([host_device()]).replace(mesh=None)
        self.task = self.home.place(task if self.is_split else task.replace(layout=self.home))
        words = self.home.place(np.asarray(jax.random.bits(key, (2,), np.uint32)))
        on_cpu = self.home.first is None or self.home.first.platform == "cpu"
        brief = solver.work(task) < _BRIEF_WORK
        self.advance = compiled(_run, on_cpu, brief)
        self.progress = compiled(_start, on_cpu, brief or solver.places_own_bound)(
            solver, words, self.task
        )
        self.history: list[np.ndarray] = [np.zeros((4, 0))]

    @property
    def half_space(self) -> TangentBound | None:
        """The artificial bound of a method that follows a barrier, which it moves by itself."""
        return getattr(self.progress.state, "artificial_bound", None)

    def resume(self, progress: LoopState, history: np.ndarray) -> None:
        """Go on from a saved state. One that met an earlier limit on iterations runs again."""
        if progress.stop == Stop.ITERATION_LIMIT:
            progress = progress.replace(stop=np.int32(Stop.RUNNING))
        self.progress, self.history = self.home.place(progress), [history]

    def summary(self) -> LoopState:
        """The progress on the host, without the solver's own state."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[()], self.progress.replace(state=None))

    def finish(self, deadline: Deadline) -> LoopState:
        """The summary once the run has ended, or `deadline` has stopped it."""
        for _ in self.rounds(deadline):
            pass
        return self.summary()

    def rounds(
        self, deadline: Deadline, period: int | None = None, singly: bool = False
    ) -> Iterator[LoopState]:
        """Yield the summary after each round, until the run ends or `deadline` says to stop.

        A round ends at every multiple of `period` iterations, and with `singly` after each one.
        Where else it ends depends on the clock, and has no effect on the result.
        """
        length, period, stopwatch = 1, period or HISTORY, deadline.stopwatch
        while True:
            # Processes also agree after the last round, since what follows depends on `deadline`.
            length, stop = self._agreed(1 if singly else length, deadline)
            done, calls = int(self.progress.iterations), float(self.progress.calls)
            if stop or int(self.progress.stop) != Stop.RUNNING or done >= self.rule.max_iterations:
                return
            began = stopwatch.running_seconds
            until = np.int32(min(done + length, done + period - done % period))
            if self.is_split:
                self.progress = _step_on_host(self.solver, self.task, self.rule, self.progress)
            else:
                self.progress = self.advance(
                    self.solver, self.task, self.rule, self.progress, until
                )
            now = self.summary()
            ended = stopwatch.running_seconds
            pace = (ended - began) / max(now.iterations - done, 1)
            length = int(np.clip(min(_ROUND_SECONDS, deadline.remaining) / pace, 1, 4 * length))
            length = min(length, HISTORY)
            if deadline.remaining < pace:
                deadline.expire()  # one more iteration would overrun it
            slots = np.arange(done, int(now.iterations)) % HISTORY
            new = jax.tree.map(operator.itemgetter(slots), now.history)
            # The device has no clock, so the round's time is shared out by the oracle calls.
            seconds = np.interp(new.oracle_calls, [calls, float(now.calls)], [began, ended])
            self.history.append(np.stack([new.value, new.lower_bound, seconds, new.oracle_calls]))
            yield now

    def _agreed(self, length: int, deadline: Deadline) -> tuple[int, bool]:
        """The next round's length and whether to stop, the same in every process of the run."""
        mesh = self.task.layout.mesh
        if mesh is None or not mesh.is_multi_process:
            return length, deadline.reason is not None
        from jax.experimental.multihost_utils import process_allgather

        vote = np.array([length, deadline.reason is not None, deadline.called_off], np.int32)
        lengths, stops, called_off = process_allgather(vote).T
        deadline.called_off = bool(called_off.any())
        deadline.interrupted |= bool(stops.any()) and deadline.reason is None
        return int(lengths.min()), bool(stops.any())
