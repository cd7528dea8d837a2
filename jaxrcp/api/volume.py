"""The front door for volumes."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrcp.api.sample import MixingWarning
from jaxrcp.bodies import as_body
from jaxrcp.core.checks import as_key, as_positive
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.runtime.progress import ProgressBar
from jaxrcp.sampling import choices
from jaxrcp.sampling.adaptation import warm_up
from jaxrcp.sampling.gaussian_cooling import (
    CoolingPhase,
    build_ladder,
    centred_gaussian,
    count_inside,
)
from jaxrcp.sampling.launch import is_integrable, launch
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import Uniform

# `rel_error` is this many standard errors, so that it is exceeded in 3 runs of 1,000.
_SIGMAS = 3
# The standard error comes from the scatter between chains, which takes this many to trust.
_FEWEST_CHAINS = 32
# Draws for each chain and rung: in the first pass, and in one piece of a later pass.
_FIRST_PASS, _PIECE = 32, 1024
# The share of the variance that the last Gaussian's mass may take, as its points are cheap.
_ANCHOR_SHARE = 0.1
_ANCHOR_POINTS = 4096


@dataclasses.dataclass(frozen=True)
class Volume:
    """An estimate of a volume.

    Attributes:
        log_volume: Its natural logarithm.
        std_error: The standard error of that, which is also the volume's relative error.
        dim: The dimension of the set's affine hull, within which it is measured.
    """

    log_volume: float
    std_error: float
    dim: int

    @property
    def volume(self) -> float:
        """`exp(log_volume)`, which is 0 or infinite beyond the range of floats."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_volume))


def volume(
    body: Any,
    key: Any = 0,
    rel_error: float = 0.05,
    *,
    x0: Any = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Volume:
    """Estimate the volume of a bounded convex set; within its affine hull if it is flat.

    The set is rounded, and its volume is carried down a ladder of Gaussians to one whose mass
    inside can be counted directly. The run goes on until three standard errors are within
    `rel_error`, so halving that takes four times as long. The other arguments are as in `sample`.

    Cousins and Vempala, "A practical volume algorithm", 2016, with each ratio found by the method
    of Bennett, "Efficient estimation of free energy differences from Monte Carlo data", 1976.

    >>> from jaxrcp import Box
    >>> round(volume(Box(0, [2, 4])).volume)
    8
    """
    body, fleet = as_body(body), DeviceLayout.on(devices)
    goal = math.log1p(float(as_positive(rel_error, "rel_error"))) / _SIGMAS
    with fleet.float64(), ProgressBar.of_draws(progress) as bar:
        key = as_key(key)
        prepared = prepare(body, key, x0, keep_lines=True)
        if prepared.body is None:
            return Volume(0.0, 0.0, 0)
        bounded = is_integrable(prepared, Uniform())
        # As a flat Gaussian, the uniform law shares its compiled code with the other rungs.
        flat = centred_gaussian(np.zeros((prepared.dim, body.dim)))
        dtype = choices.as_dtype(None, fleet)
        ensemble, _ = launch(
            prepared, flat, bounded, key, fleet=fleet, dtype=dtype, fewest=_FEWEST_CHAINS
        )
        ensemble.bar = bar
        bar.begin("warm-up")
        tuner, settled = warm_up(ensemble, flat, bounded)
        if not settled:
            text = "warm-up found no steady shape, so the standard error may be too small"
            warnings.warn(f"{text}; see that the set is convex", MixingWarning, stacklevel=2)
        space, rng = ensemble.space, np.random.default_rng(ensemble.seed)
        rungs = build_ladder(ensemble, tuner, rng)
        anchor, noise = _log_mass(space, rungs[-1].precision, _ANCHOR_SHARE * goal**2, rng)
        climb, variance = _log_ratio(rungs, goal**2 - noise, bar)
    return Volume(space.log_jacobian + anchor + climb, math.sqrt(noise + variance), space.dim)


def _log_mass(
    space: RoundedCoordinates, precision: float, allowed: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of a Gaussian kernel over the body, and its variance."""
    inside = tried = 0
    while (variance := 1 / (inside + 1) - 1 / (tried + 2)) > allowed or not inside:
        inside += count_inside(space, precision, _ANCHOR_POINTS, rng)
        tried += _ANCHOR_POINTS
    whole = space.dim / 2 * math.log(2 * math.pi / precision)
    return whole + math.log(inside / tried), variance


def _log_ratio(rungs: list[CoolingPhase], allowed: float, bar: ProgressBar) -> tuple[float, float]:
    """The log of the first rung's integral over the last one's, and its variance."""
    crew = rungs[0].ensemble.crew
    # Bennett's ratio is exact about any pivot, and best about one between the two energies.
    bridges = [
        (lower.precision - upper.precision, (upper.mean + lower.mean) / 2)
        for upper, lower in itertools.pairwise(rungs)
    ]
    # For each chain and bridge: the weight of its draws from the upper end, and from the lower.
    weights = np.zeros((len(rungs[0].ensemble.z), len(bridges), 2))
    made, total = 0, _FIRST_PASS
    while True:
        bar.begin("cooling", (total - made) * len(rungs))
        for first, (k, rung) in itertools.product(range(made, total, _PIECE), enumerate(rungs)):
            energy = rung.energies(min(_PIECE, total - first))
            for bridge, end, sign in ((k, 0, -1), (k - 1, 1, 1)):
                if 0 <= bridge < len(bridges):
                    step, pivot = bridges[bridge]
                    logistic = (1 + np.tanh(sign * step * (energy - pivot) / 2)) / 2
                    weights[:, bridge, end] += logistic.sum(1)
        pooled = crew.gather(weights)
        means = pooled.mean(0)
        # Chains are independent, whatever the correlation within one or between its rungs.
        influence = (pooled / means).sum(1) @ [-1, 1]
        variance = float(influence.var(ddof=1) / len(influence))
        if variance <= allowed:
            offsets = sum(step * pivot for step, pivot in bridges)
            return float(offsets + np.log(means).sum(0) @ [-1, 1]), variance
        made, total = total, math.ceil(1.2 * total * variance / allowed)
