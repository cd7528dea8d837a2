"""The split between compiling and running."""

import threading
import types

import jax
import pytest

from jaxrcp.runtime import Stopwatch, stopwatch

TRACE = "/jax/core/compile/jaxpr_trace_duration"


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when its `now` is set."""
    clock = types.SimpleNamespace(now=100.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(stopwatch, "time", clock)
    return clock


def test_nested_events_count_once_and_a_pause_not_at_all(clock):
    watch = Stopwatch()
    # The fourth event holds the second and the third.
    for clock.now, duration in [(102, 1), (105, 1), (107, 1), (108, 5)]:
        jax.monitoring.record_event_duration_secs(TRACE, duration)
    jax.monitoring.record_event_duration_secs("/something/else", 8)
    assert (watch.seconds, watch.compile_seconds, watch.running_seconds) == (8, 6, 2)
    with watch.paused():
        clock.now = 150
        jax.monitoring.record_event_duration_secs(TRACE, 30)
    clock.now = 153
    jax.monitoring.record_event_duration_secs(TRACE, 2)
    assert (watch.seconds, watch.compile_seconds, watch.running_seconds) == (11, 8, 3)


def test_tracing_lowering_and_compiling_each_count():
    watch, function = Stopwatch(), jax.jit(lambda x: x + 1)
    for step in (lambda f: f.trace(1.0), lambda f: f.lower(), lambda f: f.compile()):
        before, function = watch.compile_seconds, step(function)
        assert before < watch.compile_seconds < watch.seconds


def test_another_threads_compilation_does_not_count():
    def work():
        theirs.append(Stopwatch())
        jax.jit(lambda x: x + 2)(1.0)

    ours, theirs, thread = Stopwatch(), [], threading.Thread(target=work)
    thread.start()
    thread.join()
    assert ours.compile_seconds == 0 < theirs[0].compile_seconds
