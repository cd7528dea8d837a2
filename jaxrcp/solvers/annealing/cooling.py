"""The controller of the temperature: how far to cool, and whether the chains keep up."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxrcp.core import Array
from jaxrcp.solvers.population.chains import MixingStatistics

# The adaptive schedule lowers log T by this much once the chains have fully decorrelated.
_COOLING_RATE = 0.5
# The most that it cools in one phase, as a factor.
_MOST_COOLING = 2.0
# The variance of f / T, in units of n, above which the chains lag. In equilibrium it is at most n
# for a convex f, and n / p for |x|^p.
_MOST_CAPACITY = 6.0


class PhaseStatistics(NamedTuple):
    """The chains' objective values at the end of a phase.

    Attributes:
        spread: Their standard deviation, over the temperature.
        capacity: The heat capacity `spread^2`, or n if that is more.
        fall: The fall of their mean since the last phase, over the temperature.
        is_lagging: Whether the chains are still on their way down to equilibrium.
    """

    spread: Array
    capacity: Array
    fall: Array
    is_lagging: Array

    @classmethod
    def of(cls, values: Array, n: int, temperature: Array, earlier: Array, cooled: Array) -> Self:
        """`earlier` is the last phase's mean, after which `log(temperature)` fell by `cooled`."""
        spread = ((values - values[0]) / temperature).std()
        capacity, fall = jnp.maximum(n, spread**2), (earlier - values.mean()) / temperature
        # In equilibrium the mean falls by spread^2 T for each unit of cooling. A fall beyond that
        # and its own noise shows chains that lag, as does a wide spread.
        expected = 1.5 * capacity * jnp.expm1(jnp.maximum(cooled, 0))
        is_lagging = fall > expected + 4 * jnp.sqrt(capacity / len(values))
        return cls(spread, capacity, fall, is_lagging | (capacity > _MOST_CAPACITY * n))


def adaptive_cooling(phase: PhaseStatistics, mixing: MixingStatistics, n: int) -> Array:
    """The fall of `log(temperature)` that the chains can follow; negative if they lag."""
    # A spread below the worst case, sqrt(n), allows faster cooling.
    cooling = _COOLING_RATE * mixing.decorrelation * jnp.maximum(1, n**0.5 / phase.spread)
    cooling *= mixing.is_settled
    reheating = jnp.log(jnp.maximum(phase.fall / (_COOLING_RATE * n), jnp.sqrt(phase.capacity / n)))
    return jnp.where(phase.is_lagging, -reheating, jnp.minimum(cooling, math.log(_MOST_COOLING)))
