"""Sets of a thousand dimensions, to an ESS of 1,000 in every coordinate, each in a new process.

The time includes imports and compilation. Where the marginals are known, `distance` is that of
Kolmogorov and Smirnov for all coordinates together, and `worst_score` the most standard errors by
which the mean of any one is off. `--scaling` takes three families through a range of sizes instead.
"""

import time

import harness
import numpy as np
import sets
from scipy import stats

import jaxrcp as rcp


def problem(family, n):
    """The body, the target, and the law of each coordinate."""
    if family == "Gaussian on an orthant":
        return rcp.Box(np.zeros(n), np.inf), rcp.Gaussian(np.zeros(n), 1), stats.halfnorm()
    laws = {
        "cube": stats.uniform(),
        "uneven_simplex": stats.beta(1, n, scale=sets.uneven_widths(n)),
        "correlation_matrices": stats.beta(n / 2, n / 2, -1, 2),
    }
    return getattr(sets, family)(n), None, laws.get(family)


def draw(family, n, begun):
    body, target, law = problem(family, n)
    samples = rcp.sample(body, target=target, target_ess=1000)
    row = {"seconds": time.time() - begun, "sampling_gb": harness.peak_gigabytes()}
    x, distance = samples.x, np.nan
    if law is not None:
        x, mean = law.cdf(x), 0.5
        distance = stats.kstest(x.ravel(), "uniform").statistic
    elif family == "birkhoff":
        mean = 1 / n
    else:  # a cube in other coordinates
        x, mean = x @ body.A[n:].T, 0.5
        distance = stats.kstest(x.ravel(), "uniform").statistic
    scores = (x.mean((0, 1)) - mean) / x.std((0, 1)) * np.median(samples.ess) ** 0.5
    return row | {
        "walk": type(samples.walk).__name__,
        "draws": x[..., 0].size,
        "ess": round(samples.ess.min()),
        "distance": distance,
        "worst_score": np.abs(scores).max(),
    }


def measure(n, begun):
    estimate = rcp.volume(sets.cube(n), rel_error=0.1)
    errors = {"relative_error": estimate.volume - 1, "std_error": estimate.std_error}
    return {"seconds": time.time() - begun, **errors}


CASES = [
    ("cube", 1000),
    ("uneven_simplex", 1000),
    ("birkhoff", 33),
    ("skewed_cube", 1000),
    ("Gaussian on an orthant", 500),
    ("correlation_matrices", 45),
]
SCALING = [
    *((family, n) for family in ("cube", "uneven_simplex") for n in (100, 500, 2000)),
    *(("skewed_cube", n) for n in (100, 500, 1000)),
]


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    args = parser.parse_args()
    table = harness.Table("large_sets" + "_scaling" * args.scaling, args.out)
    for family, n in SCALING if args.scaling else CASES:
        if args.only in family:
            row = harness.isolated(draw, family, n, time.time())
            row["peak_gb"] = row.pop("sampling_gb")
            table.add(problem=family, n=n, **row)
    if not args.scaling and args.only in "volume":
        table.add(problem="volume of a cube", n=200, **harness.isolated(measure, 200, time.time()))


if __name__ == "__main__":
    main()
