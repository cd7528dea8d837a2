"""`volume`."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrcp.bodies import Body, as_body
from jaxrcp.core import ArrayLike, Key, as_key, as_positive
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.runtime import DeviceLayout, ProgressBar, read_afresh
from jaxrcp.sampling.adaptation import warm_up
from jaxrcp.sampling.choices import Request
from jaxrcp.sampling.convergence import MixingWarning
from jaxrcp.sampling.launch import launch
from jaxrcp.sampling.rounding import first_coordinates
from jaxrcp.sampling.volume import Volume, centred_gaussian, cool
from jaxrcp.walks import Uniform

# `rel_error` is this many standard errors, so that it is exceeded in 3 runs of 1,000.
_SIGMAS = 3
# The standard error comes from the scatter between chains, which takes this many to trust.
_FEWEST_CHAINS = 32


def volume(
    body: Body,
    key: Key = 0,
    rel_error: float = 0.05,
    *,
    x0: Float[ArrayLike, " n"] | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Volume:
    """Estimate the volume of a bounded convex set; within its affine hull if it is flat.

    The set is rounded, and its volume is carried by ever narrower Gaussians to one whose mass
    inside can be counted directly. The run goes on until three standard errors are within
    `rel_error`, so halving that takes four times as long. The other arguments are as in `sample`.

    Cousins and Vempala, "A practical volume algorithm", 2016, with each ratio found by the method
    of Bennett, "Efficient estimation of free energy differences from Monte Carlo data", 1976.

    >>> from jaxrcp import Box
    >>> round(volume(Box(0, [2, 4])).volume)
    8
    """
    body, layout = as_body(body), DeviceLayout.on(devices)
    goal = math.log1p(float(as_positive(rel_error, "rel_error"))) / _SIGMAS
    with layout.float64(), read_afresh(body.dim, body), ProgressBar.of_draws(progress) as bar:
        key = as_key(key)
        bar.begin("presolve")
        presolved = prepare(body, key, x0, keep_lineality=True)
        if presolved.body is None:
            return Volume(0.0, 0.0, 0)
        bar.begin("centring")
        coordinates, bounded = first_coordinates(presolved, Uniform())
        # As a flat Gaussian, the uniform law shares its compiled code with the other phases.
        flat = centred_gaussian(np.zeros((presolved.dim, body.dim)))
        request = Request(body.dim, layout, fewest_chains=_FEWEST_CHAINS)
        chain_set = launch(coordinates, flat, key, request).copy(bar=bar)
        adaptation = warm_up(chain_set, bounded)
        if not adaptation.calm:
            text = "warm-up found no steady shape, so the standard error may be too small"
            warnings.warn(f"{text}; see that the set is convex", MixingWarning, stacklevel=2)
        return cool(chain_set, adaptation, goal, bar)
