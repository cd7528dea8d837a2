"""SDPLIB's problems of up to 1,106 variables beside CSDP and CVXOPT, and two models of that size.

Every run has a process of its own. "seconds" is a first call, with compilation, and "again" is a
second of `InteriorPoint`. CSDP (Debian's `coinor-csdp` with `libopenblas0`) gets the better of one
and two threads.
With --release, another checkout of jaxrcp solves each problem too, with its default method.
"""

import importlib.util
import shutil
import subprocess
from pathlib import Path

import harness
import numpy as np
import peers
from optima import compare

import jaxrcp as rcp

TIME_LIMIT = 600
# HiGHS's optimum for the model that comes with cobra, as a minimisation.
SALMONELLA_GROWTH = -0.48845459


def ours(path, answer, method, is_repeated=False):
    problem = rcp.read(path)

    def solve():
        return rcp.minimize(problem.c, problem.body, method=method, time_limit=TIME_LIMIT)

    result, seconds, compiling = harness.timed(solve)
    row = {"method": getattr(result, "method", method), "status": result.status.name}
    row["iterations"] = result.iterations
    row |= compare(result, answer) | {"inside": bool(problem.body.contains(result.x))}
    row |= {"seconds": seconds, "compiling": compiling}
    is_repeated &= row["method"] == "interior_point"
    return row | {"again": harness.timed(solve)[1] if is_repeated else np.nan}


def peer(path, answer, name):
    problem = rcp.read(path)
    x, seconds = peers.csdp(path) if name == "csdp" else peers.cvxopt_sparse(problem)
    error = (problem.c @ x - float(answer)) / max(1, abs(float(answer)))
    return {"error": error, "inside": bool(problem.body.contains(x)), "seconds": seconds}


def max_cut(n):
    """As a textbook writes it, on a random graph. The dual values give the check."""
    import cvxpy as cp

    from jaxrcp.interop.cvxpy import JaxRCP

    W = np.triu(np.random.default_rng(0).random((n, n)) < 0.1, 1) * 1.0
    laplacian, X = np.diag((W + W.T).sum(1)) - W - W.T, cp.Variable((n, n), PSD=True)
    model = cp.Problem(cp.Maximize(cp.trace(laplacian @ X) / 4), [unit := cp.diag(X) == 1])
    value, seconds, compiling = harness.timed(lambda: float(model.solve(solver=JaxRCP())))
    y, method = unit.dual_value, model.solver_stats.extra_stats.method
    least = min(np.linalg.eigvalsh(Z)[0] for Z in (X.value, np.diag(y) - laplacian / 4))
    row = {"method": method, "status": model.status, "gap": y.sum() / value - 1}
    return row | {"least eigenvalue": least, "seconds": seconds, "compiling": compiling}


if __name__ == "__main__":
    parser = harness.parser(__doc__, data=True)
    parser.add_argument("--only", nargs="+", help="names of problems, max-cut or salmonella")
    parser.add_argument("--methods", nargs="*", default=["auto", "interior_point", "centroid"])
    parser.add_argument("--peers", nargs="*", default=["csdp", "cvxopt"])
    parser.add_argument("--patience", type=float, default=20, help="seconds that CVXOPT may take")
    parser.add_argument("--release", help="a folder with an earlier jaxrcp, to compare with")
    args = parser.parse_args()
    table, folder = harness.Table("sdplib_large", args.out), args.data / "sdplib-large"
    if "csdp" in args.peers and not shutil.which("csdp"):
        print("csdp is not installed, and is left out")
        args.peers.remove("csdp")
    for line in (folder / "optima.tsv").read_text().splitlines()[1:]:
        name, answer = line.split()
        if args.only and name not in args.only:
            continue
        path, done = str(folder / f"{name}.dat-s.gz"), set()
        for method in args.methods:
            if method not in done:
                row = harness.isolated(ours, path, answer, method, True)
                table.add(problem=name, asked=method, **row)
                done |= {row["method"]}
        if args.release:
            row = harness.isolated(ours, path, answer, "auto", True, library=args.release)
            table.add(problem=name, asked="the release", **row)
        for method in args.peers:
            try:
                timeout = args.patience if method == "cvxopt" else None
                row = harness.isolated(peer, path, answer, method, timeout=timeout)
            except subprocess.TimeoutExpired:
                row = {"seconds": f"over {args.patience:g}"}
            table.add(problem=name, method=method, **row)
    if not args.only or "max-cut" in args.only:
        table.add(problem="max-cut 300 in CVXPY", **harness.isolated(max_cut, 300))
    if not args.only or "salmonella" in args.only:
        path = Path(importlib.util.find_spec("cobra").origin).parent / "data/salmonella.xml.gz"
        row = harness.isolated(ours, str(path), SALMONELLA_GROWTH, "auto")
        table.add(problem="salmonella", asked="auto", **row)
