"""How warm-up adapts a walk's two settings. It runs on the host and in compiled code alike."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, Scalar, namespace, static
from jaxrcp.runtime import in_float64
from jaxrcp.walks.covariance import CovarianceEstimate
from jaxrcp.walks.targets import Target


class Tuning:
    """What warm-up must know of a walk: where its settings start, and how to correct them.

    The settings are the scale, and the spacing: the effort between draws, in the walk's own unit.
    These defaults suit a random walk with Metropolis's rule. `tuning.py` has those of the others.
    """

    # The wanted mean squared jump between draws, as a share of that between independent ones.
    jump = 0.5

    def __init__(self, walk: Any) -> None:
        self.walk = walk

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

    def prepared(self, body: Body, rounding: Array) -> tuple[Any, Body]:
        """The same in compiled code, for a body that has been rounded: the walk and the body."""
        return self.walk, body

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
    return Tuning(walk)


def tunes(kind: type) -> Callable[[type[Tuning]], Any]:
    """Declare the `Tuning` of a class of walks and of its subclasses."""
    return tuning_of.register(kind)  # type: ignore[return-value]


def check_needs(walk: Any, body: Body, target: Target, remedy: str) -> None:
    if lacks := tuning_of(walk).lacks(body, target):
        raise ValueError(f"walk {type(walk).__name__} needs {' and '.join(lacks)}; use {remedy}")


class WalkSettings(Pytree):
    """Stochastic approximation on the logs of a walk's scale and spacing."""

    given: Any
    logs: Array
    optimizer_state: Any
    n: int = static()

    @classmethod
    def first(cls, walk: Any, n: int, target: Target, like: Array | None = None) -> "WalkSettings":
        """For the host, or else for compiled code in the dtype of `like`."""
        logs = np.log(np.array(tuning_of(walk).first_guess(n, target), float))
        if like is None:
            return cls(walk, logs, None, n)
        return cls(walk, jnp.asarray(logs, like.dtype), _optimizer().init(like[:1]), n)

    @property
    def walk(self) -> Any:
        """The walk with the current settings, apart from those that the user has fixed."""
        given, tuning, xp = self.given, tuning_of(self.given), namespace(self.logs)
        scale, spacing = xp.exp(self.logs)
        scale = xp.maximum(scale, tuning.least_scale(self.n))
        fitted, thin = tuning.moves_per_draw(scale if given.scale is None else given.scale, spacing)
        return given.replace(
            scale=fitted if given.scale is None else given.scale,
            thin=thin if given.thin is None else given.thin,
        )

    def learnt(self, statistic: Scalar, found: CovarianceEstimate) -> tuple["WalkSettings", Array]:
        """The settings after a stage, and the most that the log of either has changed."""
        before, tuning, xp = self.walk, tuning_of(self.given), namespace(self.logs)
        errors = [tuning.scale_error(statistic), tuning.spacing_error(found.jump)]
        logs = xp.array([xp.log(before.scale) - found.log_size, self.logs[1]], self.logs.dtype)
        inputs = logs, xp.array(errors, logs.dtype), self.optimizer_state
        logs, state = in_float64(_descend, *inputs) if xp is np else _descend(*inputs)
        spacing = xp.clip(logs[1], *map(math.log, tuning.spacing_range(self.n)))
        new = self.replace(logs=xp.array([logs[0], spacing]), optimizer_state=state)
        after = new.walk
        changes = xp.log(xp.array([after.scale / before.scale, after.thin / before.thin]))
        return new, xp.abs(changes).max()


def _optimizer() -> Any:
    import optax

    # Each error estimates the log of a ratio, so a unit step is Newton's. Later ones average.
    rates = optax.linear_schedule(1.0, 0.5, transition_steps=8)
    return optax.chain(optax.clip(math.log(4)), optax.sgd(rates))


def _descend(logs: Array, errors: Array, state: Any) -> tuple[Array, Any]:
    optimizer = _optimizer()
    updates, state = optimizer.update(errors, optimizer.init(logs) if state is None else state)
    return logs + updates.astype(logs.dtype), state
