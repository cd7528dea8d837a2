"""The rules of warm-up, for the host's pooled chains and for a pure chain alike.

Warm-up runs in stages whose draws are thrown away. Each one rounds the body by the covariance of
its draws, and corrects the walk's settings. Both are frozen before the first draw that is kept.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, Scalar, namespace, static
from jaxrcp.walks.covariance import CovarianceEstimate
from jaxrcp.walks.targets import Target

# The draws in a full stage, per dimension.
DRAWS_PER_DIMENSION = 8
# The fewest draws of each chain in a whole warm-up, in which it must forget its start.
_LEAST_DRAWS = 28
# A stage stretches an axis at least twofold, so these cover any shape that float64 can hold.
_MOST_STAGES = 60
# Stages with a good rounding after which the settings are left as they are.
_PATIENCE = 4
# Warm-up goes on while the log of a setting changes by more than a threshold. Longer stages cost
# more, so the threshold is this rate times a stage's draws for each chain.
_CHANGE_PER_DRAW = 1 / 60
# The bounds on that threshold.
_LAST_CHANGE = (0.4, 1.2)
# The greatest change in the log of a setting that one stage makes.
_LARGEST_UPDATE = math.log(4)
# Updates over which their rate falls from 1 to a half.
_NEWTON_UPDATES = 8
# The least scale, in standard deviations. A billiard's moves for a draw grow as its scale shrinks.
_LEAST_SCALE = 1e-3


class Tuning:
    """What warm-up must know of a walk: where its settings start, and how to correct them.

    The settings are the scale, and the spacing: the effort between draws, in the walk's own unit.
    These defaults suit a random walk with Metropolis's rule. `tuning.py` has those of the others.
    """

    # The wanted mean squared jump between draws, as a share of that between independent ones.
    jump = 0.5
    # Whether a draw takes only a few steps, whatever the dimension.
    is_quick = False
    # Whether half of the chains must stand still while the others move.
    needs_peers = False
    # Whether the walk has other moves that reach the places where its flights diverge.
    mends_divergences = False

    def __init__(self, walk: Any) -> None:
        self.walk = walk

    @property
    def sees_origin(self) -> bool:
        """Whether a move may depend on where the origin is. No built-in walk's does."""
        return not type(self.walk).move.__module__.startswith("jaxrcp.")

    def lacks(self, body: Body, target: Target) -> list[str]:
        """What the walk needs and the problem does not offer."""
        return [f"the body's {name}s" for name in sorted(self.walk.needs - body.capabilities)]

    def suited(self, body: Body, target: Target, accelerated: bool) -> Any:
        """The walk with its static settings fitted to the problem and the device."""
        return self.walk

    def unattended(self, target: Target) -> Any:
        """The walk to run where no host watches for trouble, and none can change to another."""
        return self.walk

    def tabulated(self, coordinates: Any, target: Target, dtype: Any, before: Body) -> Body:
        """On the host: `coordinates.body(dtype)`, with what is worth working out for many steps.

        It keeps the shapes that it had `before` where it can, which saves compiling again.
        """
        return coordinates.body(dtype)

    def traced_tables(self, body: Body) -> Body:
        """The same in compiled code, for a body that has been rounded."""
        return body

    def oriented(self, rounding: Array, peers: Array | None = None, is_fixed: bool = False) -> Any:
        """The walk with what it needs of the rounding and of the resting chains.

        `is_fixed` asks for loops of a fixed length, which takes a `thin` that is not traced.
        """
        return self.walk if peers is None else self.walk.replace(peers=peers)

    def all_at_once(self, body: Body, target: Target) -> Callable[..., Array] | None:
        """A quicker way than by steps to a chain's draws, from `(key, body, x, thin, draws)`."""
        return None

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        """The scale and the spacing to begin with in `n` dimensions."""
        return 3 / n**0.5, 4 * n

    def spacing_range(self, n: int) -> tuple[float, float]:
        """The spacings that make sense in a rounded body."""
        return 1, 4 * (10 + n) * n

    def least_scale(self, n: int) -> float:
        return 0

    def moves_per_draw(self, scale: Scalar, spacing: Scalar) -> tuple[Scalar, Scalar]:
        """The scale and the thinning that give this spacing."""
        return scale, namespace(spacing).ceil(spacing)

    def spacing_error(self, jump: Scalar) -> Scalar:
        """About the log of the factor by which the spacing is too large, from the mean jump."""
        # Correlation falls exponentially with effort.
        xp = namespace(jump)
        return xp.log(xp.log(1 - xp.clip(jump, 0.01, 0.99)) / math.log(1 - self.jump))

    def scale_error(self, statistic: Scalar) -> Scalar:
        """About the log of the factor by which the scale is too large, from the mean statistic."""
        if self.walk.acceptance is None:
            return 0
        # The acceptance falls about exponentially with the scale.
        xp = namespace(statistic)
        return xp.log(xp.log(xp.clip(statistic, 1e-9, 0.999)) / math.log(self.walk.acceptance))


