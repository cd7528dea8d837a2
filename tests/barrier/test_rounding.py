import jax
import numpy as np
import pytest

from jaxrcp import Box, Oracle, Polytope, sample
from jaxrcp.barrier import first_rounding

pytestmark = pytest.mark.usefixtures("x64")
rounded = jax.jit(first_rounding)


def slab(A):
    return Polytope(np.vstack([A, -A]), np.ones(2 * len(A)))


def test_a_slanted_needle_is_rounded_though_an_oracle_cuts_it():
    A = np.array([[1e9, -1e9], [1.0, 1.0]])
    body = slab(A) & Oracle(lambda x: x.sum() < 0.5, [0, 0], 5)
    rounding, extent = rounded(body, np.zeros(2), 1e7)
    np.testing.assert_allclose(np.linalg.svd(A @ rounding)[1], [1, 0.75], rtol=1e-4)
    assert extent == pytest.approx(1.5 / 2**0.5)


def test_a_line_does_not_stretch_the_rounding():
    rounding, extent = rounded(slab(np.array([[0.3, 0.7]])), np.zeros(2), 1e7)
    assert np.linalg.svd(rounding)[1].min() > 0.1 and np.abs(rounding).max() < 10 and extent < 10


def test_without_a_hessian_the_axes_are_the_coordinates():
    body = Box([0, 0, -np.inf], [1e-6, np.inf, np.inf])
    rounding, _ = rounded(body, np.array([1e-7, 1e-9, 99]))
    np.testing.assert_allclose(2 * rounding, np.diag([1e-6, 1, 100]))


@pytest.mark.parametrize("is_ray", [False, True])
def test_round_off_does_not_close_a_slanted_prism(is_ray):
    rng = np.random.default_rng(0)
    for _ in range(20):
        A = np.column_stack([rng.normal(size=(40, 4)), is_ray * np.eye(40)[0]])
        prism = Polytope(A @ np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.uniform(0.1, 1, 40))
        with pytest.raises(ValueError, match="unbounded"):
            sample(prism)
