"""Problems that tempt a solver to claim more than it knows."""

import importlib.util
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp import Status
from jaxrcp.optimize.dual import CheckedBound
from jaxrcp.optimize.verdict import Findings, judge
from jaxrcp.solvers.loop import Stop

spec = importlib.util.spec_from_file_location(
    "statuses", Path(__file__).parents[2] / "benchmarks" / "statuses.py"
)
statuses = importlib.util.module_from_spec(spec)
spec.loader.exec_module(statuses)
SOLVED = (Status.OPTIMAL, Status.CONVERGED)


def rotated(F0, F, seed=0):
    """The same set, with no zero entry to show its structure."""
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=np.shape(F0)))[0]
    return rcp.Spectrahedron(Q @ F0 @ Q.T, Q @ np.asarray(F, float) @ Q.T)


@pytest.mark.parametrize(
    ("method", "form", "objective"),
    [
        ("auto", "rows", "linear"),
        pytest.param("interior_point", "lmi", "linear", marks=pytest.mark.exhaustive),
        pytest.param("ellipsoid", "rows", "quasi-convex", marks=pytest.mark.exhaustive),
    ],
)
def test_a_part_of_the_sweep(method, form, objective):
    cells = [(method, form, kind, objective) for kind in statuses.KINDS]
    verdicts = [statuses.outcome(cell, seed)[0] for cell in cells for seed in range(4)]
    assert set(verdicts) <= {"solved", "unsolved"} and verdicts.count("solved") >= 13


def test_the_sweep_would_see_a_false_answer(x64):
    case = statuses.build("auto", "rows", "feasible", "linear", 0)
    result, off = rcp.minimize(**case.arguments), 1e-3 * max(1, abs(case.optimum))
    assert statuses.judge(case, result) == "solved"
    assert statuses.judge(case, result.replace(value=result.value + off)) == "false OPTIMAL"
    assert statuses.judge(case, result.replace(lower_bound=result.value + off)) == "false bound"
    assert statuses.judge(case, result.replace(status=Status.INFEASIBLE)) == "false INFEASIBLE"


def well(x):
    return -jnp.exp(-jnp.sum((x - jnp.array([3.0, -2.0])) ** 2))


def test_a_well_in_a_nearly_level_plain_is_found():
    for key in range(6):
        result = rcp.minimize(well, rcp.Box([-6, -6], [6, 6]), key=key)
        assert result.status is Status.CONVERGED and result.value == pytest.approx(-1, abs=2e-7)


def test_an_objective_that_is_level_to_round_off_is_not_declared_solved():
    result = rcp.minimize(well, rcp.Box([-1e4, -1e4], [10, 10]))
    assert result.status not in SOLVED or result.value == pytest.approx(-1, abs=2e-7)


def test_a_flat_spectrahedron_is_solved_on_its_face():
    # The blocks are [[1, x], [x, 1]] and diag(y - 2 x, 2 x - y), which holds y at 2 x.
    F = np.zeros((2, 4, 4))
    F[0, 0, 1] = F[0, 1, 0] = -1
    F[:, 2, 2], F[:, 3, 3] = [2, -1], [-2, 1]
    result = rcp.minimize([1, 1], rotated(-np.diag([1.0, 1, 0, 0]), F))
    assert result.status in SOLVED and result.lower_bound <= -3 + 1e-9
    np.testing.assert_allclose(result.x, [-1, -2], atol=1e-6)


def test_a_set_that_is_empty_by_no_margin_is_not_called_infeasible_or_solved():
    # [[x, 1], [1, 0]] is never semidefinite, but comes as near as one likes.
    result = rcp.minimize([1], rotated(np.array([[0, -1], [-1, 0]]), [[[-1, 0], [0, 0]]]))
    assert result.status in (Status.NO_INTERIOR, Status.STALLED)


@pytest.mark.parametrize("distance", [1e4, 1e9])
def test_a_function_whose_set_is_far_from_the_origin_is_not_empty(distance):
    body = rcp.SublevelSet(lambda x: jnp.linalg.norm(x - distance) - 1, 2)
    result = rcp.minimize([3, 4], body)
    assert result.status in SOLVED and result.lower_bound <= 7 * distance - 5
    assert result.value == pytest.approx(7 * distance - 5, rel=1e-7)


def test_cuts_can_prove_a_set_empty_but_a_membership_test_cannot():
    assert rcp.minimize([1, 1], rcp.SublevelSet(lambda x: x @ x + 1, 2)).status is Status.INFEASIBLE
    result = rcp.minimize([1, 1], rcp.Oracle(lambda x: x @ x <= 1, [0, 0], 1) & rcp.Box([2, 2], 3))
    assert result.status is Status.NO_INTERIOR and "seems to be empty" in result.message


