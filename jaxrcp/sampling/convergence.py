"""Drawing until the diagnostics are good, and saying what is wrong when they are not."""

import math
from typing import Any

import numpy as np

from jaxrcp.runtime import Deadline, ProgressBar
from jaxrcp.sampling.adaptation import warm_up
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.choices import FEWEST_DRAWS, Request, default_draws
from jaxrcp.sampling.samples import Counts, Sampler, Samples, check_size
from jaxrcp.walks.adaptation import tuning_of

# The usual mark of chains that have mixed (Vehtari and others, 2021).
_GOOD_ESS = 400
# A run for a given ESS begins with this many times as many draws.
_FIRST_SURPLUS = 1.5
# An extension aims at this many times the length that the diagnostics call for.
_OVERSHOOT = 1.15
# The ESS of a short run is rough, so one extension makes it at most this many times as long.
_MOST_GROWTH = 4
# A run that chooses its own length gives up at this many times what independent draws would need.
_MOST_STRETCH = 16
# The share of a time limit, after presolve, that warm-up may take.
_WARM_UP_SHARE = 0.6
# Numerical trouble in a greater share of moves is worth a warning.
_FAILURE_SHARE = 0.05
# Repeats of one draw from which a chain may be stuck.
_STUCK = 20
# It is stuck if rejections that are spread evenly would give those with less than this chance.
_STUCK_BY_CHANCE = 1e-6


class MixingWarning(UserWarning):
    """The draws should not be trusted yet."""


def _first_length(request: Request, chains: int) -> int:
    """The draws for each chain before the diagnostics are first looked at."""
    if request.draws is not None or request.target_ess is None:
        return request.draws or default_draws(request.layout, chains)
    return max(FEWEST_DRAWS, math.ceil(_FIRST_SURPLUS * request.target_ess / chains))


def make_ready(
    chain_set: ChainSet, is_integrable: bool, request: Request, deadline: Deadline
) -> bool:
    """Warm the chains up in a part of the time left, and return whether they have settled."""
    check_size(chain_set.asked, to_come := _first_length(request, chain_set.asked), request.n)
    chain_set.deadline = Deadline(_WARM_UP_SHARE * deadline.remaining)
    state = warm_up(chain_set, is_integrable, to_come)
    chain_set.counts *= [0, 0, 1, 0, 0]  # only the oracle calls are counted from the start
    chain_set.deadline = deadline
    return bool(state.calm)


def draw_enough(sampler: Sampler, request: Request, bar: ProgressBar) -> Samples:
    """Draw, and unless the length is fixed, go on until the diagnostics are good."""
    total, chain_set = _first_length(request, sampler.chains), sampler.chain_set
    is_fixed = request.draws is not None and request.target_ess is None
    wanted = request.target_ess or _GOOD_ESS
    usual = request.draws or default_draws(sampler.layout, sampler.chains)
    most = _MOST_STRETCH * max(usual, math.ceil(wanted / sampler.chains))
    x = None
    while True:
        more = total - (0 if x is None else x.shape[1])
        bar.begin("sampling", more)
        samples = Samples._of(x := sampler.draw(more, x), request.names, sampler)
        must_stop = chain_set is not None and (
            chain_set.batches.is_over(chain_set.deadline) or chain_set.needs_another_walk()
        )
        if is_fixed or must_stop or total >= most:
            return samples
        ess, rhat, limit = samples._diagnostics
        if (shortfall := max(wanted / ess.min(), np.max((rhat - 1) / (limit - 1)))) <= 1:
            return samples
        # Both figures improve in proportion to the length. Aim past the mark, to stop soon.
        stretch = _OVERSHOOT * shortfall if math.isfinite(shortfall) else 2
        total = min(most, math.ceil(total * min(stretch, _MOST_GROWTH)))


def advice_on(
    samples: Samples, wanted: float | None, settled: bool, counts: Counts, stopped: str | None
) -> str | None:
    """What is wrong with the draws and what to change, if anything is.

    `stopped` is the reason why the run ended early, if it did.
    """

    def name(index: Any) -> str:
        return f"coordinate {index}" if samples.names is None else repr(samples.names[index])

    (ess, rhat, limit), walk, faults = samples._diagnostics, samples.walk, []
    cures = ["take more draws for each chain, or leave draws out and set target_ess"]
    if np.isnan(rhat + ess).any():
        faults.append("there are too few draws to tell")
    if rhat[worst := np.argmax(rhat - limit)] > limit[worst]:
        faults.append(f"R-hat is {rhat[worst]:.3f} for {name(worst)}, over {limit[worst]:.3f}")
        cures.append("if the density has several modes, sample each from starts in x0")
    if ess.min() < (wanted := wanted or min(_GOOD_ESS, samples.x[..., 0].size / 20)):
        faults.append(f"the ESS is {ess.min():.0f} for {name(ess.argmin())}, under {wanted:.0f}")
    if not settled:
        cause = "" if stopped else ", as with heavy tails or several modes"
        faults.append(f"warm-up found no steady shape{cause}")
    if not tuning_of(walk).is_quick:
        cures.append("use walk='billiard' if the body gives normals")
    if counts.failures > _FAILURE_SHARE * counts.moves:
        faults.append(f"{counts.failures / counts.moves:.0%} of the moves failed numerically")
        cures.append("use dtype='float64', and see that the set is convex and the target finite")
    if gathered := _gathered_rejections(samples, counts):
        cure = "use walk='auto' or 'hit_and_run', which reach steep regions"
        cures = [cure, *cures] if faults else [cure]
        faults.append(gathered)
    if stopped:
        faults.insert(0, f"{stopped} after {samples.x.shape[1]} draws a chain")
        cures = ["go on with Samples.resume, or allow more time"]
    if not faults:
        return None
    return f"the chains may not have mixed: {'; '.join(faults)}. To mend it, {'; or '.join(cures)}"


def _gathered_rejections(samples: Samples, counts: Counts) -> str | None:
    """Any sign that the walk is rejected far more in some region than elsewhere."""
    if counts.divergences and not tuning_of(samples.walk).mends_divergences:
        return (
            f"{counts.divergences} of {counts.moves} moves diverged where the density is too steep "
            "for the step, so the draws may miss that region"
        )
    repeats = np.all(samples.x[:, 1:] == samples.x[:, :-1], axis=2)
    moved = np.flatnonzero(np.pad(~repeats, ((0, 0), (1, 1)), constant_values=True))
    longest = int(np.diff(moved).max()) - 1
    if longest >= _STUCK and repeats.size * repeats.mean() ** longest < _STUCK_BY_CHANCE:
        return f"rejections gather in one region: a chain stood still there for {longest} draws"
    return None
