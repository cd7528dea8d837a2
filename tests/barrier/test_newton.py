import jax
import numpy as np
import pytest
from scipy import sparse

from jaxrcp import Ball, Boltzmann, Box, Gaussian, Polytope, Spectrahedron
from jaxrcp.barrier import centre, newton, newton_iterates
from jaxrcp.bodies import Intersection

pytestmark = pytest.mark.usefixtures("x64")


def minimum(body, x, target=None):
    for steps, now in enumerate(newton_iterates(body, np.array(x, float), target)):
        if now.decrement < 1e-6 and now.weight == 1:
            return now.x, steps
    raise AssertionError("no minimum was found")


@pytest.mark.parametrize(
    ("body", "start", "expected"),
    [
        (Box(0, [1e-6, 1e6]), [1e-18, 1.0], [5e-7, 5e5]),
        (Ball([1, 2], 3), [1, 5 - 1e-12], [1, 2]),
        (
            Spectrahedron([[0, 0], [0, -2]], [[[-1, 0], [0, 1]], [[0, 1], [1, 0]]]),
            [1e-9, 1e-5],
            [1, 0],
        ),
    ],
)
def test_the_analytic_centre_is_reached_from_beside_a_wall(body, start, expected):
    x, steps = minimum(body, start)
    np.testing.assert_allclose(x, expected, rtol=1e-5, atol=1e-5 * min(expected) or 1e-5)
    assert steps < 30


def test_a_steep_potential_on_a_half_line():
    # The minimum of 1e8 x + x^2 / 2 - log(x).
    x, _ = minimum(Box([0], [np.inf]), [1], Gaussian([-1e8], 1))
    assert x[0] == pytest.approx(1e-8, rel=1e-5)


def first_centre(body, x, target=None):
    return next(now for now in newton_iterates(body, x, target) if now.is_centre)


@pytest.mark.parametrize("target", [None, Gaussian([30, -30, 0], [1e-6, 1e-2, 1e6])])
def test_every_form_of_the_loop_rounds_a_needle_by_its_hessian(target):
    slant = np.logspace(0, 6, 3)[:, None] * np.random.default_rng(0).normal(size=(3, 3))
    needle = Polytope(np.vstack([-slant, slant.sum(0)]), [0, 0, 0, 1])
    x = np.linalg.solve(slant, [1e-6, 0.5, 1e-3])
    # An intersection has no single matrix, so its iteration is compiled.
    host, compiled = first_centre(needle, x, target), first_centre(Intersection(needle), x, target)
    for found in (host, compiled, jax.jit(centre)(needle, x, target, np.eye(3))):
        point, rounding = np.asarray(found.x), np.asarray(found.rounding)
        slope, curvature = target.potential(point) if target else (0 * x, np.zeros((0, 3)))
        rows = needle.A @ rounding / needle.slack(point)[:, None]
        root = np.vstack([rows, curvature @ rounding])
        np.testing.assert_allclose(root.T @ root, np.eye(3), atol=1e-3)
        assert found.is_centre and np.linalg.norm(rows.sum(0) + slope @ rounding) < 0.5


def test_a_sparse_polytope_is_centred_without_compiling_or_filling_in(monkeypatch):
    monkeypatch.delattr(newton, "in_float64")
    n, widths = 600, np.logspace(-100, 100, 600)
    simplex = Polytope(sparse.vstack([-sparse.eye_array(n), 1 / widths[None]]), np.eye(n + 1)[-1])
    for now in newton_iterates(simplex, widths * np.linspace(1e-6, 1e-3, n)):
        if now.is_centre:
            break
        assert now.rounding is None
    assert np.linalg.norm(now.x / widths * (n + 1) - 1) < 1


def test_no_centre_is_found_where_the_density_does_not_decay():
    quadrant, x = Box(0, [np.inf] * 2), np.ones(2)
    iterates = list(newton_iterates(quadrant, x, Boltzmann([-1, 0])))
    assert any(now.is_ray for now in iterates) and not any(now.is_centre for now in iterates)
