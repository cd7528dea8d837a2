"""What Kannan, Mount and Tayur (1994, section 7.1) prove of their Algorithm A."""

import math

from jaxrcp.theory.common import check_domains, round_up, steps_to_shrink

# A walk of the proven length misses the near-optimal region with at most this probability.
_MISS = 11 / 12


def monotone_walk_length(n: int, rel_error: float) -> float:
    """Grid steps proven enough for one sample, for n >= 2. Far fewer do in practice.

    With `e = rel_error` it is `(6174 n^3 / e)^2 (7 + 3.2 n + n ln(1173 n^2 / (2 e) + 2))`.

    >>> f"{monotone_walk_length(2, 0.1):.1e}"
    '8.2e+12'
    """
    check_domains(n=n, rel_error=rel_error)
    if n < 2:
        raise ValueError(f"n must be 2 or more for this bound, not {n!r}")
    conductance = rel_error / (6174 * float(n) ** 3)
    grid_width = 1173 * float(n) ** 2 / (2 * rel_error) + 2
    return (7 + 3.2 * n + n * math.log(grid_width)) / conductance**2


def monotone_walks_per_stage(rel_error: float, failure: float) -> int:
    """Walks that must all find no better point before a stage may raise the lower bound.

    A run raises it at most `ceil(log2(7 / rel_error)) + 1` times, and these share `failure`.

    >>> monotone_walks_per_stage(0.1, 0.05)
    59
    """
    check_domains(rel_error=rel_error, failure=failure)
    return steps_to_shrink(failure / (round_up(math.log2(7 / rel_error)) + 1), _MISS)
