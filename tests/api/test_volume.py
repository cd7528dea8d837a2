import math

import jax.numpy as jnp
import numpy as np
import pytest

from jaxrcp import Affine, Box, Oracle, Polytope, Spectrahedron, volume


def half_of_the_correlation_matrices():
    F = np.zeros((3, 3, 3))
    F[np.arange(3), *np.triu_indices(3, 1)] = -1
    return Spectrahedron(-np.eye(3), F + F.mT) & Polytope([[1, 0, 0]], [0])


SIMPLEX = Polytope(np.vstack([-np.eye(5), np.ones(5)]), np.eye(6)[-1])
KNOWN = {
    "simplex": (SIMPLEX, 1 / 120, 5),
    "flat simplex": (Box(0, np.ones(6)) & Affine(np.ones((1, 6)), [1]), 6**0.5 / 120, 5),
    "uneven simplex": (Polytope(SIMPLEX.A * [1e9, 1, 1, 1, 1e-6], SIMPLEX.b), 1e-3 / 120, 5),
    "intersection": (half_of_the_correlation_matrices(), math.pi**2 / 4, 3),
    "membership": (Oracle(lambda x: jnp.abs(x).sum() <= 1, np.full(3, 0.3), 1000), 8 / 6, 3),
    "point": (Box([1, 2], [1, 2]), 1, 0),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_volumes(name):
    body, truth, dim = KNOWN[name]
    estimate = volume(body)
    assert estimate.dim == dim and estimate.std_error <= 0.05 / 3
    assert abs(math.log(estimate.volume / truth)) <= 4 * estimate.std_error


def test_the_standard_error_is_honest():
    estimates = [volume(SIMPLEX, key, rel_error=0.1) for key in range(40)]
    scores = np.array([(e.log_volume + math.log(120)) / e.std_error for e in estimates])
    assert abs(scores.mean()) < 3.5 / 40**0.5 and 0.65 < scores.std() < 1.35


@pytest.mark.parametrize(
    ("body", "options", "text"),
    [
        (Box(0, [1, np.inf]), {}, "unbounded"),
        (Box([0, 1], [1, 0]), {}, "empty"),
        (SIMPLEX, {"rel_error": 0}, "rel_error"),
    ],
)
def test_bad_input_is_named(body, options, text):
    with pytest.raises(ValueError, match=text):
        volume(body, **options)
