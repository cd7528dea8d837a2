"""Rays on curved boundaries: true ones are found, and those that a curve overturns are not."""

import numpy as np
import pytest

from jaxrcp import Affine, Polytope, SecondOrderCone, Spectrahedron, Status, minimize
from jaxrcp.presolve.recession import descent_ray
from jaxrcp.solvers.loop import Linear

pytestmark = pytest.mark.usefixtures("x64")


def rotation(n, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


def cone(W, Q):
    """The set `y[1] >= y[0]^2` for `y = W x`, with the cone's own axes turned by `Q`."""
    return SecondOrderCone(Q @ [2 * W[0], W[1]], Q @ [0, -1], W[1], 1)


def lmi(W, Q):
    F = np.tensordot(W.T, [[[0, 1], [1, 0]], [[0, 0], [0, 1]]], 1)
    return Spectrahedron(-Q @ np.diag([1, 0]) @ Q.T, -Q @ F @ Q.T)


def ray_near(body, c, d):
    objective = Linear(np.asarray(c, float), np.zeros(()))
    return descent_ray(body, objective, np.zeros(len(d)), np.asarray(d, float))


def parabolas(test):
    turns = [np.eye(2), rotation(2), np.array([[1, -1e-7], [0, 1]])]
    test = pytest.mark.parametrize("W", turns, ids=["upright", "rotated", "sheared"])(test)
    test = pytest.mark.parametrize("Q", [np.eye(2), rotation(2, 1)], ids=["plain", "turned"])(test)
    return pytest.mark.parametrize("form", [cone, lmi])(test)


@parabolas
def test_a_flat_parabola_has_no_falling_ray(form, W, Q):
    body = form(W, Q)
    for curvature in 10.0 ** np.arange(-20, -3):
        for side in (1, -1):
            for tilt in (2 * curvature, 100 * curvature, 1e-7):
                d = np.linalg.solve(W, [side * tilt, 1])
                assert ray_near(body, [-side, curvature] @ W, d) is None


@parabolas
@pytest.mark.parametrize("tilt", [0, 1e-12, -1e-9, 1e-7])
def test_the_axis_of_a_parabola_is_a_ray(form, W, Q, tilt):
    ray = ray_near(form(W, Q), [1, -1] @ W, np.linalg.solve(W, [tilt, 1]))
    np.testing.assert_allclose(W @ ray, [0, 1], atol=1e-6)


@pytest.mark.parametrize("form", [cone, lmi])
def test_an_exact_axis_needs_no_steep_slope(form):
    ray = ray_near(form(np.eye(2), np.eye(2)), [-1, -1e-12], [1e-8, 1])
    assert ray.tolist() == [0, 1]


@pytest.mark.parametrize("form", [cone, lmi])
def test_a_wall_that_leans_over_the_axis_closes_a_parabola(form):
    body = form(np.eye(2), np.eye(2)) & Polytope([[-1, 1e-8]], [0])  # y <= 1e16
    assert ray_near(body, [0, -1], [1e-8, 1]) is None


def test_a_parabola_that_an_equality_cuts_from_a_cone():
    body = SecondOrderCone(np.eye(3)[:2], [0, 0], [0, 0, 1], 0) & Affine([[0, -1, 1]], [2])
    d = [1e-7, 1, 1 + 5e-15]
    assert ray_near(body, [-1, 0, 1e-8], d) is None
    np.testing.assert_allclose(ray_near(body, [-1, 0, -1], d), [0, 0.5**0.5, 0.5**0.5], atol=1e-12)


def test_the_edge_of_a_cone_is_a_ray():
    W = rotation(3)
    body, edge = SecondOrderCone(W[:2], [0, 0], W[2], 1), [0.6, 0.8, 1] @ W
    np.testing.assert_allclose(ray_near(body, -edge, edge), edge / 2**0.5, atol=1e-12)


def test_the_axis_of_a_rotated_cylinder_is_a_ray_of_its_lmi():
    W, F = rotation(3), np.zeros((3, 3, 3))
    F[:, 0, 1:] = F[:, 1:, 0] = W[:2].T
    ray = ray_near(Spectrahedron(-np.eye(3), F), [1, 1, -1] @ W, [1e-8, -2e-8, 1] @ W)
    np.testing.assert_allclose(ray, W[2], atol=1e-12)


@pytest.mark.parametrize("form", [cone, pytest.param(lmi, marks=pytest.mark.exhaustive)])
def test_the_least_of_a_flat_parabola(form):
    body = form(np.eye(2), np.eye(2))
    result = minimize([-1, 1e-4], body)
    assert result.status is Status.OPTIMAL and result.value == pytest.approx(-2500, rel=1e-6)
    result = minimize([-1, 1e-9], body)
    assert result.status is not Status.UNBOUNDED and result.lower_bound <= -2.5e8 <= result.value
    result = minimize([-1, -1e-9], body)
    assert result.status is Status.UNBOUNDED and result.ray.tolist() == [0, 1]
