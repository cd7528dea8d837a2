import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp.optimize.quick_start import _overrelaxed_polyak, smooth_search
from jaxrcp.runtime import in_float64


def test_the_step_is_three_times_polyaks():
    gradient, optimiser = np.array([3.0, 4.0]), _overrelaxed_polyak()
    update, _ = optimiser.update(gradient, optimiser.init(gradient), value=50.0)
    np.testing.assert_allclose(update, -3 * 50 / 25 * gradient, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_smooth_search_needs_no_scale(scale):
    box = rcp.Box([3 * scale, -2 * scale], [4 * scale, -scale])
    assert box.contains(in_float64(smooth_search, box, np.zeros(2), np.eye(2)))
