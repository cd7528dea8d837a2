"""Stock levels that meet random demand with a given probability."""

import bisect
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.body import Body
from jaxrcp.core import Array, ArrayLike, as_array, dot, is_traced, namespace


class ChanceConstraint(Body):
    """The stocks `x` with `usage @ demand <= x` in a share `probability` of the scenarios.

    `demands` is (scenarios, products). `usage` (n, products) says how much of each component a
    product takes; without it, demand is for the components themselves. This is the component
    commonality problem of Kannan, Mount and Tayur (1994). The set is unbounded above, has no
    chords or cuts, and is nearly convex if the scenarios are many and their law is log-concave.
    `Monotone` is the method for it.

    The cheapest stock fits its own scenarios, so it serves fresh demand a little less often than
    `probability`. With a `confidence` such as 0.99, more scenarios must be met: enough that, with
    that confidence, every stock of the set serves the true law often enough. That is the bound of
    Campi and Garatti for discarded scenarios, which assumes that they are independent.

    >>> stocks = ChanceConstraint([[1, 4], [2, 3], [3, 2], [9, 9]], 0.75)
    >>> bool(stocks.contains([3, 4])), float(stocks.service_level([3, 3]))
    (True, 0.5)
    """

    needs: Array  # (n, scenarios)
    required: Array

    def __init__(
        self,
        demands: Float[ArrayLike, "scenarios products"],
        probability: float,
        usage: Float[ArrayLike, "n products"] | None = None,
        confidence: float | None = None,
    ) -> None:
        needs = as_array(demands, "demands", (None, None)).T
        if usage is not None:
            needs = dot(as_array(usage, "usage", (None, len(needs))), needs)
        if needs.size == 0:
            raise ValueError("demands must have at least one scenario and one component")
        n, scenarios = needs.shape
        probability = _as_share(probability, "probability")
        # Rounded first, as 0.07 * 100 is a little over 7 in floating point.
        required = max(1, math.ceil(round(probability * scenarios, 9)))
        if confidence is not None:
            risk = 1 - _as_share(confidence, "confidence")
            required = scenarios - _most_misses(scenarios, n, 1 - probability, risk)
        needs = needs if is_traced(needs) else np.ascontiguousarray(needs)
        self._set(needs=needs, required=np.int32(required))

    @property
    def dim(self) -> int:
        return self.needs.shape[-2]

    def service_level(self, x: Float[ArrayLike, " n"]) -> Array:
        """The share of the scenarios that the stock `x` meets."""
        x = as_array(x, "x", (self.dim,))
        return (self.needs <= x[:, None]).all(0).mean()

    def contains(self, x: Array) -> Array:
        return jnp.all(self.needs <= x[:, None], 0).sum(dtype=jnp.int32) >= self.required

    def as_scenarios(self) -> tuple[Array, Array]:
        return self.needs, self.needs.shape[-1] - self.required

    def inner_point(self) -> Array:
        most = self.needs.max(1)
        margin = most - self.needs.min(1) + abs(most) / 8
        return most + namespace(margin).where(margin > 0, margin, 1) / 2

    def work(self) -> float:
        return 2.0 * self.needs.size


def _as_share(value: Any, name: str) -> float:
    if is_traced(value) or not 0 < (share := float(as_array(value, name, ()))) <= 1:
        raise ValueError(f"{name} must be a fixed number above 0 and at most 1, not {value}")
    return share


def _most_misses(scenarios: int, n: int, failure: float, risk: float) -> int:
    """The greatest `k` with `C(k + n - 1, k) P(Binomial(scenarios, failure) < k + n) <= risk`."""
    import scipy.special

    def is_too_many(k: int) -> bool:
        tail = scipy.special.bdtr(min(k + n - 1, scenarios), scenarios, failure)
        # A tail that underflows is counted as the least number, which errs on the safe side.
        log_tail = math.log(max(tail, np.finfo(float).tiny))
        log_ways = math.lgamma(k + n) - math.lgamma(k + 1) - math.lgamma(n)
        return risk == 0 or log_ways + log_tail > math.log(risk)

    misses = bisect.bisect_left(range(scenarios), True, key=is_too_many) - 1
    if misses < 0:
        raise ValueError(
            f"{scenarios} scenarios are too few for this probability and confidence in "
            f"{n} dimensions; add scenarios, or lower either"
        )
    return misses
