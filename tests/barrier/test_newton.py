import numpy as np
import pytest

from jaxrcp import Ball, Box, Spectrahedron
from jaxrcp.barrier import Potential, newton_iterates

pytestmark = pytest.mark.usefixtures("x64")


def minimum(body, x, potential=None):
    for steps, now in enumerate(newton_iterates(body, np.array(x, float), potential)):
        if now.decrement < 1e-6 and now.weight == 1:
            return now.x, steps
    raise AssertionError("no minimum was found")


@pytest.mark.parametrize(
    ("body", "start", "centre"),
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
def test_the_analytic_centre_is_reached_from_beside_a_wall(body, start, centre):
    x, steps = minimum(body, start)
    np.testing.assert_allclose(x, centre, rtol=1e-5, atol=1e-5 * min(centre) or 1e-5)
    assert steps < 30


def test_a_steep_potential_on_a_half_line():
    # The minimum of 1e8 x + x^2 / 2 - log(x).
    x, _ = minimum(Box([0], [np.inf]), [1], Potential(np.zeros(1), np.array([1e8]), np.eye(1)))
    assert x[0] == pytest.approx(1e-8, rel=1e-5)
