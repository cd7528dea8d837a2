"""Whether `walk="auto"` picks the quicker of the coordinate and the billiard walk in a polytope.

Rates are effective samples for each second of processor time, from runs that only walk.
"""

import time
import warnings

import harness
import numpy as np
import sets

import jaxrcp as rcp


def ordered(n):
    """The rising sequences in a cube: sparse rows, but each variable is held by its neighbours."""
    return sets.cube(n) & rcp.Polytope(np.eye(n - 1, n) - np.eye(n - 1, n, 1), np.zeros(n - 1))


def knapsacks(n, count):
    weights = np.random.default_rng(0).random((count, n))
    return sets.cube(n) & rcp.Polytope(weights, 0.45 * weights.sum(1))


CASES = {
    "cube n=200": (sets.cube, 200),
    "simplex n=200": (sets.simplex, 200),
    "Birkhoff 10": (sets.birkhoff, 10),
    "5 knapsacks n=100": (knapsacks, 100, 5),
    "ordered n=50": (ordered, 50),
    "skewed cube n=50": (sets.skewed_cube, 50),
}


def rate(body, walk):
    with warnings.catch_warnings(action="ignore"):  # so few draws do not mix
        first = rcp.sample(body, chains=32, draws=8, walk=walk)
    start = time.process_time()
    samples = first.resume(256)
    seconds = time.process_time() - start
    return samples.ess.min() / seconds, type(first.walk).__name__


def main():
    table = harness.Table("walk_choice", harness.parser(__doc__).parse_args().out)
    for name, (build, *settings) in CASES.items():
        body = build(*settings)
        own, picked = rate(body, "auto")
        other, _ = rate(body, "coordinate" if picked == "Billiard" else "billiard")
        table.add(problem=name, picked=picked, its_rate=own, other_rate=other)


if __name__ == "__main__":
    main()