def test_a_very_long_set_is_not_unbounded():
    result = rcp.minimize([-1, 0], rcp.Polytope([[-1, 0], [0, -1], [1e-14, 1]], [0, 0, 1]))
    assert result.status is Status.OPTIMAL and result.value == pytest.approx(-1e14, rel=1e-7)


@pytest.mark.parametrize("huge", [1e30, np.finfo(float).max])
def test_huge_bounds_are_bounds(huge):
    result = rcp.minimize([1, 2], rcp.Box([1, -1], huge))
    assert result.status is Status.OPTIMAL and result.value == pytest.approx(-1, abs=1e-7)


def test_a_huge_set_is_solved_to_its_far_end():
    result = rcp.minimize([-1, 2], rcp.Box([1, -1], 1e30))
    assert result.status is Status.OPTIMAL and result.value == pytest.approx(-1e30, rel=1e-7)


def test_a_small_artificial_bound_does_not_pass_for_a_small_gap():
    # A thin, slanting tube, where a first ball about the start spans less than the tolerance.
    def tube(x):
        return (x[0] - x[1]) ** 2 * 1e12 - 1

    result = rcp.minimize([-1, 0.5], rcp.SublevelSet(tube, 2), x0=[1e6, 1e6], tol=1e-3)
    assert result.status not in SOLVED


def test_phase_one_finds_a_tiny_set_of_a_steep_function():
    body = rcp.SublevelSet(lambda x: jnp.sum((1e9 * x - jnp.array([4e4, -1e4])) ** 2) - 1, 2)
    result = rcp.minimize([3e9, 4e9], body)
    assert result.status in SOLVED and result.value == pytest.approx(8e4 - 5, rel=1e-7)


@pytest.mark.exhaustive
def test_a_cusp_between_two_floats_is_not_declared_solved():
    def cusp(x):
        return jnp.sqrt(jnp.abs(jnp.sin(x[0] - 1e8) - 0.1))

    result = rcp.minimize(cusp, rcp.Box([1e8], 1e8 + 1), method="annealing")
    assert result.status is Status.STALLED and 1e-7 < result.value < 1e-3


PROVEN = {"stop": Stop.GAP_PROVEN, "has_barrier": True, "closed_gap_at_first": True}
ESTIMATED = {"stop": Stop.GAP_ESTIMATED, "estimate": 0.0}
DUAL = CheckedBound(0.0, [np.ones(1)])


@pytest.mark.parametrize(
    ("facts", "status", "words"),
    [
        ({"ray": np.ones(1), "stop": Stop.RUNNING}, Status.UNBOUNDED, "without limit"),
        ({"falls_along_a_line": True}, Status.STALLED, "nearly a ray"),
        ({"is_constant": True}, Status.OPTIMAL, "constant"),
        ({"stop": Stop.ITERATION_LIMIT}, Status.LIMIT, "limit on iterations"),
        ({**PROVEN, "checked": DUAL, "is_called_off": True}, Status.OPTIMAL, "proven"),
        ({**ESTIMATED, "is_called_off": True, "interruption": "told"}, Status.LIMIT, "told"),
        ({**PROVEN, "checked": CheckedBound(0.0)}, Status.CONVERGED, "no dual solution"),
        ({**ESTIMATED, "cut_off": "no time"}, Status.LIMIT, "no time"),
        ({**ESTIMATED, "is_unconfirmed": True}, Status.LIMIT, "still falls"),
        ({**ESTIMATED, "is_level": True}, Status.STALLED, "level"),
        ({**ESTIMATED, "has_barrier": True, "leans_on_bound": True}, Status.STALLED, "artificial"),
        ({**ESTIMATED, "has_barrier": True}, Status.STALLED, "failed its check"),
        ({**ESTIMATED, "has_barrier": True, "is_bounded": True}, Status.CONVERGED, "not proven"),
        ({**ESTIMATED, "is_between_floats": True}, Status.STALLED, "float64"),
        ({"stop": Stop.GAP_PROVEN}, Status.STALLED, "failed its check"),
        ({**PROVEN, "checked": DUAL._replace(bound=-1.0)}, Status.STALLED, "float64"),
        ({}, Status.STALLED, "progress stopped"),
    ],
)
def test_each_case_of_the_verdict(facts, status, words):
    found, note = judge(Findings(np.zeros(1), 0.0, 1e-7, **facts))
    assert found is status and words in note
