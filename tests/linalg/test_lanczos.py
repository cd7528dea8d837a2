"""The rough greatest eigenvalue, against LAPACK's."""

import jax
import numpy as np
import pytest

from jaxrcp.linalg.lanczos import rough_top


@pytest.mark.parametrize("size", [1, 2, 19, 128, 200])
def test_a_stride_of_the_rough_chord_is_long_and_stays_inside(size):
    rng = np.random.default_rng(0)
    plain, first = rng.uniform(-1, 1, size), np.arange(size) == 0
    spectra = np.array([plain, 1e-20 * plain, 1e15 * plain, first, plain - 9 * first, 0 * plain])
    root = np.linalg.cholesky(np.cov(rng.normal(size=(size, 4 * size))).reshape(size, size))
    axes = root @ np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrices = axes * spectra[:, None] @ axes.T
    found = jax.jit(jax.vmap(rough_top, (None, 0)))(np.linalg.inv(root), matrices)
    top, radius = spectra.max(1), abs(spectra).max(1)
    assert np.all(found <= top.clip(0) + 0.6 * radius + 1e-30)
    assert np.all(found >= top - (1e-4 if size <= 128 else 0.1) * abs(top))
