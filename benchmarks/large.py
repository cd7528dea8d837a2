"""The 2010 paper's random family at n = 1,000 beside other solvers.

Every run has a process of its own, so its time includes compilation and its memory is its own. Each
solver is handed the data in its own form.
"""

import harness
import numpy as np
import peers

import jaxrcp as rcp

TOL = 1e-7


def describe(problem, x):
    slack = problem.data["F0"] + np.tensordot(x, problem.data["F"], 1)
    return {"value": f"{problem.c @ x:.9f}", "top eigenvalue": np.linalg.eigvalsh(slack)[-1]}


def ours(n, m, method="centroid"):
    problem = rcp.problems.random_lmi(n, m)

    def solve():
        return rcp.minimize(problem.c, problem.body, method=method)

    result, seconds, compiling = harness.timed(solve)
    row = {"status": f"{result.status.name} by {result.method}", "seconds": seconds}
    row |= {"compiling": compiling, "again": harness.timed(solve)[1]}
    return row | describe(problem, result.x)


def peer(name, n, m):
    problem = rcp.problems.random_lmi(n, m)
    calls = getattr(peers, name.split(",")[0])(
        problem.c, problem.data["F0"], problem.data["F"], TOL
    )
    x, seconds, _ = harness.timed(calls[name])
    row = {"status": "", "seconds": seconds, "compiling": 0, "again": harness.timed(calls[name])[1]}
    return row | describe(problem, x)


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--peers", nargs="*", default=["cvxopt, Cholesky"], help="also cvxopt, scs and clarabel"
    )
    args = parser.parse_args()
    table = harness.Table("large", args.out)
    for _ in range(args.repeats):
        table.add(solver="jaxrcp", size="1000 x 100", **harness.isolated(ours, 1000, 100))
        for name in args.peers:
            table.add(solver=name, size="1000 x 100", **harness.isolated(peer, name, 1000, 100))
    table.add(solver="jaxrcp", size="1000 x 10", **harness.isolated(ours, 1000, 10))
