"""The time limit, on a clock that the tests move themselves, so that nothing here is timed."""

import threading
import time

import jax
import numpy as np
import pytest
import scipy.optimize

import jaxrcp as rcp
from jaxrcp import Status, minimize
from jaxrcp.optimize import first_step
from jaxrcp.presolve import clock, lineality

DISC = rcp.Ball([0, 0], 1)
LIMIT = 1e5
FLOW = rcp.Box(0, [1, 1, 1]) & rcp.Affine([[1, 1, 1]], [2.5])


class SlowDisc:
    """A membership test, each call of which moves the clock on by `seconds`."""

    seconds = elapsed = 0.0

    def __call__(self, x):
        self.elapsed += self.seconds
        return x @ x <= 1


SLOW = SlowDisc()
SLOW_DISC = rcp.Oracle(SLOW, [0, 0], 1, host=True)


@pytest.fixture
def slow(monkeypatch):
    for name in ("monotonic", "perf_counter"):
        real = getattr(time, name)
        monkeypatch.setattr(time, name, lambda real=real: real() + SLOW.elapsed)
    SLOW.elapsed = 0.0
    return SLOW


@pytest.mark.parametrize(
    "method",
    [
        "annealing",
        *(
            pytest.param(name, marks=pytest.mark.exhaustive)
            for name in ("rcp", "centroid", "localization")
        ),
    ],
)
@pytest.mark.parametrize(("seconds", "begins"), [(25.0, True), (1000.0, False)])
def test_a_slow_membership_test_is_held_to_the_limit(slow, method, seconds, begins):
    slow.seconds = seconds
    result = minimize([3, 4], SLOW_DISC, method=method, time_limit=LIMIT)
    assert result.status in (Status.LIMIT, Status.CONVERGED) and (result.value < -1) == begins
    assert slow.elapsed <= 1.1 * LIMIT and result.x @ result.x <= 1


@pytest.mark.exhaustive
def test_a_walk_in_many_dimensions_is_made_in_short_pieces():
    n = 100
    ball = rcp.Oracle(lambda x: x @ x <= 1, np.zeros(n), 1)
    result = minimize(np.ones(n), ball, method="annealing", max_iterations=3)
    # Mixing may take 220 sweeps of n moves, by 132 chains with 3 tests a move.
    assert np.diff(result.history.oracle_calls).max() <= 12 * n * 132 * 3 and result.value < 0


@pytest.mark.parametrize(
    "method",
    [
        rcp.RCP(steps=10**9),
        rcp.RCP(steps=10**9, rounding="covariance"),
        rcp.Annealing(steps=10**9),
        rcp.Centroid(steps=10**9),
        rcp.Centroid(steps=10**9, rounding="covariance"),
        rcp.Localization(steps=10**9),
        rcp.Monotone(steps=10**9),
    ],
    ids=repr,
)
def test_an_iteration_longer_than_the_limit_is_not_begun(method):
    result = minimize([3, 4], rcp.Ball([1, 1], 1), method=method, x0=[0.5, 1], time_limit=1)
    assert (result.status, result.iterations, result.value) == (Status.LIMIT, 0, 5.5)
    assert result.message == f"one iteration of {method.name} would overrun the time limit"


@pytest.mark.parametrize(
    ("method", "dtype"),
    [
        (rcp.Centroid(), "float32"),
        (rcp.Annealing(), "float32"),
        (rcp.Centroid(precision="float64"), "float64"),
        (rcp.InteriorPoint(), "float64"),
    ],
)
def test_work_is_judged_by_the_speed_in_its_own_precision(monkeypatch, method, dtype):
    assert first_step._peak_rate(jax.devices()[0], dtype) > 0
    monkeypatch.setattr(first_step, "_TRIFLING", 0)
    monkeypatch.setattr(
        first_step, "_peak_rate", lambda _, asked: 1e-9 if asked == dtype else np.inf
    )
    assert "would overrun" in minimize([3, 4], DISC, method=method, time_limit=LIMIT).message


def test_phase_one_is_not_begun_either(monkeypatch):
    monkeypatch.setattr(rcp.InteriorPoint, "step_work", lambda *_: 1e30)
    result = minimize([3, 4], rcp.Ball([3, 0], 2) & rcp.Ball([8, 0], 2), time_limit=LIMIT)
    assert (result.status, result.x) == (Status.LIMIT, None)


def test_presolve_stops_at_the_limit_and_tells_its_linear_programs(slow, monkeypatch):
    linprog, allowed = scipy.optimize.linprog, []

    def overrunning(*args, options, **rest):
        allowed.append(options["time_limit"])
        slow.elapsed += 2 * LIMIT
        return linprog(*args, options=options, **rest)

    monkeypatch.setattr(scipy.optimize, "linprog", overrunning)
    result = minimize([1, 2, 3], FLOW, x0=[1, 1, 0.5], time_limit=LIMIT)
    assert (result.status, result.x, len(allowed)) == (Status.LIMIT, None, 1)
    assert allowed[0] <= LIMIT and "time limit" in result.message


def test_a_factorisation_of_unknown_length_is_left_behind(slow, monkeypatch):
    released = threading.Event()

    def endless(_):
        slow.elapsed += 2 * LIMIT
        released.wait(60)
        raise np.linalg.LinAlgError("this must not be waited for")

    monkeypatch.setattr(lineality, "least_norm_solver", endless)
    assert minimize([1, 2, 3], FLOW, time_limit=LIMIT).status is Status.LIMIT
    released.set()
    with pytest.raises(np.linalg.LinAlgError):
        minimize([1, 2, 3], FLOW, time_limit=3 * LIMIT)


def test_a_factorisation_that_would_overrun_is_not_begun(monkeypatch):
    monkeypatch.setattr(clock, "_HOST_RATE", 1e-9)
    result = minimize([1, 2, 3], FLOW, time_limit=LIMIT)
    assert (result.status, result.x) == (Status.LIMIT, None)
    assert result.message == "the time limit would be reached before a feasible point was found"


def test_a_run_with_a_checkpoint_begins_however_long_that_seems_to_take(monkeypatch, tmp_path):
    monkeypatch.setattr(rcp.Centroid, "step_work", lambda *_: 1e30)
    assert minimize([3, 4], DISC, time_limit=LIMIT).status is Status.LIMIT
    monkeypatch.setattr(clock, "_HOST_RATE", 1e-9)
    saved = minimize([1, 2, 3], FLOW, time_limit=LIMIT, checkpoint=tmp_path / "run")
    assert saved.value == pytest.approx(4.5)
