import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.sparse

import jaxrcp as rcp
from jaxrcp import InteriorPoint, Status
from jaxrcp.bodies.lmi.low_rank import LowRankLMI
from jaxrcp.bodies.lmi.sparse import SparseLMI


def cycle(m):
    """A quarter of the Laplacian of an odd cycle, and the optimum of its max-cut relaxation."""
    laplacian = 2 * np.eye(m) - np.roll(np.eye(m), 1, 0) - np.roll(np.eye(m), -1, 0)
    return laplacian / 4, m * (1 + np.cos(np.pi / m)) / 2


def assert_proven(result, optimum, error=0.0):
    assert (result.status, result.method) == (Status.OPTIMAL, "interior_point")
    assert result.lower_bound - error <= optimum <= result.value + error
    assert result.iterations < 40


@pytest.mark.parametrize("correctors", [0, 8])
def test_rows_cones_and_matrices_together_agree_with_clarabel(correctors):
    problem, x = rcp.problems.random_lmi(6, 6), cp.Variable(6)
    F0, F, row = problem.data["F0"], problem.data["F"], np.ones(6)
    body = problem.body & rcp.Ball(np.zeros(6), 0.3) & rcp.Polytope([row], [0.05])
    lmi = F0 + sum(x[i] * F[i] for i in range(6)) << 0
    model = cp.Problem(cp.Minimize(problem.c @ x), [lmi, cp.norm(x) <= 0.3, row @ x <= 0.05])
    result = rcp.minimize(problem.c, body, method=InteriorPoint(correctors))
    assert_proven(result, model.solve(cp.CLARABEL), 2e-8)


@pytest.mark.parametrize(
    "storage", [SparseLMI, pytest.param(LowRankLMI, marks=pytest.mark.exhaustive)]
)
def test_auto_takes_it_for_a_large_structured_matrix(storage):
    F0, optimum = cycle(m := 301)
    if storage is SparseLMI:
        body = rcp.Spectrahedron(F0, [scipy.sparse.diags_array(-row) for row in np.eye(m)])
    else:
        body = rcp.Spectrahedron.from_factors(F0, np.eye(m)[:, None], -np.ones((m, 1)))
    assert isinstance(body.parts[0], storage)
    result = rcp.minimize(np.ones(m), body)
    assert_proven(result, optimum)
    assert np.linalg.eigvalsh(F0 - np.diag(result.x)).max() < 0
    np.testing.assert_allclose(np.diag(result.dual[0]), 1, atol=1e-10)


@pytest.mark.exhaustive
def test_correctors_get_round_a_curved_wall():
    """Lovasz's number of a torus with even sides is half its nodes. The last row is dense."""
    nodes = np.arange(n := 192).reshape(24, 8)
    edges = np.vstack([np.c_[nodes.ravel(), np.roll(nodes, 1, axis).ravel()] for axis in (0, 1)])
    identity, F0 = np.eye(n + 1), np.diag(np.append(np.full(n, 0.5), 0))
    F0[n, :n] = F0[:n, n] = 0.25
    vectors = np.vstack([identity, identity[edges].sum(1) + identity[n]])
    F = [-scipy.sparse.csr_array(np.outer(each, each)) for each in vectors]
    result = rcp.minimize(np.ones(len(F)), rcp.Spectrahedron(F0, F), tol=1e-5)
    assert_proven(result, n / 2)


def test_auto_keeps_the_walks_for_a_small_problem():
    assert rcp.minimize([3, 4], rcp.Ball([0, 0], 1)).method == "centroid"


def test_auto_hands_over_from_the_best_point_and_resumes_across_that(monkeypatch, tmp_path):
    monkeypatch.setattr("jaxrcp.optimize.stage._MOST_CUTS", 2)
    arguments = {"c": [3, 4], "body": rcp.Ball([0, 0], 1)}
    whole = rcp.minimize(**arguments)
    assert_proven(whole, -5)
    assert "took over after 2 iterations" in whole.message
    rcp.minimize(**arguments, checkpoint=tmp_path / "run", max_iterations=4)
    resumed = rcp.minimize(**arguments, checkpoint=tmp_path / "run")
    assert resumed.history.value.tolist() == whole.history.value.tolist()
    monkeypatch.setattr(InteriorPoint, "step_work", lambda *_: 1e30)
    late = rcp.minimize(**arguments, time_limit=1e4)
    assert (late.status, late.method) == (Status.LIMIT, "centroid")
    assert late.value == pytest.approx(whole.history.value[1])


def solve_disc(c, radius, tol=1e-7):
    return InteriorPoint().solve(0, c, rcp.Ball(0 * c, radius), 0 * c, tol=tol)


def test_it_is_pure(x64):
    c, radii = np.array([[3.0, 4], [-5, 12]]), np.array([2.0, 0.5])
    results = jax.jit(jax.vmap(solve_disc))(c, radii)
    assert results.status.tolist() == [Status.OPTIMAL] * 2
    np.testing.assert_allclose(results.value, [-10, -6.5], rtol=1e-7)


def test_it_lowers_for_accelerators_in_float32():
    def run(c, F):
        return InteriorPoint().solve(0, c, rcp.Spectrahedron(-np.eye(5), F), 0 * c, tol=1e-4).x

    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((3,), (3, 5, 5))]
    text = jax.export.export(jax.jit(run), platforms=["cuda", "tpu"])(*shapes).mlir_module()
    assert "callback" not in text and "f64" not in text


def test_a_set_without_a_barrier_is_refused():
    with pytest.raises(ValueError, match="a body with a barrier"):
        rcp.minimize([1], rcp.Oracle(lambda x: x @ x <= 1, [0], 1), method="interior_point")


@pytest.mark.exhaustive
def test_a_free_semidefinite_direction_of_a_sparse_matrix_does_not_prevent_the_proof():
    # Bisecting a cycle: the dual must be orthogonal to the all-ones matrix.
    F0, _ = cycle(m := 210)
    F = [*(scipy.sparse.diags_array(-row) for row in np.eye(m)), -np.ones((m, m))]
    result = rcp.minimize([1] * m + [0], rcp.Spectrahedron(-F0, F))
    assert result.status is Status.OPTIMAL
    assert result.lower_bound <= -m * (1 - np.cos(2 * np.pi / m)) / 2 <= result.value
