"""The component commonality problem of Kannan, Mount and Tayur (1994)."""

import jax
import numpy as np
from jax.tree_util import Partial

from jaxrcp.bodies import ChanceConstraint, Oracle
from jaxrcp.core import Array, as_array, as_count, require_memory
from jaxrcp.problems.instance import Instance, generator

# The correlation between the demands for any two products.
_CORRELATION = 0.5


def independent_demands(n: int, probability: float = 0.95, seed: int = 0) -> Instance:
    """The cheapest stock that meets `n` independent normal demands with `probability`.

    The body is `sum log Phi((x - mean) / deviation) >= log probability`, by membership alone, and
    `data` holds `mean` and `deviation`. The optimum comes from the conditions for a minimum.

    >>> problem = independent_demands(2)
    >>> bool(problem.optimum < problem.c @ problem.x0)
    True
    """
    import scipy.optimize
    import scipy.special

    n, rng = as_count(n, "n"), generator(seed)
    if not 0.5 <= (probability := float(as_array(probability, "probability", ()))) < 1:
        raise ValueError(f"probability must be from 0.5 to below 1, not {probability}")
    c, mean = rng.uniform(1, 5, n), rng.uniform(50, 150, n)
    deviation = mean * rng.uniform(0.1, 0.3, n)

    def scores(log_price: float) -> np.ndarray:
        """The standard scores at which each `log Phi` gains `exp(log_price)` per unit of cost."""

        def surplus(z: float, cost: float) -> float:
            return -z * z / 2 - scipy.special.log_ndtr(z) - np.log(cost) - log_price

        return np.array([scipy.optimize.brentq(surplus, -1e4, 50, (k,)) for k in c * deviation])

    def shortfall(log_price: float) -> float:
        return scipy.special.log_ndtr(scores(log_price)).sum() - np.log(probability)

    best = mean + deviation * scores(scipy.optimize.brentq(shortfall, -100, 0))
    x0 = 2 * best
    test = Partial(_meets_demand, mean, deviation, np.log(probability))
    # Every stock that costs no more than x0 is within this radius.
    body = Oracle(test, x0, 2 * (c @ x0) / c.min())
    return Instance(c, body, x0, float(c @ best), {"mean": mean, "deviation": deviation})


def _meets_demand(mean: Array, deviation: Array, log_probability: Array, x: Array) -> Array:
    return jax.numpy.log(jax.scipy.special.ndtr((x - mean) / deviation)).sum() >= log_probability


def component_commonality(
    n: int,
    products: int,
    scenarios: int = 10_000,
    probability: float = 0.95,
    confidence: float | None = None,
    seed: int = 0,
) -> Instance:
    """The cheapest stock of `n` components that several products with correlated demands share.

    The body is a `ChanceConstraint` on `scenarios` normal demands. `data` holds their `mean` and
    `covariance`, from which to draw fresh ones, and `usage` (n, products).

    >>> component_commonality(4, 3, scenarios=100).data["usage"].shape
    (4, 3)
    """
    n, products, rng = as_count(n, "n"), as_count(products, "products"), generator(seed)
    scenarios = as_count(scenarios, "scenarios")
    require_memory(32.0 * (n + products) * (scenarios + products), f"{scenarios} scenarios")
    c, mean = rng.uniform(1, 5, n), rng.uniform(50, 150, products)
    usage = rng.integers(1, 4, (n, products)) * (rng.random((n, products)) < 0.4) * 1.0
    usage[np.arange(n), rng.integers(products, size=n)] += 1
    deviation = mean * rng.uniform(0.1, 0.3, products)
    correlation = _CORRELATION + (1 - _CORRELATION) * np.eye(products)
    covariance = np.outer(deviation, deviation) * correlation
    demands = rng.multivariate_normal(mean, covariance, scenarios, method="cholesky")
    body = ChanceConstraint(demands, probability, usage, confidence)
    data = {"mean": mean, "covariance": covariance, "usage": usage}
    return Instance(c, body, body.inner_point(), data=data)
