"""Cutting planes. Numbers refer to Dabbene, Shcherbakov and Polyak (2010) unless stated.

A gap is `c.x` less its minimum over the body. The body's height is the largest gap in it.
"""

import math

from jaxrcp.theory.common import check_domains, round_up, steps_to_shrink

# A uniform point is worse than the centre of gravity with at most this probability (Grünbaum).
_WORSE_THAN_CENTRE = 1 - 1 / math.e
# Cut k may fail with a share of the total that falls as k to this power: the paper's choice.
_SHARE_EXPONENT = 1.1


def centroid_volume_rate(n: int) -> float:
    """The most of the volume that a cut through the centre of gravity can leave.

    It is `1 - (n / (n + 1))^n`, which is below `1 - 1/e` (Proposition 2.1, where the exponent is
    misprinted as `1/n`).

    >>> centroid_volume_rate(1)
    0.5
    """
    check_domains(n=n)
    return 1 - (n / (n + 1)) ** n


def centroid_rate(n: int) -> float:
    """The most of the gap that a cut through the centre of gravity can leave: `n / (n + 1)`.

    This is (2.3), and follows from Lemma 1 of Polyak and Shcherbakov (2007).

    >>> centroid_rate(9)
    0.9
    """
    check_domains(n=n)
    return n / (n + 1)


def centroid_cuts(n: int, factor: float) -> int:
    """Cuts through the centre of gravity that shrink the gap to `factor` of itself (Lemma 2.3).

    >>> centroid_cuts(10, 1e-7)
    170
    """
    check_domains(factor=factor)
    return steps_to_shrink(factor, centroid_rate(n))


def best_of_n_bounds(n: int, samples: int) -> tuple[float, float]:
    """Least and greatest mean gap of the best of N uniform points, in a body of height 1.

    They are `1 / (n N + 1)` and `B(N + 1, 1/n) / n` (Theorem 3.1). A cone with its base at the
    optimum attains the first, and one with its apex there the second.

    >>> [round(bound, 4) for bound in best_of_n_bounds(3, 10)]
    [0.0323, 0.4056]
    """
    check_domains(n=n, samples=samples)
    return 1 / (n * samples + 1), _apex_moment(1 / n, samples)


def best_of_n_second_moment(n: int, samples: int) -> float:
    """Greatest mean squared gap of the best of N uniform points, in a body of height 1.

    It is `2 B(N + 1, 2/n) / n` (Corollary 3.2), attained by a cone with its apex at the optimum.
    The corollary's simpler bound, `rcp_rate(n, N)**2`, holds for n >= 2 only.

    >>> round(best_of_n_second_moment(2, 9), 4)
    0.1
    """
    check_domains(n=n, samples=samples)
    return _apex_moment(2 / n, samples)


def _apex_moment(power: float, samples: int) -> float:
    """`power B(N + 1, power)`, in a form that stays accurate for huge N."""
    import scipy.special

    return math.gamma(1 + power) / float(scipy.special.poch(samples + 1.0, power))


def rcp_rate(n: int, samples: int) -> float:
    """The most of the gap that a cut at the best of N uniform points leaves on average.

    It is `(N + 1)^(-1/n)`, from (3.3) and (5.4).

    >>> round(rcp_rate(10, 200), 3)
    0.588
    """
    check_domains(n=n, samples=samples)
    return (samples + 1) ** (-1 / n)


def rcp_cuts(n: int, samples: int, factor: float) -> int:
    """Cuts at the best of N points that shrink the mean gap to `factor` of itself (Corollary 5.1).

    >>> rcp_cuts(10, 200, 1e-7)
    31
    """
    check_domains(factor=factor)
    return steps_to_shrink(factor, rcp_rate(n, samples))


def samples_for_one_cut(failure: float) -> int:
    """Points of which the best beats the centre of gravity, in any dimension.

    It is `2.2 ln(1 / failure)`, rounded up (Lemma 5.2).

    >>> samples_for_one_cut(0.01)
    11
    """
    check_domains(failure=failure)
    return round_up(-2.2 * math.log(failure))


def samples_for_every_cut(failure: float, cut: int) -> int:
    """Points for cut k = 1, 2, ... such that all cuts of a run beat the centre of gravity.

    It is `(ln zeta(1.1) + 1.1 ln k - ln failure) / -ln(1 - 1/e)`, rounded up: what the proof of
    Theorem 5.3 gives, and more than the theorem states.

    >>> [samples_for_every_cut(0.01, 10**power) for power in range(5)]
    [16, 21, 27, 32, 38]
    """
    import scipy.special

    check_domains(failure=failure, cut=cut)
    share = float(cut) ** -_SHARE_EXPONENT / float(scipy.special.zeta(_SHARE_EXPONENT))
    return steps_to_shrink(failure * share, _WORSE_THAN_CENTRE)


def samples_for_every_cut_as_printed(failure: float, cut: int) -> int:
    """Formula (5.6) as printed, which reproduces Table 5.1 but guarantees nothing.

    It is `2.2 ln(1 / failure) + 1.1 + 0.505 ln k`, rounded up. Its last two terms were multiplied
    by `-ln(1 - 1/e)` where the proof divides. Use `samples_for_every_cut`.

    >>> [samples_for_every_cut_as_printed(0.01, 10**power) for power in range(5)]
    [12, 13, 14, 15, 16]
    """
    check_domains(failure=failure, cut=cut)
    return round_up(-2.2 * math.log(failure) + 1.1 + 0.505 * math.log(cut))


def localization_cuts(n: int, outer_width: float, inner_width: float) -> int:
    """Rejected queries after which a set in a cube of width R holds no cube of width r.

    It is `2 n log2(R / r)`, rounded up, and holds with high probability, since each cut removes
    about a third of the volume (Bertsimas and Vempala, 2004).

    >>> localization_cuts(10, 1024, 1)
    200
    """
    check_domains(n=n, outer_width=outer_width, inner_width=inner_width)
    return round_up(2 * n * (math.log2(outer_width) - math.log2(inner_width)))
