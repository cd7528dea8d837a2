"""Warm-up on the host: its stages pool the draws of all chains, and may undo a guess of walk."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.bodies import is_rows
from jaxrcp.core import Array
from jaxrcp.runtime import DeviceLayout, compiled
from jaxrcp.sampling.axes import sweeps_pay
from jaxrcp.sampling.batches import BatchDraws, local_rows
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.walks.adaptation import DRAWS_PER_DIMENSION, WarmUp
from jaxrcp.walks.covariance import CovarianceEstimate, estimate, estimate_by_axis, moments

# Draws for each chain in the first stage, which only finds the size.
_PILOT = 4
# The fewest draws for each chain in a later stage.
_SHORTEST = 8
# The fewest draws that a stage pools. It has one per dimension, or more if the rounding is poor.
_LEAST_POOLED = 256
# Chains that spread over this many times the first rounding are taken to be running away.
_RUNAWAY = 1e12
# A diagonal rounding is given up when it leaves this much variance along some direction.
_ELONGATED = 5.0
# Divergences count against a walk in a stage that accepts this share of moves.
_TUNED_ACCEPTANCE = 0.7
# Stages after which divergences count whatever the acceptance.
_LATE = 8
# Moments of fewer operations take the host less time than compiling for an accelerator would.
_WORTH_COMPILING = 2e7


class WarmUpStage(NamedTuple):
    """What a stage has shown."""

    statistic: float  # the mean acceptance statistic
    divergences: int
    covariance: CovarianceEstimate


def warm_up(chain_set: ChainSet, is_integrable: bool, to_come: int = 0) -> WarmUp:
    """Round the chains' coordinates and tune their walk.

    Unless it is known that the target `is_integrable`, chains that spread without end raise
    `ValueError`. The bar's total includes the draws `to_come` afterwards.
    """
    n, chains, target = chain_set.coordinates.dim, chain_set.batches.chains, chain_set.target
    state = WarmUp.first(chain_set.walk, n, target)
    chain_set.bar.begin("warm-up")
    limit = _RUNAWAY * max(float(np.abs(chain_set.coordinates.rounding).max()), 1)
    draws, per_dimension, stages_left = _PILOT, 1, 1.0
    while state.goes_on:
        chain_set.bar.expect(round(draws * (1 + stages_left)) + to_come)
        chain_set.walk, is_pilot = state.walk, state.stages == 0
        if (stage := observe(chain_set, draws)) is None:
            break
        if not is_integrable and np.abs(chain_set.coordinates.rounding).max() > limit:
            raise ValueError(
                "the set is unbounded and the target is not integrable on it: the chains spread "
                "without end. Intersect it with a Box or Ball, or use a target that decays"
            )
        found = stage.covariance
        needs_dense = not is_pilot and _outgrows_axes(chain_set, found)
        _update_rounding(chain_set, found.mean, np.diag(found.root) if needs_dense else found.root)
        is_tuned = not is_pilot and found.is_round and stage.statistic > _TUNED_ACCEPTANCE
        diverges = stage.divergences > 0 and (is_tuned or state.stages >= _LATE)
        is_wrong = needs_dense if target.closed_form else diverges
        if changes := is_wrong and chain_set.reserve is not None:
            chain_set.change_walk()
        if changes or needs_dense:
            walk = chain_set.walk if changes else state.given
            state = WarmUp.first(walk, n, target).replace(stages=state.stages + 1)
        else:
            state = state.after(stage.statistic, found, draws)
            if not is_pilot and found.distortion >= math.log(2):
                per_dimension = min(2 * per_dimension, DRAWS_PER_DIMENSION)
        pooled = 0 if chain_set.coordinates.is_diagonal else per_dimension * n
        draws = max(_SHORTEST, math.ceil(max(pooled, _LEAST_POOLED) / chains))
        stages_left = found.distortion / math.log(4)
    chain_set.walk = state.walk
    return state


def observe(chain_set: ChainSet, draws: int, is_shape_wanted: bool = True) -> WarmUpStage | None:
    """Run a stage; `None` if the deadline cuts it short. Variances alone will do for tuning."""
    before, batches = chain_set.counts.copy(), chain_set.batches
    by_axis = chain_set.coordinates.is_diagonal or not is_shape_wanted
    z = np.empty((len(chain_set.z), draws * by_axis, chain_set.coordinates.dim))
    sums: dict[int, Any] = {}

    def record(rows: slice, first: int, drawn: BatchDraws) -> None:
        if by_axis:
            z[rows, first : first + drawn.count] = drawn.draws
        else:
            sums[rows.start] = sums.get(rows.start, 0) + _moments(batches.layout, rows, drawn)

    if chain_set.advance(draws, record) < draws:
        return None
    moves, statistic, _, _, divergences = batches.total(chain_set.counts - before)
    if by_axis:
        covariance = estimate_by_axis(z, batches.gather)
    else:
        covariance = estimate(batches.total(np.sum([sums[start] for start in sorted(sums)], 0)))
    return WarmUpStage(statistic / moves, int(divergences), covariance)


def _moments(layout: DeviceLayout, rows: slice, drawn: BatchDraws) -> Array:
    chains, _, n = drawn.buffer.shape
    if not layout.checks_draws or chains * drawn.count * n * n < _WORTH_COMPILING:
        return moments(drawn.draws, rows.start)
    program = compiled(moments_on_device, False, False)
    return local_rows(program(layout, drawn.buffer[:, : drawn.count])).sum(0)


def moments_on_device(layout: DeviceLayout, draws: Array) -> Array:
    """`moments` in float64, with a row for each device."""
    each = draws.reshape(layout.size, -1, *draws.shape[1:]).astype(float)
    return layout.map(moments, each)


def _outgrows_axes(chain_set: ChainSet, covariance: CovarianceEstimate) -> bool:
    """Whether the draws show that a diagonal rounding was the wrong guess."""
    if not chain_set.coordinates.is_diagonal:
        return False
    body, walk = chain_set.body, chain_set.walk
    # The jump grows about in proportion to the sweeps. The walk has the benefit of some doubt.
    sweeps = walk.thin / max(covariance.jump, 1e-6)
    is_slow = is_rows(body) and not sweeps_pay(body, sweeps / 2)
    return covariance.elongation > _ELONGATED or (is_slow and chain_set.reserve is not None)


def _update_rounding(chain_set: ChainSet, mean: Any, root: Any) -> None:
    # The mean of points of a set that is only nearly convex may lie outside it.
    shift = mean * chain_set.coordinates.contains(mean[None])[0]
    z = chain_set.z - shift
    chain_set.z = z / root if root.ndim == 1 else np.linalg.solve(root, z.T).T
    chain_set.place(chain_set.coordinates.moved(shift, root))
