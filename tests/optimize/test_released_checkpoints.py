"""Files that earlier releases wrote must open for ever. The fixtures are never written again.

Each is a run of `RUNS` that was stopped after three iterations.
"""

import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrcp as rcp

DATA = Path(__file__).parent / "data"
C, DISC = [3.0, 4.0], rcp.Ball([0, 0], 1)
DIAMOND = rcp.Oracle(lambda x: jnp.abs(x).sum() <= 1, [0.1, 0.1], 2)
# x y >= 1 with x, y >= 0, which is unbounded, so that the run has an artificial bound.
HYPERBOLA = rcp.Spectrahedron([[0, -1], [-1, 0]], [[[-1, 0], [0, 0]], [[0, 0], [0, -1]]])
STOCKS = rcp.Oracle(lambda x: (x.prod() >= 1) & (x[0] > 0), [5, 5], 100)
SIMPLEX = rcp.Box(0, [np.inf] * 3) & rcp.Affine([[1, 1, 1]], [2])

# For each: the arguments of `minimize`, and the optimum.
RUNS = {
    "centroid": ({"c": [1, 2, 3], "body": SIMPLEX, "method": rcp.Centroid(chains=4), "key": 3}, 2),
    "covariance-centroid": ({"c": C, "body": DIAMOND, "method": "centroid"}, -4),
    "rcp": ({"c": [1, 4], "body": HYPERBOLA, "method": "rcp", "x0": [2, 2]}, 4),
    "annealing": ({"c": C, "body": DIAMOND}, -4),
    "localization": ({"c": C, "body": DISC, "method": "localization"}, -5),
    "ellipsoid": ({"c": lambda x: jnp.sum((x - 3) ** 2), "body": DISC}, (18**0.5 - 1) ** 2),
    "monotone": ({"c": [1, 4], "body": STOCKS, "method": "monotone", "tol": 1e-3}, 4),
}


@pytest.mark.parametrize("version", [1])
@pytest.mark.parametrize("name", RUNS)
def test_a_released_file_resumes(name, version, tmp_path):
    fixture = DATA / f"checkpoint-v{version}-{name}.npz"
    arguments, optimum = RUNS[name]
    result = rcp.minimize(**arguments, checkpoint=shutil.copy(fixture, tmp_path))
    assert result.status in (rcp.Status.OPTIMAL, rcp.Status.CONVERGED)
    assert result.value == pytest.approx(optimum, rel=2 * arguments.get("tol", 1e-7))
    assert result.history.value[:3].tolist() == np.load(fixture)["history"][0].tolist()