@functools.singledispatch
def tuning_of(walk: Any) -> Tuning:
    """The `Tuning` that is registered for the walk's class, or for its nearest base class."""
    return Tuning(walk)


def check_needs(walk: Any, body: Body, target: Target, remedy: str) -> None:
    if lacks := tuning_of(walk).lacks(body, target):
        raise ValueError(f"walk {type(walk).__name__} needs {' and '.join(lacks)}; use {remedy}")


class WarmUp(Pytree):
    """The progress of a warm-up: NumPy on the host, and JAX arrays in a pure chain.

    Attributes:
        given: The walk as it was given. The settings that it has are not tuned.
        logs: Of the scale and the spacing, which follow a stochastic approximation.
        updates: Of the `logs`, so far.
        draws: Of each chain, so far.
        calm: The stages in a row that have found the rounding good.
    """

    given: Any
    logs: Array
    updates: Scalar
    stages: Scalar
    draws: Scalar
    calm: Scalar
    is_settled: Any
    n: int = static()

    @classmethod
    def first(cls, walk: Any, n: int, target: Target, like: Array | None = None) -> "WarmUp":
        """For the host, or else for compiled code in the dtype of `like`."""
        logs: Array = np.log(np.array(tuning_of(walk).first_guess(n, target), float))
        logs, zero = logs if like is None else jnp.asarray(logs, like.dtype), np.int32(0)
        return cls(walk, logs, zero, zero, zero, zero, np.False_, n)

    @property
    def goes_on(self) -> Array:
        return ~self.is_settled & (self.stages < _MOST_STAGES)

    @property
    def walk(self) -> Any:
        """The walk with the current settings, apart from those that the user has fixed."""
        given, tuning, xp = self.given, tuning_of(self.given), namespace(self.logs)
        scale, spacing = xp.exp(self.logs)
        scale = xp.maximum(scale, tuning.least_scale(self.n))
        fitted, thin = tuning.moves_per_draw(scale if given.scale is None else given.scale, spacing)
        thin = int(thin) if xp is np else jnp.asarray(thin, jnp.int32)
        return given.replace(
            scale=fitted if given.scale is None else given.scale,
            thin=thin if given.thin is None else given.thin,
        )

    def after(self, statistic: Scalar, found: CovarianceEstimate, draws: int) -> "WarmUp":
        """After a stage of `draws` draws a chain, with this mean statistic and covariance."""
        before, tuning, xp = self.walk, tuning_of(self.given), namespace(self.logs)
        errors = [tuning.scale_error(statistic), tuning.spacing_error(found.jump)]
        # Each error estimates the log of a ratio, so a unit step is Newton's. Later ones average.
        rate = xp.maximum(1 - self.updates / (2 * _NEWTON_UPDATES), 0.5)
        steps = rate * xp.clip(xp.array(errors), -_LARGEST_UPDATE, _LARGEST_UPDATE)
        scale = xp.maximum(xp.log(before.scale) - found.log_size - steps[0], math.log(_LEAST_SCALE))
        spacing = xp.clip(self.logs[1] - steps[1], *map(math.log, tuning.spacing_range(self.n)))
        # Settings are in units of the rounding: one of the wrong size says nothing about them.
        logs = xp.where(found.is_sized, xp.array([scale, spacing], self.logs.dtype), self.logs)
        new = self.replace(logs=logs, updates=self.updates + found.is_sized, stages=self.stages + 1)
        ratios = xp.array([new.walk.scale / before.scale, new.walk.thin / before.thin])
        threshold = np.clip(_CHANGE_PER_DRAW * draws, *_LAST_CHANGE)
        calm, total = (self.calm + 1) * found.is_round, self.draws + draws
        is_tuned = (xp.abs(xp.log(ratios)).max() < threshold) | (calm >= _PATIENCE)
        is_settled = found.is_round & is_tuned & (total >= _LEAST_DRAWS)
        return new.replace(draws=total, calm=calm, is_settled=is_settled)
