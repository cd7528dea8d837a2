"""The exponential and power cones, as sublevel sets whose gradients are cuts.

Fix an `e` inside the cone. Each `d` of the dual cone has `-d.s / d.e <= 0` for all `s` of the
cone, and the greatest of those values is the least `t` with `s + t e` in it. That is convex, and
finite everywhere. Dinkelbach's method approaches it from below: the normal at `s + t e` gives the
next `t`. The first iterate already has the right sign, and each gives a valid cut.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.core import Array, dot
from jaxrcp.runtime import in_float64

# Iterations of Dinkelbach's method.
_ITERATIONS = 2


@dataclasses.dataclass(frozen=True)
class Nonsymmetric:
    """`y exp(x / y) <= z`, or with an `exponent`, `|z| <= x^exponent y^(1 - exponent)`."""

    exponent: float | None = None

    def margin(self, s: np.ndarray) -> float:
        """Nonnegative exactly when `s` is in the cone."""
        return -float(in_float64(_violations, s[:, None], self.exponent)[0])


def violations(A: Array, b: Array, exponents: Array | None, x: Array) -> Array:
    """The violation of each cone, whose slack is three consecutive rows of `b - A x`."""
    return _violations((b - dot(A, x)).reshape(-1, 3).T, exponents)


def _violations(s: Array, exponents: Array | None) -> Array:
    still, is_power = jax.lax.stop_gradient(s), exponents is not None
    e = jnp.array([[1], [1], [0]] if is_power else [[-2], [1], [1]], s.dtype)
    # At first, the two coordinates that must be positive, which `e` raises at a unit rate.
    first, second = (0, 1) if is_power else (1, 2)
    lowest = jnp.where(still[first] < still[second], first, second)
    best = (jnp.arange(3)[:, None] == lowest).astype(s.dtype)
    floor = -jnp.minimum(still[first], still[second])
    t = jnp.where(floor < 0, 0, 2 * floor + jnp.finfo(s.dtype).tiny ** 0.5)
    for _ in range(_ITERATIONS):
        ray = _normal(still + t * e, exponents)
        ray /= jnp.sum(ray * e, 0)
        # A ray from outside the domain is NaN, and loses.
        best = jnp.where(jnp.sum(ray * still, 0) < jnp.sum(best * still, 0), ray, best)
        t = -jnp.sum(best * still, 0)
    return -jnp.sum(best * s, 0)


def _normal(s: Array, exponents: Array | None) -> Array:
    """A ray of the dual cone: the gradient of `y log(z / y) - x`, or of the mean less `|z|`."""
    x, y, z = s
    if exponents is None:
        ray = jnp.stack([-jnp.ones_like(x), jnp.log(z / y) - 1, y / z])
        return jnp.where(y > 0, ray, jnp.nan)
    share = jnp.where(y > 0, x / y, jnp.nan) ** exponents
    return jnp.stack([exponents * share * y / x, (1 - exponents) * share, -jnp.sign(z)])
