"""The shared loop, driven by a scripted solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrcp import Box, Status
from jaxrcp.core import Array
from jaxrcp.solvers.loop import Solver, StepReport

pytestmark = pytest.mark.usefixtures("x64")


class Scripted(Solver):
    """Multiplies its point by `factor`, which is pulled towards 1/2 after each failure."""

    factor: Array
    bound: Array = -np.inf
    estimate: Array = -np.inf

    def init(self, key, task):
        return task.x0, self.factor

    def step(self, key, task, state):
        x = state[0] * jnp.sqrt(state[1]) ** 2
        return (x, state[1]), StepReport(x, 10, self.bound, self.estimate)

    def back_off(self, state):
        return state[0], (state[1] + 0.5) / 2


def solve(solver, x0=0.5, c=1.0):
    return solver.solve(0, [c], Box([0.0], [1.0]), [x0], max_iterations=100)


def test_a_proof_gives_optimal_and_an_estimate_only_converged():
    proven, estimated = solve(Scripted(0.5, bound=0.0)), solve(Scripted(0.5, estimate=0.0))
    assert (proven.status, estimated.status) == (Status.OPTIMAL, Status.CONVERGED)
    assert estimated.lower_bound == -np.inf
    assert proven.iterations == np.ceil(np.log2(1e7))
    assert proven.oracle_calls == 11 * proven.iterations
    np.testing.assert_allclose(proven.history.value[:3], [0.25, 0.125, 0.0625])
    assert proven.history.value[-1] == proven.value


def test_a_pure_run_counts_its_calls_and_has_no_times():
    batch = jax.jit(jax.vmap(lambda factor: solve(Scripted(factor, 0.0))))(np.array([0.5, 0.25]))
    assert batch.iterations.tolist() == [24, 12]
    expected = 11 * np.minimum(np.arange(1, 101), [[24], [12]])
    np.testing.assert_array_equal(batch.history.oracle_calls, expected)
    assert batch.seconds is batch.compile_seconds is batch.history.seconds is None


def test_a_tiny_objective_is_not_solved_at_its_start():
    assert solve(Scripted(0.5, bound=0.0), c=1e-20).x[0] < 1e-7


def test_a_step_to_nan_is_rolled_back():
    result = solve(Scripted(-2.0, bound=0.0))
    assert result.status == Status.OPTIMAL
    np.testing.assert_array_equal(result.history.value[:3], 0.5)


def test_an_infeasible_candidate_is_never_the_answer():
    result = solve(Scripted(3.0), c=-1.0)
    assert (result.status, result.x[0]) == (Status.STALLED, 0.5)


def test_the_limit_and_a_bad_start():
    assert solve(Scripted(0.99)).status == Status.LIMIT
    outside = solve(Scripted(0.5), x0=2.0)
    assert (outside.status, outside.value, outside.iterations) == (Status.NO_INTERIOR, np.inf, 0)
