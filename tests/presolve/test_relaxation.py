import numpy as np

from jaxrcp.bodies.lmi.dense import DenseLMI
from jaxrcp.presolve.relaxation import loosened_face


def test_round_off_in_a_large_blocks_eigenvalues_is_not_loosened(x64):
    m = 600
    part = DenseLMI.from_blocks(np.eye(m)[None], -np.ones((1, 1, m, m)))
    np.testing.assert_allclose(loosened_face(part, np.array([302.3]))[0], 1 / m, atol=1e-12)
