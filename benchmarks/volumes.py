"""Default `volume` calls on sets of known volume, and how often their intervals hold the truth."""

import math
import warnings

import harness
import numpy as np
import sets

import jaxrcp as rcp

KNOWN = {
    "volesti_cube10": 1024,
    "volesti_skinny_cube10": 102400,
    "volesti_simplex10": 1 / math.factorial(10),
    "volesti_birk4": 0.000970018,
    "volesti_prod_simplex_10_10": 1 / math.factorial(10) ** 2,
    "cdd_sample": 8000 / 27,
    "lrs_diamond": 1 / 2,
    "lrs_perm4": 32,
}


def main():
    parser = harness.parser(__doc__, data=True)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    args = parser.parse_args()
    table = harness.Table("volumes", args.out)
    with warnings.catch_warnings(action="ignore"):  # one file miscounts its rows
        cases = {k: (rcp.read(args.data / "ine" / f"{k}.ine").body, v) for k, v in KNOWN.items()}
    cases["correlation matrices 4x4"] = sets.correlation_matrices(4), 32 * math.pi**2 / 27
    for name, (body, truth) in cases.items():
        if args.only not in name:
            continue
        first, seconds, compiling = harness.timed(rcp.volume, body)
        estimates = [first, *(rcp.volume(body, key) for key in range(1, args.seeds))]
        scores = np.array([(e.log_volume - math.log(truth)) / e.std_error for e in estimates])
        table.add(
            problem=name,
            dim=first.dim,
            relative_error=first.volume / truth - 1,
            std_error=first.std_error,
            seconds=seconds,
            compile_s=compiling,
            covered=f"{np.sum(abs(scores) <= 2)}/{len(scores)}",
            mean_score=scores.mean(),
        )


if __name__ == "__main__":
    main()
