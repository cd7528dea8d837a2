"""RCP and annealing on semidefinite programs, to a gap of 1e-6. Each run has a process of its own.

large: the 2010 paper's family at n = 1,000, beside CVXOPT. sdplib: the public problems in DATA.
hit_and_run: that family by the papers' walk. chains: what more chains save, with an accelerator's
settings. iterations: the large problem with a T4's count of chains.
cores: the large problem on one core.
"""

import contextlib
from pathlib import Path

import harness
import large
from optima import compare

import jaxrcp as rcp
from jaxrcp.runtime import as_accelerator

TOL, TIME_LIMIT = 1e-6, 600
LOOPS = {"rcp": rcp.RCP, "annealing": rcp.Annealing}
LARGE_SDPLIB = ["theta3", "control8"]


def figures(result):
    return {
        "status": result.status.name,
        "iterations": result.iterations,
        "chords": result.oracle_calls,
        "seconds": result.seconds,
        "compiling": result.compile_seconds,
    }


def random_family(method, n, m, seed, walk="auto", chains=None, emulated=False):
    problem, solver = rcp.problems.random_lmi(n, m, seed), LOOPS[method](chains, walk=walk)
    with as_accelerator() if emulated else contextlib.nullcontext():
        result = rcp.minimize(problem.c, problem.body, seed, solver, TOL, time_limit=TIME_LIMIT)
    gap = (result.value - result.lower_bound) / max(1, abs(result.value))
    return {"proven gap": gap, **figures(result)}


def from_file(method, path, answer, seed):
    problem = rcp.read(path)
    result = rcp.minimize(problem.c, problem.body, seed, method, TOL, time_limit=TIME_LIMIT)
    return {"n": problem.body.dim, **compare(result, answer), **figures(result)}


def large_family(table, args):
    peer = harness.isolated(large.peer, "cvxopt, Cholesky", 1000, 100)
    best = min(peer["seconds"], peer["again"])
    for method in args.methods:
        row = harness.isolated(random_family, method, 1000, 100, args.seed)
        table.add(method=method, **row, cvxopt=best, times_cvxopt=row["seconds"] / best)


def sdplib(table, args):
    for folder, suffix in (("sdplib", "dat-s"), ("sdplib-large", "dat-s.gz")):
        for line in (args.data / folder / "optima.tsv").read_text().splitlines()[1:]:
            name, answer, *_ = line.split()
            is_usual = folder == "sdplib" or name in LARGE_SDPLIB
            if name in args.only if args.only else is_usual:
                path = str(args.data / folder / f"{name}.{suffix}")
                for method in args.methods:
                    row = harness.isolated(from_file, method, path, answer, args.seed)
                    table.add(problem=name, method=method, **row)


def hit_and_run(table, args):
    for n, m in ((100, 40), (300, 60)):
        for method in args.methods:
            row = harness.isolated(random_family, method, n, m, args.seed, "hit_and_run")
            table.add(method=method, size=f"{n} x {m}", **row)


def chains(table, args):
    for method in args.methods:
        row = {}
        for count in args.chains:
            run = harness.isolated(random_family, method, 100, 40, args.seed, "auto", count, True)
            assert run["status"] == "OPTIMAL"
            row[f"{count} chains"] = round(run["chords"] / count)
        table.add(method=method, moves="of each chain", **row)


def iterations(table, args):
    for method in args.methods:
        row = harness.isolated(random_family, method, 1000, 100, args.seed, "auto", 1024)
        table.add(method=method, chains=1024, **row)


def cores(table, args):
    for method in args.methods:
        row = harness.isolated(random_family, method, 1000, 100, args.seed, cores=1)
        table.add(method=method, cores=1, **row)


if __name__ == "__main__":
    parts = {"large": large_family} | {
        f.__name__: f for f in (sdplib, hit_and_run, chains, iterations, cores)
    }
    parser = harness.parser(__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public problems, for sdplib")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--methods", nargs="+", choices=LOOPS, default=list(LOOPS))
    parser.add_argument("--only", nargs="+", help="names of problems")
    parser.add_argument("--chains", type=int, nargs="+", default=[16, 1024])
    parser.add_argument("--seed", type=int, default=0, help="of the random problems and the runs")
    args = parser.parse_args()
    for name in args.parts:
        if name != "sdplib" or args.data:
            parts[name](harness.Table(f"loops_{name}", args.out), args)
