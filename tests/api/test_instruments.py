"""The times and calls that `minimize` records, and its callback."""

import signal
import time
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrcp import Affine, Ball, Box, Solver, Status, minimize
from jaxrcp.optimize.driver import HISTORY
from jaxrcp.runtime import stopwatch

C, DISC = [3, 4], Ball([0, 0], 1)
SIMPLEX = Box(0, [np.inf] * 3) & Affine([[1, 1, 1]], [2])


class Creeping(Solver):
    """Its step `k` costs `k` calls, and comes a hundredth nearer to zero."""

    def init(self, key, task):
        return task.x0, 0

    def step(self, key, task, state):
        x, count = 0.99 * state[0], state[1] + 1
        return (x, count), self.report(x, count)


def creep(**options):
    return minimize([1], Box(0, [1]), method=Creeping(), x0=[0.5], **options)


def watched(*arguments, **options):
    """A result and what its callback saw, which must agree with each other and a plain run."""
    seen = []
    result = minimize(*arguments, **options, callback=seen.append)
    plain = minimize(*arguments, **options)
    assert (result.message, result.x.tolist()) == (plain.message, plain.x.tolist())
    for name in ("value", "lower_bound", "oracle_calls"):
        assert getattr(result.history, name).tolist() == getattr(plain.history, name).tolist()
    assert [now.iterations for now in seen] == list(range(1, result.iterations + 1))
    assert [now.value for now in seen] == result.history.value.tolist()
    for each in (result, plain):
        seconds, calls = each.history.seconds, each.history.oracle_calls
        assert np.all(np.diff(seconds, prepend=0) > 0) and np.all(np.diff(calls, prepend=0) > 0)
        assert seconds[-1] + each.compile_seconds < each.seconds and calls[-1] == each.oracle_calls
    return result, seen


def test_the_callback_sees_the_users_coordinates():
    result, seen = watched([1, 2, 3], SIMPLEX)
    assert result.status is Status.OPTIMAL
    for now in seen:
        assert now.x.sum() == pytest.approx(2) and now.x.min() > 0
        assert now.lower_bound <= 2 <= now.value == pytest.approx(now.x @ [1, 2, 3])


def test_the_records_go_on_through_a_handover(monkeypatch):
    monkeypatch.setattr("jaxrcp.optimize.stage._MOST_CUTS", 2)
    assert "took over" in watched(C, DISC)[0].message
    stopped = minimize(C, DISC, callback=lambda now: now.iterations == 2)
    assert (stopped.status, stopped.iterations) == (Status.LIMIT, 2)
    assert stopped.history.oracle_calls[-1] == stopped.oracle_calls


def test_the_iteration_that_finds_a_ray_is_shown_too():
    result, seen = watched([-1, 1], Box(0, [np.inf, 1]))
    assert result.status is Status.UNBOUNDED and seen


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "method", ["rcp", "annealing", "localization", "ellipsoid", "interior_point", "monotone"]
)
def test_every_method_can_be_watched(method):
    watched(C, Box([1, 2], [np.inf] * 2), method=method, tol=1e-3)


def test_calls_are_counted_beyond_the_length_of_the_devices_ring():
    result = creep(max_iterations=2 * HISTORY + 5)
    # The loop adds a test of its own to each step.
    expected = np.cumsum(np.arange(1, 2 * HISTORY + 6) + 1)
    np.testing.assert_array_equal(result.history.oracle_calls, expected)
    assert np.all(np.diff(result.history.seconds) > 0)


def test_a_true_return_ends_the_run_as_a_limit_on_iterations_would():
    def spoil(now):
        now.x[:] = np.nan
        return np.int32(now.iterations) == 3

    stopped, limited = minimize(C, DISC, callback=spoil), minimize(C, DISC, max_iterations=3)
    assert (stopped.status, stopped.message) == (Status.LIMIT, "the callback ended the run")
    assert (stopped.iterations, stopped.x.tolist()) == (3, limited.x.tolist())


def test_a_true_return_does_not_undo_a_proof():
    last = minimize(C, DISC).iterations
    assert minimize(C, DISC, callback=lambda now: now.iterations == last).status is Status.OPTIMAL


@pytest.mark.parametrize("kind", [ValueError, StopIteration, KeyboardInterrupt])
def test_an_exception_reaches_the_caller_and_leaves_nothing_behind(kind):
    def fail(now):
        seen.append(now)
        raise error

    error, seen = kind("mine"), []
    with pytest.raises(kind) as caught:
        minimize(C, DISC, callback=fail)
    assert caught.value is error and len(seen) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert not jax.config.jax_enable_x64


def test_the_callback_can_evaluate_the_objective_in_float64():
    def objective(x):
        return jnp.sum((x - centre) ** 2)

    def check(now):
        assert jax.jit(objective)(now.x).item() == pytest.approx(now.value, rel=1e-12)
        assert np.geterr() == errors

    centre, errors = np.array([-1 / 3]), np.geterr()
    result = minimize(objective, Box(0, [1]), method=Creeping(), max_iterations=2, callback=check)
    assert result.iterations == 2


def test_the_callbacks_time_and_compilation_are_left_out(monkeypatch):
    def slow(_):
        skipped.append(1e6)
        jax.monitoring.record_event_duration_secs("/jax/core/compile/jaxpr_trace_duration", 1e6)

    skipped = []
    clock = types.SimpleNamespace(perf_counter=lambda: time.perf_counter() + sum(skipped))
    monkeypatch.setattr(stopwatch, "time", clock)
    result = creep(max_iterations=3, callback=slow)
    assert len(skipped) == 3
    assert result.history.seconds[-1] + result.compile_seconds < result.seconds < 1e6


def test_compilation_is_left_out_of_the_history_and_of_a_repeated_call(monkeypatch):
    class Slow(Creeping):
        def step(self, key, task, state):
            skipped.append(1e6)  # this line runs only while JAX traces
            return super().step(key, task, state)

    def skipping(clock):
        return lambda: clock() + sum(skipped)

    skipped = []
    for name in ("time", "perf_counter"):
        monkeypatch.setattr(time, name, skipping(getattr(time, name)))
    first, second = (minimize([1], Box(0, [1]), method=Slow(), max_iterations=3) for _ in "12")
    assert first.history.seconds[-1] < sum(skipped) < first.compile_seconds < first.seconds
    assert first.seconds < sum(skipped) + 1e6 and second.compile_seconds < second.seconds < 1e6


@pytest.mark.parametrize(
    ("c", "body", "status"),
    [
        ([0, 0], DISC, Status.OPTIMAL),
        (C, Box(0, [1, 1]) & Affine([[1, 1]], [3]), Status.INFEASIBLE),
        (C, Box([0, -np.inf], [1, np.inf]), Status.UNBOUNDED),
    ],
)
def test_a_result_without_a_run_has_times_and_an_empty_history(c, body, status):
    result = minimize(c, body, callback=pytest.fail)
    assert result.status is status and 0 <= result.compile_seconds < result.seconds
    assert result.history.seconds.shape == result.history.oracle_calls.shape == (0,)
