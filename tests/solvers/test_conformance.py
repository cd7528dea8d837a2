"""One suite over the methods that need no barrier. Each compiles once for a family of problems."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.tree_util import Partial

import jaxrcp as rcp
from jaxrcp import Status
from jaxrcp.runtime import as_accelerator, compiled
from jaxrcp.solvers.centroid.covariance import CovarianceCentroid

N = 4
SOLVERS = [rcp.RCP(), rcp.Annealing(), CovarianceCentroid(), rcp.Localization(), rcp.Ellipsoid()]
BILLIARDS = [rcp.RCP(walk="billiard"), rcp.Annealing(walk="billiard")]


def name_of(solver):
    return type(solver).__name__ + "-billiard" * (solver in BILLIARDS)


each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=name_of)
with_billiards = pytest.mark.parametrize("solver", SOLVERS + BILLIARDS, ids=name_of)
pytestmark = pytest.mark.usefixtures("x64")


def excess(W, is_round, x):
    y = W @ x
    return jnp.where(is_round, y @ y, jnp.abs(y).max()) - 1


def contains(W, is_round, x):
    return excess(W, is_round, x) <= 0


def body_for(solver, W, is_round, x0):
    if (
        isinstance(solver, rcp.Localization | rcp.Ellipsoid)
        or getattr(solver, "walk", "") == "billiard"
    ):
        return rcp.SublevelSet(Partial(excess, W, is_round), N)
    return rcp.Oracle(Partial(contains, W, is_round), x0, 100.0)


def _solve(solver, key, c, W, is_round, x0, tol):
    return solver.solve(key, c, body_for(solver, W, is_round, x0), x0, tol=tol)


def solve(solver, weights, widths=1.0, is_round=False, start=0.0, tol=1e-7, key=0):
    """Minimise `weights.y` over a rotated cube or ball in `y`; the result, and the optimum."""
    rotation = np.linalg.qr(np.random.default_rng(key).normal(size=(N, N)))[0]
    W, weights = rotation / np.broadcast_to(widths, N)[:, None], np.asarray(weights, float)
    x0 = np.linalg.solve(W, np.full(N, start))
    result = compiled(_solve, True, True)(solver, key, weights @ W, W, is_round, x0, tol)
    return jax.device_get(result), -np.linalg.norm(weights, 2 if is_round else 1)


PROBLEMS = {
    "corner": {"weights": [1, -2, 3, 0.5]},
    "curved": {"weights": [1, -2, 3, 0.5], "is_round": True},
    "many optima": {"weights": [1, 0, 0, 0]},
    "start in the worst corner": {"weights": [1, 1, 1, 1], "start": 1 - 1e-6},
    "thin slab": {"weights": [1, 1, 1, 1], "widths": [1e-6, 1, 1, 1]},
    "tiny objective": {"weights": [1e-12, 1e-12, 0, 2e-12]},
    # Chains that have not yet found the needle's length seem to converge, 1e-2 short of its end.
    "nearly level needle": {"weights": [1e-2, 1, 1, 1], "widths": [1, *[1e-6] * 3], "tol": 1e-3},
}


@with_billiards
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_status_of_success_is_earned(solver, name):
    for key in range(3):
        result, optimum = solve(solver, **PROBLEMS[name], key=key)
        proves = isinstance(solver, rcp.Ellipsoid)
        assert result.status == (Status.OPTIMAL if proves else Status.CONVERGED)
        allowed = PROBLEMS[name].get("tol", 1e-7) * (2 if name == "tiny objective" else 1)
        assert -1e-9 <= (optimum - result.value) / optimum <= allowed
        assert result.lower_bound <= optimum if proves else result.lower_bound == -np.inf


@each_solver
def test_the_same_answers_with_an_accelerators_settings(solver):
    for name in ("corner", "curved", "thin slab", "nearly level needle"):
        with as_accelerator(memory=2**19):
            result, optimum = solve(solver, **PROBLEMS[name])
        assert result.status in (Status.OPTIMAL, Status.CONVERGED)
        assert -1e-9 <= (optimum - result.value) / optimum <= PROBLEMS[name].get("tol", 1e-7)


@with_billiards
def test_a_zero_objective_ends_soon_and_an_impossible_tolerance_ends_too(solver):
    result, _ = solve(solver, np.zeros(N))
    assert result.status in (Status.CONVERGED, Status.OPTIMAL) and result.iterations < 100
    result, optimum = solve(solver, np.ones(N), tol=1e-30)
    assert result.status in (Status.CONVERGED, Status.OPTIMAL, Status.STALLED)
    assert result.value == pytest.approx(optimum, rel=1e-11)


def test_round_off_in_the_first_distant_cuts_does_not_shave_the_optimum():
    for key in range(9, 17):
        result, optimum = solve(rcp.Localization(), np.ones(N), tol=1e-30, key=key)
        assert result.value == pytest.approx(optimum, rel=1e-13)


@each_solver
def test_a_start_outside_is_refused(solver):
    assert solve(solver, np.ones(N), start=2.0)[0].status == Status.NO_INTERIOR


def _solve_function(solver, target, power):
    def root_distance(x):
        return jnp.sum((x - target) ** 2) ** (power / 2)

    x0 = jnp.zeros(N)
    return solver.solve(0, root_distance, body_for(solver, jnp.eye(N), False, x0), x0, tol=1e-4)


@each_solver
def test_convex_and_quasi_convex_objectives(solver):
    for target, power, optimum in [
        ([0.3, -0.2, 0.1, 0.5], 2.0, 0),
        ([0.0, 0.0, 0.0, 0.0], 1.0, 0),  # a kink at the start
        ([0.3, -0.2, 0.1, 0.5], 0.5, 0),
        ([5.0, -4.0, 0.1, 0.5], 0.5, 5**0.5),
    ]:
        result = compiled(_solve_function, True, True)(solver, np.array(target), power)
        assert result.status == Status.CONVERGED and result.lower_bound == -np.inf
        assert 0 <= result.value - optimum <= 1e-4 * max(1, optimum)


@pytest.mark.parametrize(
    ("solver", "rate"),
    [
        (rcp.Annealing(schedule="kalai_vempala"), 1 - 1 / 2),
        (rcp.Annealing(schedule="abernethy_hazan"), 1 - 1 / 8),
        (rcp.Annealing(schedule="abernethy_hazan", alpha=2, barrier=2.25), 1 - 1 / 3),
        (rcp.Annealing(schedule="abernethy_hazan", algorithm=3), 1 - 1 / 2),
        (rcp.Annealing(schedule=optax.exponential_decay(1, 2, 0.81)), 0.9),
    ],
)
def test_the_papers_schedules(solver, rate):
    assert solver._fixed_schedule(N)(3) == pytest.approx(rate**3)


def test_algorithm_3_and_chains_that_cannot_keep_up():
    # The walks are long enough for the chains to follow this schedule with any key.
    solver = rcp.Annealing(48, 120, "abernethy_hazan", algorithm=3)
    result, optimum = solve(solver, np.ones(N), tol=1e-5)
    assert result.status == Status.CONVERGED and result.value == pytest.approx(optimum, rel=1e-5)
    # One move a phase freezes the chains far from the optimum, which must not pass for it.
    result, optimum = solve(rcp.Annealing(24, 1, "kalai_vempala"), np.ones(N), tol=1e-5)
    assert result.status == Status.STALLED and result.value > optimum + 1e-3


def test_too_few_steps_an_iteration_only_take_more_iterations():
    for key in range(8):
        result, optimum = solve(CovarianceCentroid(steps=2), [1, 0.1, 0.01, 1], tol=1e-4, key=key)
        assert result.status == Status.CONVERGED and result.value - optimum <= -1e-4 * optimum


def test_a_barrier_gives_annealing_a_proof():
    result = rcp.minimize([3, 4], rcp.Ball([0, 0], 1), method="annealing")
    assert result.status == Status.OPTIMAL and -5 - 1e-6 < result.lower_bound <= -5


def test_the_ellipsoid_proves_nothing_from_an_artificial_bound():
    def parabola(x):
        return x[0] ** 2 / 1e6 - x[1]

    # The optimum, at (5e5, 2.5e5), is far outside the first artificial bounds.
    result = rcp.minimize([-1, 1], rcp.SublevelSet(parabola, 2), x0=[0, 1e-6], method="ellipsoid")
    assert result.history.lower_bound.max() <= -2.5e5
    assert result.status == Status.OPTIMAL and result.value == pytest.approx(-2.5e5, rel=1e-7)


def test_cuts_are_found_outside_a_functions_domain():
    def hyperbola(x):
        return -jnp.log(x).sum()

    result = rcp.minimize([1, 4], rcp.SublevelSet(hyperbola, 2, interior_point=[3, 3]))
    assert result.status == Status.OPTIMAL and result.value == pytest.approx(4, rel=1e-7)


@pytest.mark.parametrize("solver", [*SOLVERS, rcp.Monotone()], ids=lambda s: type(s).__name__)
def test_lowers_for_accelerators_in_float32(solver):
    def run(c, W, x0):
        return _solve(solver, 0, c, W, False, x0, 1e-4)

    vector, matrix = (jax.ShapeDtypeStruct(shape, np.float32) for shape in ((N,), (N, N)))
    with jax.enable_x64(False), as_accelerator():
        exported = jax.export.export(jax.jit(lambda *a: run(*a).x), platforms=["cuda", "tpu"])
        text = exported(vector, matrix, vector).mlir_module()
    assert "callback" not in text and "f64" not in text


DIAMOND = rcp.Oracle(lambda x: abs(x).sum() <= 1, [0.1, 0.1], 2, host=True)
REFUSALS = {
    "needs separating cuts.*annealing": lambda: rcp.Ellipsoid().solve(0, [1, 1], DIAMOND, [0, 0]),
    "chains must be": lambda: rcp.Localization(chains=2),
    "steps must be": lambda: CovarianceCentroid(steps=0),
    "schedule must be": lambda: rcp.Annealing(schedule="fast"),
    "algorithm must be": lambda: rcp.Annealing(algorithm=1),
    "alpha must be above": lambda: rcp.Annealing(schedule="abernethy_hazan", alpha=1).solve(
        0, [1, 1], DIAMOND, [0, 0]
    ),
    "cost in c to be positive": lambda: rcp.Monotone().solve(0, [1, -1], DIAMOND, [0, 0]),
    "needs a linear objective": lambda: rcp.Monotone().solve(0, jnp.sum, DIAMOND, [0, 0]),
    "positive orthant": lambda: rcp.Monotone().solve(0, [1, 1], DIAMOND, [-0.1, 0]),
    "lower must have shape": lambda: rcp.Monotone([0, 0, 0]).solve(0, [1, 1], DIAMOND, [0, 0]),
    "lower must not be negative": lambda: rcp.Monotone(-1),
    "needs positive bounds": lambda: rcp.Monotone(rel_error=0.1),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_a_method_cannot_take_is_named(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()
