"""RCP on the 2010 paper's experiments, with its own settings."""

import harness
import numpy as np

import jaxrcp as rcp


def digits(problem, solver, cuts, key):
    """Correct digits after so many cuts; the truth is a closed form or a far tighter proof."""
    optimum = problem.optimum
    if optimum is None:
        optimum = rcp.minimize(problem.c, problem.body, tol=1e-13).lower_bound
    result = rcp.minimize(
        problem.c, problem.body, key, solver, 1e-14, problem.x0, max_iterations=cuts
    )
    return -np.log10((result.value - optimum) / max(1, abs(optimum)))


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=11)
    args = parser.parse_args()
    table, seeds = harness.Table("rcp", args.out), range(args.seeds)
    lmis = [rcp.problems.random_lmi(10, 10, seed) for seed in seeds]
    cones = [rcp.problems.half_cross_polytope(10)] * args.seeds
    for name, problems, solver, cuts in (
        ("random LMI", lmis, rcp.RCP(chains=1, steps=200), 55),
        ("half cross-polytope", cones, rcp.RCP(chains=1, steps=40), 85),
        ("half cross-polytope", cones, rcp.RCP(chains=1, steps=40, rounding=False), 85),
    ):
        found = [digits(problem, solver, cuts, key) for key, problem in enumerate(problems)]
        table.add(
            problem=name, solver=repr(solver), cuts=cuts, median=np.median(found), least=min(found)
        )
