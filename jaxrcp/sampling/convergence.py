"""Drawing until the diagnostics are good, and saying what is wrong when they are not."""

import math
from typing import Any

import numpy as np

from jaxrcp.runtime import ProgressBar
from jaxrcp.sampling.samples import Sampler, Samples
from jaxrcp.walks import Billiard

# The usual marks of chains that have mixed (Vehtari and others, 2021).
_GOOD_RHAT, _GOOD_ESS = 1.01, 400
# R-hat compares half chains, and stays above its mark until each has about 50 effective draws.
_DEFAULT_DRAWS = 500
# A run that chooses its own length gives up at this many times what independent draws would need.
_MOST_STRETCH = 16
# Numerical trouble in a greater share of moves is worth a warning.
_FAILURE_SHARE = 0.05


class MixingWarning(UserWarning):
    """The draws should not be trusted yet."""


def draw_enough(
    sampler: Sampler, draws: int | None, wanted: float | None, names: Any, bar: ProgressBar
) -> Samples:
    """Draw, and unless the length is fixed, go on until the diagnostics are good."""
    total = draws or _DEFAULT_DRAWS
    is_fixed = draws is not None and wanted is None
    wanted = wanted or _GOOD_ESS
    most = _MOST_STRETCH * max(total, math.ceil(wanted / sampler.chains))
    x = None
    while True:
        more = total - (0 if x is None else x.shape[1])
        bar.begin("sampling", more)
        samples = Samples._of(x := sampler.draw(more, x), names, sampler)
        shortfall = max(wanted / samples.ess.min(), (samples.rhat.max() - 1) / (_GOOD_RHAT - 1))
        if is_fixed or shortfall <= 1 or total >= most:
            return samples
        # Both figures improve in proportion to the length. Aim past the mark, to stop only once.
        stretch = 1.2 * shortfall if math.isfinite(shortfall) else 2
        total = min(most, math.ceil(total * stretch))


def advice_on(samples: Samples, wanted: float | None, settled: bool, moves: int) -> str | None:
    """What is wrong with the draws and what to change, if anything is."""

    def name(index: Any) -> str:
        return f"coordinate {index}" if samples.names is None else repr(samples.names[index])

    ess, rhat, faults = samples.ess, samples.rhat, []
    if np.isnan(rhat + ess).any():
        faults.append("there are too few draws to tell")
    if rhat.max() > _GOOD_RHAT:
        faults.append(f"R-hat is {rhat.max():.3f} for {name(rhat.argmax())}, over {_GOOD_RHAT}")
    if ess.min() < (wanted := wanted or min(_GOOD_ESS, samples.x[..., 0].size / 20)):
        faults.append(f"the ESS is {ess.min():.0f} for {name(ess.argmin())}, under {wanted:.0f}")
    if not settled:
        faults.append("warm-up found no steady shape, as with heavy tails or several modes")
    cures = ["take more draws for each chain, or leave draws out and set target_ess"]
    if not isinstance(samples.walk, Billiard):
        cures.append("use walk='billiard' if the body gives normals")
    if samples.failures > _FAILURE_SHARE * moves:
        faults.append(f"{samples.failures / moves:.0%} of the moves failed numerically")
        cures.append("use dtype='float64', and see that the set is convex and the target finite")
    if not faults:
        return None
    return f"the chains may not have mixed: {'; '.join(faults)}. To mend it, {'; or '.join(cures)}"
