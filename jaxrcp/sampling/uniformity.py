"""An exact test that draws are uniform on a body."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies import Body, as_body
from jaxrcp.core import Array, ArrayLike, as_array
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.runtime import footprint_of, in_float64, read_afresh
from jaxrcp.sampling.diagnostics import ess_of_mean
from jaxrcp.sampling.rounding import first_coordinates
from jaxrcp.walks import Uniform

# The bytes of the slacks of one batch of chords.
_BATCH_BYTES = 2**22
# The most chords in a batch.
_BATCH = 1024


class GaugeTest(NamedTuple):
    """The outcome of `gauge_test`."""

    mean: float  # of `values`: 0.5 for uniform draws, and less if they shun the boundary
    std_error: float  # of that, allowing for correlation within chains
    p_value: float  # the chance that uniform draws give a mean so far from 0.5
    values: np.ndarray  # (chains, draws)


def gauge_test(body: Body, x: Float[ArrayLike, "*chains draws n"]) -> GaugeTest:
    """Test whether draws `x`, (chains, draws, n) or (draws, n), are uniform on a bounded body.

    A point's gauge is its distance from a fixed interior point, as a share of the way to the
    boundary. Shrinking a body of dimension `d` by `g` leaves `g^d` of its volume, so `gauge^d` of
    a uniform point is uniform on (0, 1), whatever the shape. The draws may be from any sampler.

    >>> from jaxrcp import Box
    >>> x = np.random.default_rng(0).uniform(-1, 1, (4000, 5))
    >>> cube = Box(-1, np.ones(5))
    >>> gauge_test(cube, x).p_value > 0.01, gauge_test(cube, 0.98 * x).p_value > 0.01
    (True, False)
    """
    body, x = as_body(body), getattr(x, "x", x)
    x = as_array(x, "x", (None, body.dim) if np.ndim(x) < 3 else (None, None, body.dim))
    x = x if x.ndim == 3 else x[None]
    if x.shape[0] == 0 or x.shape[1] < 4:
        raise ValueError(f"x must hold at least 4 draws a chain, but has shape {x.shape}")
    with jax.enable_x64(True), read_afresh(body.dim, body):
        presolved = prepare(body, keep_lineality=True)
        if presolved.body is None:
            raise ValueError("the set is a single point, which has no gauge")
        coordinates, _ = first_coordinates(presolved, Uniform())
        rounded, (point, matrix) = coordinates.body(np.float64), coordinates.embedding
        slack = footprint_of(rounded.slack, np.zeros(coordinates.dim))
    # Scaling each row keeps the digits of coordinates that vary little.
    sizes = np.abs(matrix).max(1)
    sizes = np.where(sizes > 16 * np.spacing(np.abs(point)), sizes, np.inf)
    z = ((x - point) / sizes).reshape(-1, body.dim) @ np.linalg.pinv(matrix / sizes[:, None]).T
    batch = int(np.clip(_BATCH_BYTES // slack, 1, _BATCH))
    batches = np.resize(z, (math.ceil(len(z) / batch), batch, coordinates.dim))
    with read_afresh(body.dim, body):
        gauges = np.concatenate([in_float64(_gauges, rounded, rows) for rows in batches])[: len(z)]
    values = gauges.reshape(x.shape[:2]) ** coordinates.dim
    mean = float(values.mean())
    std_error = math.sqrt(1 / 12 / ess_of_mean(values))
    return GaugeTest(mean, std_error, math.erfc(abs(mean - 0.5) / std_error / 2**0.5), values)


def _gauges(body: Body, z: Array) -> Array:
    def gauge(v: Array) -> Array:
        return jax.numpy.where(v.any(), 1 / body.chord(0 * v, v)[1], 0)

    return jax.vmap(gauge)(z)
