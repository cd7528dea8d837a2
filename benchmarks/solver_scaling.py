"""How an iteration's time and a run's memory grow with ten times the chains or the variables."""

import harness

import jaxrcp as rcp

ITERATIONS = 4
STEPS = 16
# Variables and chains, at m = 100. The walks' arithmetic goes as the chains and the rounding's as
# the variables, and then as their square.
CASES = [(100, 4), (100, 40), (100, 400), (1000, 4)]


def measure(n, chains):
    problem, method = rcp.problems.random_lmi(n, 100), rcp.Centroid(chains, STEPS, cuts=1)

    def run(iterations):
        call = harness.timed(
            rcp.minimize, problem.c, problem.body, method=method, max_iterations=iterations
        )
        return call[1]

    run(1)
    return {"seconds an iteration": (run(1 + ITERATIONS) - run(1)) / ITERATIONS}


if __name__ == "__main__":
    table = harness.Table("solver_scaling", harness.parser(__doc__).parse_args().out)
    for n, chains in CASES:
        table.add(n=n, chains=chains, **harness.isolated(measure, n, chains))
