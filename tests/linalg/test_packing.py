import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrcp import smat, svec


def test_order_is_the_upper_triangle_by_rows():
    packed = svec([[1, 2, 3], [2, 4, 5], [3, 5, 6]])
    assert packed.dtype == np.float64
    np.testing.assert_allclose(packed, [1, 2 * 2**0.5, 3 * 2**0.5, 4, 5 * 2**0.5, 6])


@pytest.mark.parametrize("size", [1, 2, 7])
def test_inner_products_and_round_trip(size):
    matrices = np.random.default_rng(0).normal(size=(2, 3, size, size))
    left, right = matrices + matrices.mT
    np.testing.assert_allclose((svec(left) * svec(right)).sum(-1), (left * right).sum((1, 2)))
    np.testing.assert_allclose(smat(svec(left)), left)


def test_jax_arrays_keep_their_precision():
    matrices = jnp.ones((2, 3, 3), jnp.float32)
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        again = jax.jit(lambda each: smat(svec(each)))(matrices)
    assert again.dtype == jnp.float32
    np.testing.assert_allclose(again, matrices, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "shape"), [(svec, (2, 3)), (svec, (3,)), (smat, (4,)), (smat, ())]
)
def test_wrong_shapes_are_refused(function, shape):
    with pytest.raises(ValueError, match="must have shape"):
        function(np.ones(shape))
