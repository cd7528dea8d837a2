"""The papers' formulas, against exact simulation and the papers' own figures."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

from jaxrcp import theory

RUNS = 20_000
ERRORS = 4.5  # Standard errors allowed in each comparison.


def gaps(shape, n, size, seed=0):
    """The first coordinate, scaled to [0, 1], of exactly uniform points of a body."""
    rng = np.random.default_rng(seed)
    if shape == "ball":
        direction = rng.normal(size=(*size, n))
        radius = rng.uniform(size=size) ** (1 / n)
        return (1 + radius * direction[..., 0] / np.linalg.norm(direction, axis=-1)) / 2
    if shape == "cube":
        return rng.uniform(size=size)
    # A simplex is a cone over each of its facets.
    above_facet = rng.dirichlet(np.ones(n + 1), size)[..., 0]
    return {"base": above_facet, "apex": 1 - above_facet}[shape]


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= ERRORS * values.std() / math.sqrt(values.size)


@pytest.mark.parametrize(("n", "samples"), [(1, 4), (3, 1), (3, 10), (8, 5)])
def test_the_two_cones_attain_the_best_of_n_bounds(n, samples):
    lower, upper = theory.best_of_n_bounds(n, samples)
    worst = gaps("apex", n, (RUNS, samples)).min(axis=1)
    assert_mean(gaps("base", n, (RUNS, samples)).min(axis=1), lower)
    assert_mean(worst, upper)
    assert_mean(worst**2, theory.best_of_n_second_moment(n, samples))
    assert upper <= theory.rcp_rate(n, samples) * (1 + 1e-12)


@pytest.mark.parametrize("shape", ["cube", "ball"])
def test_other_bodies_lie_between_the_cones(shape):
    lower, upper = theory.best_of_n_bounds(3, 10)
    best = gaps(shape, 3, (RUNS, 10)).min(axis=1)
    assert lower < best.mean() < upper
    assert (best**2).mean() < theory.best_of_n_second_moment(3, 10) < theory.rcp_rate(3, 10) ** 2


def test_the_simple_second_moment_bound_fails_on_an_interval():
    assert theory.best_of_n_second_moment(1, 10) > theory.rcp_rate(1, 10) ** 2


def test_the_bounds_stay_accurate_for_huge_samples():
    assert theory.best_of_n_bounds(1, 10**15) == pytest.approx((1e-15, 1e-15), rel=1e-12, abs=0)
    assert theory.best_of_n_bounds(2, 10**16)[1] == pytest.approx(math.gamma(1.5) / 1e8, abs=1e-20)


def test_a_cone_attains_the_centroid_rates():
    points = gaps("apex", 4, (RUNS,))
    assert_mean(points, theory.centroid_rate(4))
    assert_mean(points > theory.centroid_rate(4), theory.centroid_volume_rate(4))


def test_cut_counts_are_the_least_that_suffice():
    cuts = theory.centroid_cuts(7, 1e-5)
    assert (7 / 8) ** cuts <= 1e-5 < (7 / 8) ** (cuts - 1)
    assert [theory.centroid_cuts(1, 2.0**-k) for k in range(60)] == list(range(60))
    assert theory.centroid_cuts(3, 2.0) == 0


def test_ideal_rcp_on_the_worst_cone_is_within_its_cut_count():
    # A cut leaves a similar cone, so the gap shrinks by independent factors.
    cuts = theory.rcp_cuts(3, 10, 1e-3)
    final = gaps("apex", 3, (2000, cuts, 10)).min(axis=2).prod(axis=1)
    assert 1e-4 < final.mean() < 1e-3


def test_one_cut_beats_the_centre_often_enough():
    best = gaps("apex", 20, (RUNS, theory.samples_for_one_cut(0.05))).min(axis=1)
    assert 0.02 < np.mean(best > theory.centroid_rate(20)) < 0.05


def test_table_5_1():
    failures = [0.01, 0.005, 0.001, 0.0005, 0.00001]
    assert [
        [theory.samples_for_every_cut_as_printed(failure, 10**power) for failure in failures]
        for power in range(5)
    ] == [
        [12, 13, 17, 18, 27],
        [13, 14, 18, 19, 28],
        [14, 16, 19, 21, 29],
        [15, 17, 20, 22, 30],
        [16, 18, 21, 23, 32],
    ]


def test_only_the_corrected_sample_size_keeps_its_promise():
    def chance_of_a_bad_cut(samples):
        worse = 1 - (100 / 101) ** 100  # Exact for each point, on a cone in 100 dimensions.
        return 1 - math.prod(1 - worse ** samples(0.01, cut) for cut in range(1, 1001))

    assert chance_of_a_bad_cut(theory.samples_for_every_cut) < 0.01
    assert chance_of_a_bad_cut(theory.samples_for_every_cut_as_printed) > 0.5


@pytest.mark.parametrize("shape", ["apex", "base", "cube", "ball"])
def test_the_uniformity_test_keeps_its_level(shape):
    outcomes = [
        theory.uniformity_test(5 + 2 * sample, 3, 5, 7, level=0.1)
        for sample in gaps(shape, 3, (400, 200))
    ]
    assert np.mean([outcome.rejected for outcome in outcomes]) <= 0.1
    assert all(outcome.rejected == (outcome.p_value < 0.1) for outcome in outcomes)


@pytest.mark.parametrize("shape", ["apex", "base"])
def test_the_uniformity_test_rejects_points_that_crowd_the_boundary(shape):
    # A tetrahedron's points, distributed as if it had one more dimension.
    assert theory.uniformity_test(gaps(shape, 4, (2000,)), 3, 0, 1).rejected


def test_on_an_interval_the_uniformity_test_is_kolmogorov_smirnov():
    sample = gaps("cube", 1, (100,))
    expected = scipy.stats.kstest(sample, "uniform").statistic
    assert theory.uniformity_test(sample, 1, 0, 1).excess == pytest.approx(expected)


def test_localization_cuts_leave_less_than_the_small_cube():
    assert 100.0**6 * (2 / 3) ** theory.localization_cuts(6, 100, 0.01) < 0.01**6
    assert theory.localization_cuts(6, 1, 1) == 0


def test_an_orthant_attains_the_annealing_gap():
    points = np.random.default_rng(0).exponential(0.3, (RUNS, 6))
    assert_mean(points.sum(axis=1), theory.annealing_gap(6, 0.3))


@pytest.mark.parametrize(("n", "alpha", "barrier"), [(1, 4, 1), (21, 4, 21), (55, 1.5, 9)])
def test_phase_counts_match_the_algorithms_loops(n, alpha, barrier):
    radius, gap, failure = 3.0, 1e-3, 0.1
    rate = 1 - 1 / (alpha * math.sqrt(barrier))
    arguments = {"radius": radius, "gap": gap, "failure": failure, "alpha": alpha}

    temperature, phases = 2 * alpha * radius, 0
    while n * temperature / gap > failure / 2:  # Markov's inequality gets half of the failure.
        temperature, phases = temperature * rate, phases + 1
    assert theory.annealing_phases(n, barrier=barrier, **arguments) == phases

    temperatures, k = [math.inf, radius], 1
    while n * temperatures[k - 1] > gap * failure:
        temperatures.append(radius * min(rate**k, (1 - 1 / math.sqrt(n)) ** k))
        k += 1
    assert theory.heuristic_annealing_phases(n, barrier=barrier, **arguments) == k - 1


def test_the_heuristic_sample_size_is_exact_at_squares():
    assert [theory.heuristic_annealing_samples(k * k) for k in range(1, 99)] == [
        k**3 for k in range(1, 99)
    ]


@pytest.mark.parametrize("n", [1, 2, 9])
def test_the_ball_barrier_parameter_is_the_supremum_of_the_variance(n):
    def variance(norm):
        # t is norm * (1 - x_1), and a slice of the ball has radius sqrt(1 - x_1^2).
        def moment(t, power):
            return t**power * math.exp(-t) * (t * (2 - t / norm)) ** ((n - 1) / 2)

        mass, first, second = (
            scipy.integrate.quad(moment, 0, min(2 * norm, 80), args=(power,))[0]
            for power in range(3)
        )
        return second / mass - (first / mass) ** 2

    largest = max(map(variance, [0.1, 1, 10, 100, 1e5]))
    assert largest == pytest.approx(theory.ball_barrier_parameter(n), rel=1e-4)


def test_the_proven_grid_walk_grows_as_the_paper_says():
    length = theory.monotone_walk_length
    assert length(2, 0.1) == pytest.approx(8e12, rel=0.05)
    assert 2**7 < length(2000, 0.1) / length(1000, 0.1) < 1.1 * 2**7
    assert 100 < length(10, 0.001) / length(10, 0.01) < 120


def test_walks_per_stage_share_the_failure_among_stages():
    walks, stages = theory.monotone_walks_per_stage(0.01, 0.05), 11
    assert stages * (11 / 12) ** walks <= 0.05 < stages * (11 / 12) ** (walks - 1)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: theory.rcp_rate(0, 5), "n"),
        (lambda: theory.best_of_n_bounds(3, 2.5), "samples"),
        (lambda: theory.centroid_cuts(3, math.nan), "factor"),
        (lambda: theory.samples_for_every_cut(0, 1), "failure"),
        (lambda: theory.annealing_phases(4, 1, 0.1, 0.1, alpha=1.5), "alpha"),
        (lambda: theory.monotone_walk_length(1, 0.1), "n"),
        (lambda: theory.uniformity_test([0.5, 2], 2, 0, 1), "values"),
        (lambda: theory.uniformity_test([0.5, math.nan], 2, 0, 1), "values"),
        (lambda: theory.uniformity_test([0.5], 2, 1, 0), "minimum"),
    ],
)
def test_an_argument_outside_its_domain_is_named(call, name):
    with pytest.raises(ValueError, match=f"^{name} "):
        call()
