"""The domains of the formulas, and the arithmetic that they share."""

import math

# The relative error of a count from logarithms. One that is whole must not be rounded up for it.
_ROUND_OFF = 1e-12
# The arguments that are positive integers.
_COUNTS = {"n", "samples", "cut"}
# The arguments that are above 0 and at most 1.
_FRACTIONS = {"failure", "rel_error", "level"}


def check_domains(**arguments: float) -> None:
    """Each argument's name says whether it is a count, a fraction, or any positive number."""
    for name, value in arguments.items():
        if name in _COUNTS and not (1 <= value < math.inf and value == int(value)):
            raise ValueError(f"{name} must be a positive integer, not {value!r}")
        if name in _FRACTIONS and not 0 < value <= 1:
            raise ValueError(f"{name} must be above 0 and at most 1, not {value!r}")
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, not {value!r}")


def round_up(count: float) -> int:
    """The least whole number, 0 or more, that is at least `count`."""
    return max(0, math.ceil(count * (1 - _ROUND_OFF)))


def steps_to_shrink(factor: float, rate: float) -> int:
    """The least k with `rate**k <= factor`."""
    return round_up(math.log(factor) / math.log(rate)) if rate > 0 else int(factor < 1)
