"""`Result.dual` is checked as a user would check it: in NumPy, on the arrays that were given."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import jaxrcp as rcp
from jaxrcp import Status
from jaxrcp.optimize import proof

METHODS = ["centroid", "interior_point"]


def symmetric(rng, *shape):
    matrices = rng.normal(size=shape)
    return matrices + matrices.swapaxes(-1, -2)


@pytest.mark.parametrize("method", METHODS)
def test_each_operand_has_its_multiplier_in_order(method):
    rng = np.random.default_rng(0)
    # Two blocks and a lone entry, which are stored apart, with their rows shuffled.
    order = rng.permutation(7)
    F = [scipy.linalg.block_diag(*symmetric(rng, 2, 3, 3), rng.normal()) for _ in range(4)]
    F0, F = -np.eye(7), np.array(F)[:, order][:, :, order]
    A, b, E, c = rng.normal(size=(5, 4)), np.full(5, 0.2), rng.normal(size=(1, 4)), np.ones(4)
    body = rcp.Polytope(A, b) & rcp.Spectrahedron(F0, F) & rcp.Affine(E, [0.01])
    result = rcp.minimize(c, body, method=method)
    assert (result.status, result.method) == (Status.OPTIMAL, method)
    y, Z, w = result.dual
    assert y.min() >= 0 and np.linalg.eigvalsh(Z).min() >= 0
    np.testing.assert_allclose(c + y @ A + np.tensordot(F, Z) + w @ E, 0, atol=1e-11)
    proven = np.vdot(F0, Z) - y @ b - 0.01 * w[0]
    assert result.lower_bound - 1e-12 <= proven <= result.value <= proven + 1e-7


def test_the_multipliers_of_a_box_and_a_ball():
    result = rcp.minimize([3, 4], rcp.Ball([0, 0], 1) & rcp.Box([-2, -0.6], [2, 2]))
    ball, box = result.dual
    # The optimum is (-0.8, -0.6), where (3, 4) = 3.75 (0.8, 0.6) + 1.75 (0, 1).
    np.testing.assert_allclose(ball, [3.75, 3, 2.25], atol=2e-3)
    np.testing.assert_allclose(box, [0, 1.75, 0, 0], atol=2e-3)


def test_rows_that_are_tight_on_the_whole_set_get_multipliers_of_the_right_sign():
    A, b = np.array([[1, 1, 1], [-1, -1, -1], *-np.eye(3)]), np.array([2, -2, 0, 0, 0])
    result = rcp.minimize(c := np.array([1, 2, 3]), rcp.Polytope(A, b))
    (y,) = result.dual
    assert y.min() >= 0 and -y @ b == pytest.approx(scipy.optimize.linprog(c, A, b).fun, abs=3e-7)
    np.testing.assert_allclose(c + y @ A, 0, atol=1e-11)


def test_a_membership_test_has_no_dual():
    disc = rcp.Oracle(lambda x: x @ x <= 1, [0, 0], 1)
    assert rcp.minimize([3, 4], disc, max_iterations=1).dual is None


def test_an_empty_polytope_has_farkas_multipliers():
    A, b = np.array([[1, 2], [-3, 1], [1, -5], [1, 0]]), np.array([-1, -1, -1, 9])
    result = rcp.minimize([1, 1], rcp.Polytope(A, b))
    (y,) = result.dual
    assert result.status is Status.INFEASIBLE and y.min() >= 0 and y @ b < -0.5
    np.testing.assert_allclose(y @ A, 0, atol=1e-13)


def test_an_empty_spectrahedron_has_a_matrix_that_shows_it():
    rng = np.random.default_rng(1)
    F0, F = symmetric(rng, 4, 4), symmetric(rng, 3, 4, 4)
    F -= np.trace(F, axis1=1, axis2=2)[:, None, None] * np.eye(4) / 4
    F0 += (0.01 - np.trace(F0) / 4) * np.eye(4)
    result = rcp.minimize([1, 1, 1], rcp.Spectrahedron(F0, F))
    (Z,) = result.dual
    assert result.status is Status.INFEASIBLE
    assert np.linalg.eigvalsh(Z).min() >= 0 and np.vdot(F0, Z) > 0.5
    np.testing.assert_allclose(np.tensordot(F, Z), 0, atol=1e-11)


@pytest.mark.parametrize("spoil", [{"weight": 1e-3}, {"reflected": -1.0}, {"point": 1.5}])
def test_a_wrong_claim_of_a_solver_gives_no_false_bound(monkeypatch, spoil):
    check = proof.check

    def of_spoilt(presolved, c, claim):
        wrong = {name: factor * getattr(claim.dual, name) for name, factor in spoil.items()}
        return check(presolved, c, claim._replace(dual=claim.dual.replace(**wrong)))

    monkeypatch.setattr(proof, "check", of_spoilt)
    result = rcp.minimize([3, 4], rcp.Ball([0, 0], 1))
    assert result.lower_bound <= -5 and result.history.lower_bound.max() <= -5
    assert result.status is not Status.OPTIMAL or result.lower_bound >= -5 - 5e-7


def test_a_bound_above_the_value_is_refuted_and_not_clipped(monkeypatch):
    check = proof.check
    monkeypatch.setattr(proof, "check", lambda *args: check(*args)._replace(bound=-4.0))
    result = rcp.minimize([3, 4], rcp.Ball([0, 0], 1))
    assert (result.status, result.lower_bound, result.dual) == (Status.STALLED, -np.inf, None)
    assert "failed its check" in result.message


@pytest.mark.parametrize("nodes", [4, 5])
def test_a_null_vector_that_no_variable_moves_leaves_the_dual_whole(nodes):
    """The fastest mixing chain on a path has the rate cos(pi / nodes)."""
    edges, centring = np.diff(np.eye(nodes), axis=0), np.eye(nodes) - 1 / nodes
    laplacians, c = edges[:, :, None] * edges[:, None], np.eye(nodes)[0]
    above, below = (np.array([-centring, *sign * laplacians]) for sign in (-1, 1))
    result = rcp.minimize(
        c, rcp.Spectrahedron(centring, above) & rcp.Spectrahedron(-centring, below)
    )
    assert result.status is Status.OPTIMAL
    Y, Z = result.dual
    # Both are singular along the null vector, where round-off gives an eigenvalue either sign.
    assert np.linalg.eigvalsh([Y, Z]).min() >= -1e-15
    np.testing.assert_allclose(c + np.tensordot(above, Y) + np.tensordot(below, Z), 0, atol=1e-9)
    assert np.vdot(centring, Y - Z) == pytest.approx(np.cos(np.pi / nodes), abs=1e-7)


@pytest.mark.parametrize("seed", [0, 2])
def test_free_cycles_with_wide_bounds_do_not_drown_the_proof(seed):
    """A flux model in which ten reactions have a reverse copy, with bounds of a million."""
    rng, S = np.random.default_rng(seed), np.zeros((30, 60))
    for column in S.T:
        column[rng.choice(30, 3, replace=False)] = rng.choice([-1, 1], 3) * 10 ** rng.uniform(
            -3, 1, 3
        )
    S, zeros = np.hstack([S, -S[:, :10], np.eye(30, 8)]), np.zeros(30)
    upper = np.repeat([1e6, 1, 1e6, 1], [10, 50, 10, 8])
    lower, c = np.where(rng.random(78) < 0.5, 0, -upper), rng.normal(size=78) * (upper == 1)
    result = rcp.minimize(c, rcp.Box(lower, upper) & rcp.Affine(S, zeros))
    optimum = scipy.optimize.linprog(c, A_eq=S, b_eq=zeros, bounds=np.c_[lower, upper]).fun
    assert result.status is Status.OPTIMAL and result.lower_bound <= optimum <= result.value
