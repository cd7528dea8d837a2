import jax
import numpy as np

from jaxrcp.linalg.batched import gram


def test_gram_in_strips_is_the_product():
    matrix = np.random.default_rng(0).normal(size=(1030, 1030)).astype(np.float32)
    np.testing.assert_allclose(jax.jit(gram)(matrix), matrix @ matrix.T, atol=1e-2)
