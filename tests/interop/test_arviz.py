import arviz
import numpy as np

import jaxrcp as rcp
from jaxrcp.interop.arviz import to_arviz


def test_arviz_sees_the_same_draws_names_and_diagnostics():
    samples = rcp.sample(rcp.Box(0, [2, 4]), names=["$x_", "=A1"])
    data = samples.to_arviz()
    x = data.posterior["x"]
    assert to_arviz(samples).posterior["x"].equals(x)
    assert x.dims == ("chain", "draw", "coordinate")
    assert np.array_equal(x.sel(coordinate="=A1"), samples.x[..., 1])
    assert np.allclose(arviz.rhat(data)["x"], samples.rhat, atol=1e-6)
