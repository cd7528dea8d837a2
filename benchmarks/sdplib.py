"""Solve the SDPLIB and Netlib problems with default settings, and compare with their optima.

With --ablation each is solved again with no walk at all, from the same interior point.
"""

import harness
import jax
from optima import compare

import jaxrcp as rcp
from jaxrcp.optimize.phase_one import prepare

TIME_LIMIT = 300


def solve(path, answer, ablation):
    problem = rcp.read(path)
    result, seconds, compiling = harness.timed(
        rcp.minimize, problem.c, problem.body, time_limit=TIME_LIMIT
    )
    row = {"n": problem.body.dim, "method": result.method, "status": result.status.name}
    row["cuts"] = result.iterations
    row |= {**compare(result, answer), "seconds": seconds, "compiling": compiling}
    if ablation:
        x0 = None
        if result.x is not None:
            with jax.enable_x64(True):
                prepared = prepare(problem.body)
            x0 = prepared.lift(prepared.point)
        idle = rcp.minimize(
            problem.c, problem.body, method=rcp.Centroid(steps=0), x0=x0, max_iterations=300
        )
        row |= {"no walk": idle.status.name, "its cuts": idle.iterations}
        row["its error"] = compare(idle, answer)["error"]
    return row


if __name__ == "__main__":
    parser = harness.parser(__doc__, data=True)
    parser.add_argument("--ablation", action="store_true")
    parser.add_argument("--only", nargs="+", help="names of problems")
    args = parser.parse_args()
    table = harness.Table("sdplib", args.out)
    for folder, suffix in (("sdplib", "dat-s"), ("netlib", "mps")):
        for line in (args.data / folder / "optima.tsv").read_text().splitlines()[1:]:
            name, answer = line.split()
            if args.only is None or name in args.only:
                path = str(args.data / folder / f"{name}.{suffix}")
                row = harness.isolated(solve, path, answer, args.ablation)
                table.add(problem=name, **row)
