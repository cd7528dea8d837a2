"""The uniformity test of Dabbene, Shcherbakov and Polyak (2010, Remark 2)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxrcp.theory.common import check_domains

# The fraction of the range by which a value may lie outside it, since its ends come from a solver.
_RANGE_TOLERANCE = 1e-6


class Uniformity(NamedTuple):
    """The outcome of `uniformity_test`."""

    rejected: bool
    excess: float  # How far the empirical distribution function strays outside the bounds.
    band: float  # The excess that chance explains at the chosen level.
    p_value: float  # An upper bound on the probability of so large an excess.


def uniformity_test(
    values: ArrayLike, n: int, minimum: float, maximum: float, *, level: float = 0.05
) -> Uniformity:
    """Test whether `values` could be `c.x` at independent uniform points of a convex body.

    `minimum` and `maximum` are those of `c.x` over the body, not over the sample. Rescaled to
    [0, 1], `c.x` has a distribution function between `s^n` and `1 - (1 - s)^n`, by (3.5) and
    (3.6). The paper compares the empirical one with these bounds directly, which would reject
    nearly every true sample from a cone. Here they are widened by the Dvoretzky-Kiefer-Wolfowitz
    band `sqrt(ln(2 / level) / (2 N))`, so that at most `level` of true samples are rejected.

    Thin a chain's draws to near independence first. The bounds drift apart as n grows, so in
    high dimension the test finds only gross faults.

    Example:
        >>> values = np.random.default_rng(0).uniform(size=1000)  # One coordinate of a square.
        >>> uniformity_test(values, 2, 0, 1).rejected, uniformity_test(values**4, 2, 0, 1).rejected
        (False, True)
    """
    check_domains(n=n, level=level)
    if not -math.inf < minimum < maximum < math.inf:
        raise ValueError(f"minimum and maximum must be finite and in order: {minimum}, {maximum}")
    s = (np.sort(np.asarray(values, float), axis=None) - minimum) / (maximum - minimum)
    if not (s.size and s[0] >= -_RANGE_TOLERANCE and s[-1] <= 1 + _RANGE_TOLERANCE):
        raise ValueError("values must hold one number at least, all from minimum to maximum")
    s = s.clip(0, 1)
    # The empirical distribution function is steps[i] just before s[i], and steps[i + 1] at it.
    steps = np.linspace(0, 1, s.size + 1)
    excess = float(max(0, np.max(s**n - steps[:-1]), np.max(steps[1:] - 1 + (1 - s) ** n)))
    band = math.sqrt(math.log(2 / level) / (2 * s.size))
    p_value = min(1.0, 2 * math.exp(-2 * s.size * excess**2))
    return Uniformity(excess > band, excess, band, p_value)
