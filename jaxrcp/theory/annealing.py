"""Simulated annealing. Numbers refer to Badenbroek and de Klerk (2022).

The objective has unit length, and the body lies in a ball of the given `radius`. `barrier` is the
complexity parameter of the body's entropic barrier; its default, n, is the most that it can be
up to lower-order terms. Schedule (5) cools by `1 - 1 / (alpha sqrt(barrier))` in each phase, and
the default `alpha = 4` makes that schedule (4).
"""

import math

from jaxrcp.theory.common import check_domains, round_up, steps_to_shrink


def annealing_gap(n: int, temperature: float) -> float:
    """The greatest mean gap under the density `exp(-c.x / T)`, which is `n T` (Lemma 4.1).

    >>> annealing_gap(20, 0.25)
    5.0
    """
    check_domains(n=n, temperature=temperature)
    return float(n * temperature)


def annealing_phases(
    n: int,
    radius: float,
    gap: float,
    failure: float,
    *,
    alpha: float = 4.0,
    barrier: float | None = None,
) -> int:
    """Phases after which Algorithm 2 is within `gap` of the optimum (Theorem 4.2).

    By (10), they cool from `2 alpha radius` to `gap failure / (2 n)`.

    >>> annealing_phases(20, 1.0, 1e-3, 0.1)
    261
    """
    check_domains(radius=radius, gap=gap, failure=failure)
    rate = _cooling_rate(n, alpha, barrier)
    return steps_to_shrink(failure * gap / (4 * alpha * n * radius), rate)


def heuristic_annealing_phases(
    n: int,
    radius: float,
    gap: float,
    failure: float,
    *,
    alpha: float = 4.0,
    barrier: float | None = None,
) -> int:
    """Phases that Algorithm 3 runs.

    The first is at temperature `radius` and the last at `gap failure / n` or below. It cools by
    the faster of schedule (5) and schedule (2), which is `1 - 1 / sqrt(n)`.

    >>> heuristic_annealing_phases(20, 1.0, 1e-3, 0.1)
    50
    """
    check_domains(radius=radius, gap=gap, failure=failure)
    rate = min(_cooling_rate(n, alpha, barrier), 1 - 1 / math.sqrt(n))
    return 1 + steps_to_shrink(failure * gap / (n * radius), rate)


def heuristic_annealing_samples(n: int) -> int:
    """Points in each phase of Algorithm 3, and steps for each point: `n^1.5`, rounded up.

    This is the paper's finding from experiments (section 6.4), not a bound.

    >>> heuristic_annealing_samples(21)
    97
    """
    check_domains(n=n)
    return round_up(n**1.5)


def ball_barrier_parameter(n: int) -> float:
    """The complexity parameter of a ball's entropic barrier, `(n + 1) / 2`.

    That is the supremum over `theta` of the variance of `theta.x` under the density
    `exp(theta.x)`. Appendix A finds it numerically and gives no proof.

    >>> ball_barrier_parameter(5)
    3.0
    """
    check_domains(n=n)
    return (n + 1) / 2


def _cooling_rate(n: int, alpha: float, barrier: float | None) -> float:
    barrier = n if barrier is None else barrier
    check_domains(n=n, alpha=alpha, barrier=barrier)
    if not alpha > (least := 1 + 1 / math.sqrt(barrier)):
        raise ValueError(f"alpha must be above 1 + 1 / sqrt(barrier) = {least:.4g}, not {alpha!r}")
    return 1 - 1 / (alpha * math.sqrt(barrier))
