"""Time and memory of `sample` on a simplex as the chains, draws and variables grow tenfold.

Each row has its own process. Its baseline is the peak after a run of the same shape with few
draws, which holds the runtime and the compiled code. The last row is a million draws.
"""

import warnings

import harness
import sets

import jaxrcp as rcp

CASES = [(10, 128, 500), (10, 1280, 500), (10, 128, 5000), (100, 128, 500), (100, 128, 7813)]


def measure(n, chains, draws):
    body = sets.simplex(n)
    with warnings.catch_warnings(action="ignore"):
        rcp.sample(body, chains=chains, draws=4)
    baseline = harness.peak_gigabytes()
    samples, seconds, _ = harness.timed(rcp.sample, body, chains=chains, draws=draws)
    return {
        "seconds": seconds,
        "chords": samples.oracle_calls,
        "result_gb": samples.x.nbytes / 1e9,
        "beyond_baseline_gb": harness.peak_gigabytes() - baseline,
    }


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(CASES)))
    args = parser.parse_args()
    table = harness.Table("sampling_scaling", args.out)
    for n, chains, draws in (CASES[row] for row in args.rows):
        table.add(n=n, chains=chains, draws=draws, **harness.isolated(measure, n, chains, draws))


if __name__ == "__main__":
    main()
