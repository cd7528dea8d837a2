"""Rounding and tuning, in stages whose draws are thrown away."""

import functools
import math
from typing import Any

import numpy as np

from jaxrcp.core import Array
from jaxrcp.runtime import in_float64
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.rounding import CovarianceEstimate, estimate, moments
from jaxrcp.sampling.tuning import tuning_of
from jaxrcp.walks import Target, Walk

# Draws for each chain: in the first stage, which only finds the size; in a later one; in all.
_PILOT, _SHORTEST, _LEAST_IN_ALL = 4, 8, 28
# Pooled draws for each dimension, and at the least, for a stage to see a bad rounding.
_DRAWS_PER_DIMENSION, _LEAST_POOLED = 8, 256
# A stage stretches an axis at least twofold, so these cover any shape that float64 can hold.
_MOST_STAGES = 60
# Stages with a good rounding after which the settings are left as they are.
_PATIENCE = 4
# Chains that spread over this many times the first rounding are taken to be running away.
_RUNAWAY = 1e12


class Adaptation:
    """Stochastic approximation on the logs of a walk's scale and spacing."""

    def __init__(self, walk: Walk, n: int, target: Target) -> None:
        self.given, self.n, self.tuning = walk, n, tuning_of(walk)
        self.logs = np.log(np.array(self.tuning.first_guess(n, target), float))
        self.state = None

    @property
    def walk(self) -> Walk:
        """The walk with the current settings, apart from those that the user has fixed."""
        given, (scale, spacing) = self.given, np.exp(self.logs)
        scale = scale if given.scale is None else float(given.scale)
        fitted, thin = self.tuning.moves_per_draw(scale, spacing)
        return given.replace(scale=given.scale or fitted, thin=given.thin or thin)

    def learn(self, statistic: float, covariance: CovarianceEstimate) -> bool:
        """Update from a stage, and return whether the settings were about right already."""
        before = self.walk
        errors = np.array(
            [self.tuning.scale_error(statistic), self.tuning.spacing_error(covariance.jump)]
        )
        self.logs[0] = math.log(before.scale) - covariance.log_size
        self.logs, self.state = in_float64(_descend, self.logs, errors, self.state)
        spacing = np.clip(self.logs[1], *np.log(self.tuning.spacing_range(self.n)))
        self.logs = np.array([self.logs[0], spacing])
        after = self.walk
        changes = np.log([float(after.scale / before.scale), float(after.thin / before.thin)])
        return bool(np.abs(changes).max() < 0.4)


def _descend(logs: Array, errors: Array, state: Any) -> tuple[Array, Any]:
    import optax

    # Each error estimates the log of a ratio, so a unit step is Newton's. Later ones average.
    rates = optax.linear_schedule(1.0, 0.5, transition_steps=8)
    optimizer = optax.chain(optax.clip(np.log(4)), optax.sgd(rates))
    updates, state = optimizer.update(errors, optimizer.init(logs) if state is None else state)
    return optax.apply_updates(logs, updates), state


def warm_up(chain_set: ChainSet, target: Target, is_integrable: bool) -> tuple[Adaptation, bool]:
    """Round the chains' coordinates and tune their walk; also return whether both have settled.

    `target` is in the user's coordinates. Unless it is known that it `is_integrable`, chains that
    spread without end raise `ValueError`.
    """
    n, chains = chain_set.coordinates.dim, chain_set.batches.chains
    adaptation = Adaptation(chain_set.walk, n, target)
    full = max(_SHORTEST, math.ceil(max(_DRAWS_PER_DIMENSION * n, _LEAST_POOLED) / chains))
    limit = _RUNAWAY * max(np.abs(chain_set.coordinates.rounding).max(), 1)
    made = calm = 0
    for stage in range(_MOST_STAGES):
        draws = full if stage else _PILOT
        chain_set.walk = adaptation.walk
        statistic, covariance = observe(chain_set, draws)
        if not is_integrable and np.abs(chain_set.coordinates.rounding).max() > limit:
            raise ValueError(
                "the set is unbounded and the target is not integrable on it: the chains spread "
                "without end. Intersect it with a Box or Ball, or use a target that decays"
            )
        _update_rounding(chain_set, target, covariance)
        # Settings are in units of the rounding: one of the wrong size says nothing about them.
        is_tuned = abs(covariance.log_size) < math.log(2) and adaptation.learn(
            statistic, covariance
        )
        is_round = stage > 0 and max(covariance.distortion, abs(covariance.log_size)) < math.log(2)
        made, calm = made + draws, (calm + 1) * is_round
        if is_round and made >= _LEAST_IN_ALL and (is_tuned or calm >= _PATIENCE):
            break
    chain_set.walk = adaptation.walk
    return adaptation, calm > 0


def observe(chain_set: ChainSet, draws: int) -> tuple[float, CovarianceEstimate]:
    """Run a stage, and return its mean acceptance statistic and the covariance of its draws."""
    before = chain_set.counts.copy()
    sums = chain_set.batches.total(functools.reduce(np.add, chain_set.advance(draws, moments)))
    moves, statistic, *_ = chain_set.batches.total(chain_set.counts - before)
    return statistic / moves, estimate(sums)


def _update_rounding(chain_set: ChainSet, target: Target, covariance: CovarianceEstimate) -> None:
    # The mean of points of a set that is only nearly convex may lie outside it.
    shift = covariance.mean * chain_set.coordinates.contains(covariance.mean[None])[0]
    chain_set.coordinates = coordinates = chain_set.coordinates.moved(shift, covariance.root)
    chain_set.z = np.linalg.solve(covariance.root, (chain_set.z - shift).T).T
    chain_set.body = coordinates.body(chain_set.batches.dtype)
    chain_set.target = coordinates.target(target, chain_set.batches.dtype)
