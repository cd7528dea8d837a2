"""Rounding and tuning, in stages whose draws are thrown away."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.bodies import Polytope
from jaxrcp.core import Array
from jaxrcp.runtime import DeviceLayout, compiled
from jaxrcp.sampling.axes import sweeps_pay
from jaxrcp.sampling.batches import BatchDraws, local_rows
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.walks import Coordinate, InterleavedBilliard, Target, Walk
from jaxrcp.walks.adaptation import WalkSettings
from jaxrcp.walks.covariance import CovarianceEstimate, estimate, estimate_by_axis, moments

# Draws for each chain: in the first stage, which only finds the size; in a later one; in all.
_PILOT, _SHORTEST, _LEAST_IN_ALL = 4, 8, 28
# A stage pools a draw for each dimension, and at least so many. While the rounding is poor that
# doubles, up to so many for each dimension.
_LEAST_POOLED, _DRAWS_PER_DIMENSION = 256, 8
# A stage stretches an axis at least twofold, so these cover any shape that float64 can hold.
_MOST_STAGES = 60
# Stages with a good rounding after which the settings are left as they are.
_PATIENCE = 4
# A setting whose log changes by less than this in a stage was about right already.
_SMALL_CHANGE = 0.4
# Chains that spread over this many times the first rounding are taken to be running away.
_RUNAWAY = 1e12
# A diagonal rounding is given up when it leaves this much variance along some direction.
_ELONGATED = 5.0
# Divergences count against a walk in a stage that accepts this share of moves, or is this late.
_TUNED_ACCEPTANCE, _LATE = 0.7, 8
# Moments of fewer operations take the host less time than compiling for an accelerator would.
_WORTH_COMPILING = 2e7


class Adaptation:
    """A walk's settings, as they change from stage to stage."""

    def __init__(self, walk: Walk, n: int, target: Target) -> None:
        self.given, self.settings = walk, WalkSettings.first(walk, n, target)

    @property
    def walk(self) -> Walk:
        """The walk with the current settings, apart from those that the user has fixed."""
        walk = self.settings.walk
        return walk.replace(thin=int(walk.thin))

    def learn(self, statistic: float, covariance: CovarianceEstimate) -> bool:
        """Update from a stage, and return whether the settings were about right already."""
        self.settings, change = self.settings.learnt(statistic, covariance)
        return bool(change < _SMALL_CHANGE)


class WarmUpStage(NamedTuple):
    """What a stage has shown."""

    statistic: float  # the mean acceptance statistic
    divergences: int
    covariance: CovarianceEstimate


def warm_up(
    chain_set: ChainSet, target: Target, is_integrable: bool, to_come: int = 0
) -> tuple[Adaptation, bool]:
    """Round the chains' coordinates and tune their walk; also return whether both have settled.

    `target` is in the user's coordinates. Unless it is known that it `is_integrable`, chains that
    spread without end raise `ValueError`. The bar's total includes the draws `to_come` afterwards.
    """
    n, chains = chain_set.coordinates.dim, chain_set.batches.chains
    adaptation = Adaptation(chain_set.walk, n, target)
    limit = _RUNAWAY * max(float(np.abs(chain_set.coordinates.rounding).max()), 1)
    made = calm = 0
    per_dimension, stages_left = 1, 1.0
    for count in range(_MOST_STAGES):
        pooled = 0 if chain_set.coordinates.is_diagonal else per_dimension * n
        draws = max(_SHORTEST, math.ceil(max(pooled, _LEAST_POOLED) / chains)) if count else _PILOT
        if chain_set.bar is not None:
            chain_set.bar.expect(round(draws * (1 + stages_left)) + to_come)
        chain_set.walk = adaptation.walk
        if (stage := observe(chain_set, draws)) is None:
            break
        if not is_integrable and np.abs(chain_set.coordinates.rounding).max() > limit:
            raise ValueError(
                "the set is unbounded and the target is not integrable on it: the chains spread "
                "without end. Intersect it with a Box or Ball, or use a target that decays"
            )
        covariance = stage.covariance
        is_round = count > 0 and max(covariance.distortion, abs(covariance.log_size)) < math.log(2)
        needs_dense = count > 0 and _outgrows_axes(chain_set, covariance)
        if needs_dense:
            covariance = covariance._replace(root=np.diag(covariance.root))
        _update_rounding(chain_set, target, covariance)
        is_telling = (is_round and stage.statistic > _TUNED_ACCEPTANCE) or count >= _LATE
        diverges = isinstance(chain_set.reserve, InterleavedBilliard) and stage.divergences > 0
        if (diverges and is_telling) or (needs_dense and isinstance(chain_set.walk, Coordinate)):
            chain_set.walk = adaptation.given
            if chain_set.reserve is not None:
                chain_set.change_walk(target)
            adaptation, made, calm = Adaptation(chain_set.walk, n, target), 0, 0
            continue
        # Settings are in units of the rounding: one of the wrong size says nothing about them.
        is_sized = abs(covariance.log_size) < math.log(2)
        is_tuned = is_sized and adaptation.learn(stage.statistic, covariance)
        made, calm = made + draws, (calm + 1) * (is_round and not needs_dense)
        if calm and made >= _LEAST_IN_ALL and (is_tuned or calm >= _PATIENCE):
            break
        if count and covariance.distortion >= math.log(2):
            per_dimension = min(2 * per_dimension, _DRAWS_PER_DIMENSION)
        stages_left = covariance.distortion / math.log(4)
    chain_set.walk = adaptation.walk
    return adaptation, calm > 0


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
    is_slow = isinstance(body, Polytope) and not sweeps_pay(body, sweeps / 2)
    return covariance.elongation > _ELONGATED or (is_slow and chain_set.reserve is not None)


def _update_rounding(chain_set: ChainSet, target: Target, covariance: CovarianceEstimate) -> None:
    # The mean of points of a set that is only nearly convex may lie outside it.
    shift = covariance.mean * chain_set.coordinates.contains(covariance.mean[None])[0]
    z, root = chain_set.z - shift, covariance.root
    chain_set.z = z / root if root.ndim == 1 else np.linalg.solve(root, z.T).T
    chain_set.place(chain_set.coordinates.moved(shift, root), target)
