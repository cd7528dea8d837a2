"""Rounding and tuning, in stages whose draws are thrown away."""

import functools
import math
from typing import Any

import numpy as np

from jaxrcp.core.pytree import Array
from jaxrcp.runtime.compiling import in_float64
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
# Stages in a round frame after which the settings are left as they are.
_PATIENCE = 4
# Chains that spread over this many times the first frame are taken to be running away.
_RUNAWAY = 1e12


class Tuner:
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

    def learn(self, signal: float, shape: CovarianceEstimate) -> bool:
        """Update from a stage, and return whether the settings were about right already."""
        before = self.walk
        errors = np.array([self.tuning.scale_error(signal), self.tuning.spacing_error(shape.jump)])
        self.logs[0] = math.log(before.scale) - shape.log_size
        self.logs, self.state = in_float64(_descend, self.logs, errors, self.state)
        spacing = np.clip(self.logs[1], *np.log(self.tuning.spacing_range(self.n)))
        self.logs = np.array([self.logs[0], spacing])
        after = self.walk
        changes = np.log([float(after.scale / before.scale), after.thin / before.thin])
        return bool(np.abs(changes).max() < 0.4)


def _descend(logs: Array, errors: Array, state: Any) -> tuple[Array, Any]:
    import optax

    # Each error estimates the log of a ratio, so a unit step is Newton's. Later ones average.
    rates = optax.linear_schedule(1.0, 0.5, transition_steps=8)
    optimizer = optax.chain(optax.clip(np.log(4)), optax.sgd(rates))
    updates, state = optimizer.update(errors, optimizer.init(logs) if state is None else state)
    return optax.apply_updates(logs, updates), state


def warm_up(ensemble: ChainSet, target: Target, is_integrable: bool) -> tuple[Tuner, bool]:
    """Round the ensemble's space and tune its walk; also return whether both have settled.

    `target` is in the user's coordinates. Unless it is known that it `is_integrable`, chains that
    spread without end raise `ValueError`.
    """
    n, chains = ensemble.space.dim, ensemble.crew.chains
    tuner = Tuner(ensemble.walk, n, target)
    full = max(_SHORTEST, math.ceil(max(_DRAWS_PER_DIMENSION * n, _LEAST_POOLED) / chains))
    limit = _RUNAWAY * max(np.abs(ensemble.space.frame).max(), 1)
    made = calm = 0
    for stage in range(_MOST_STAGES):
        draws = full if stage else _PILOT
        ensemble.walk = tuner.walk
        signal, shape = observe(ensemble, draws)
        if not is_integrable and np.abs(ensemble.space.frame).max() > limit:
            raise ValueError(
                "the set is unbounded and the target is not integrable on it: the chains spread "
                "without end. Intersect it with a Box or Ball, or use a target that decays"
            )
        _reframe(ensemble, target, shape)
        # Settings are in units of the frame: one of the wrong size says nothing about them.
        is_tuned = abs(shape.log_size) < math.log(2) and tuner.learn(signal, shape)
        is_round = stage > 0 and max(shape.distortion, abs(shape.log_size)) < math.log(2)
        made, calm = made + draws, (calm + 1) * is_round
        if is_round and made >= _LEAST_IN_ALL and (is_tuned or calm >= _PATIENCE):
            break
    ensemble.walk = tuner.walk
    return tuner, calm > 0


def observe(ensemble: ChainSet, draws: int) -> tuple[float, CovarianceEstimate]:
    """Run a stage, and return its mean signal and the shape of its draws."""
    before = ensemble.counts.copy()
    sums = ensemble.crew.total(functools.reduce(np.add, ensemble.advance(draws, moments)))
    moves, signal, *_ = ensemble.crew.total(ensemble.counts - before)
    return signal / moves, estimate(sums)


def _reframe(ensemble: ChainSet, target: Target, shape: CovarianceEstimate) -> None:
    # The mean of points of a set that is only nearly convex may lie outside it.
    shift = shape.mean * ensemble.space.contains(shape.mean[None])[0]
    ensemble.space = space = ensemble.space.moved(shift, shape.root)
    ensemble.z = np.linalg.solve(shape.root, (ensemble.z - shift).T).T
    ensemble.body = space.body(ensemble.crew.dtype)
    ensemble.target = space.target(target, ensemble.crew.dtype)
