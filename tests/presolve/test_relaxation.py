import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp.bodies.lmi.dense import DenseLMI, pack
from jaxrcp.presolve.relaxation import loosened_face, without_loosened


def test_round_off_in_a_large_blocks_eigenvalues_is_not_loosened(x64):
    m = 600
    part = DenseLMI(np.eye(m)[None], pack(-np.ones((1, 1, m, m))))
    np.testing.assert_allclose(loosened_face(part, np.array([302.3]))[0], 1 / m, atol=1e-12)


VECTORS = np.array([[[1.0, 1]], [[1, 0]]])


@pytest.mark.parametrize(
    "body",
    [
        rcp.Polytope([[-1, 0], [0, 1]], [1, 2]),
        rcp.SecondOrderCone([[1, 1], [0, 1]], [0, 0], [1, 0], 2),
        rcp.Spectrahedron(-np.eye(2), [-np.ones((2, 2)), np.diag([1, 0])]),
        rcp.Spectrahedron.from_factors(-np.eye(2), VECTORS, [[-1], [1]]),
    ],
)
def test_what_a_ray_leaves_is_the_limit_of_the_set_along_it(x64, body):
    """In each of these sets `x[1]` can approach 2, and no more, as `x[0]` grows."""
    rest = without_loosened(body, np.array([1.0, 0]))
    assert rest.chord([-50, 0], [0, 1])[1] == pytest.approx(2)
    assert rest.chord([0, 0], [1, 0]) == (-np.inf, np.inf)
