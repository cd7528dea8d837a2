"""Timing a call, and telling its compilation from its running."""

import contextlib
import threading
import time
import weakref
from collections.abc import Iterator
from typing import Any

import jax

# What JAX reports when it has traced, lowered or compiled a program, or loaded one from its cache.
_COMPILE_EVENTS = (
    "/jax/core/compile/jaxpr_trace_duration",
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)


class Stopwatch:
    """It runs from when it is made, and counts the compilation of the thread that made it."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._earlier = 0.0
        self.compile_seconds = 0.0
        # The intervals that make up `compile_seconds`: in order, and without overlap.
        self._spans: list[tuple[float, float]] = []
        _this_thread.stopwatches.add(self)

    @property
    def seconds(self) -> float:
        """The time so far, with compilation."""
        return time.perf_counter() - self._began

    @property
    def running_seconds(self) -> float:
        """The time so far without compilation, added to what `carry_over` was given."""
        return self._earlier + self.seconds - self.compile_seconds

    def carry_over(self, seconds: float) -> None:
        """Count on from the running time of the earlier calls that this one resumes."""
        self._earlier = seconds

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Neither the time nor the compilation in this context counts."""
        since = time.perf_counter()
        _this_thread.stopwatches.discard(self)
        try:
            yield
        finally:
            _this_thread.stopwatches.add(self)
            self._began += time.perf_counter() - since

    def count_compilation(self, duration: float) -> None:
        """Add a compilation that has just ended, without counting those nested in it twice."""
        end = self.seconds
        start = max(0.0, end - duration)
        while self._spans and self._spans[-1][1] > start:
            inner_start, inner_end = self._spans.pop()
            self.compile_seconds -= inner_end - inner_start
            start = min(start, inner_start)
        self._spans.append((start, end))
        self.compile_seconds += end - start


class _PerThread(threading.local):
    """The stopwatches that are running. JAX reports an event in the thread that caused it."""

    def __init__(self) -> None:
        self.stopwatches: weakref.WeakSet[Stopwatch] = weakref.WeakSet()


def _on_event(event: str, duration_secs: float, **_: Any) -> None:
    if event in _COMPILE_EVENTS:
        for stopwatch in _this_thread.stopwatches:
            stopwatch.count_compilation(duration_secs)


_this_thread = _PerThread()
jax.monitoring.register_event_duration_secs_listener(_on_event)
