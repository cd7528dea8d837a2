from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

from jaxrcp.linalg.compensated import compensated_product


def exact(number):
    return Fraction(*number.as_integer_ratio())


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float64, np.longdouble])
def test_the_error_is_within_its_bound_and_far_below_the_terms(form, dtype):
    rng = np.random.default_rng(0)
    vector = (rng.normal(size=40) * 10 ** rng.uniform(-6, 6, 40)).astype(dtype) / 3
    matrix = rng.normal(size=(40, 9)) * (rng.random((40, 9)) < 0.6)
    matrix[0] -= (vector @ matrix / vector[0]).astype(float)  # so that the terms cancel
    matrix[:, -1] = 0
    product, bound = compensated_product(vector, form(matrix))
    for found, allowed, column in zip(product, bound, matrix.T, strict=True):
        truth = sum(exact(a) * exact(b) for a, b in zip(vector, column, strict=True))
        assert abs(exact(found) - truth) <= exact(allowed)
    assert np.all(bound <= 1e-27 * np.abs(vector) @ np.abs(matrix))
