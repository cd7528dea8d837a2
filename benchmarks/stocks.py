"""`Monotone` on 100 stocks: against greedy rules, and against optima that are known.

Each run has a process of its own, so its seconds include compilation.
"""

import itertools

import harness
import numpy as np
import scipy.optimize
import scipy.sparse

import jaxrcp as rcp

FAMILIES = ("independent", "correlated", "heavy-tailed", "whole numbers", "shared components")
DEFAULT_TOL = 1e-7
# Costs that differ by less than this share are the same but for round-off.
ROUND_OFF = 1e-9


def instance(family, n, scenarios, probability, seed):
    """The prices and the body."""
    if family == "shared components":
        problem = rcp.problems.component_commonality(n, n // 3, scenarios, probability, seed=seed)
        return problem.c, problem.body
    rng = np.random.default_rng(seed)
    c, mean = rng.uniform(1, 5, n), rng.uniform(50, 150, n)
    deviation, noise = mean * rng.uniform(0.1, 0.3, n), rng.normal(size=(scenarios, n))
    demands = {
        "independent": mean + deviation * noise,
        "correlated": mean + deviation * (noise + rng.normal(size=(scenarios, 1))) / 2**0.5,
        "heavy-tailed": mean + deviation * np.exp(noise),
        "whole numbers": rng.poisson(mean / 5, (scenarios, n)),
    }[family]
    return c, rcp.ChanceConstraint(demands, probability)


def priced(c, body):
    """What each scenario needs of each stock, in money; and how many may be dropped."""
    needs, misses = body.as_scenarios()
    return c[:, None] * needs, int(misses)


def by_greatest_saving(costs, misses):
    """The cost after dropping, one by one, the scenario whose removal saves most."""
    for _ in range(misses):
        second, first = np.partition(costs, -2, 1)[:, -2:].T
        savings = np.bincount(costs.argmax(1), first - second)
        # Where ties leave nothing to save, a scenario that binds still goes.
        costs = np.delete(costs, costs.argmax(1)[savings[costs.argmax(1)].argmax()], 1)
    return costs.max(1).sum()


def by_own_cost(costs, misses):
    """The cost after dropping the scenarios whose own needs cost most."""
    return costs[:, np.argsort(-costs.sum(0))[misses:]].max(1).sum()


def by_integer_program(costs, misses):
    """The least cost. A stock steps down past a scenario only after all above it are dropped."""
    n, scenarios = costs.shape
    order = np.argsort(-costs, 1)[:, : misses + 1]
    levels, count = np.take_along_axis(costs, order, 1), n * misses
    steps, drops = (scipy.sparse.eye_array(size, format="csr") for size in (count, scenarios))
    later = np.flatnonzero(np.arange(count) % misses)
    rows = scipy.sparse.block_array(
        [[steps, -drops[order[:, :-1].ravel()]], [steps[later] - steps[later - 1], None]]
    )
    is_drop = np.arange(count + scenarios) >= count
    solution = scipy.optimize.milp(
        np.append(np.diff(levels), np.zeros(scenarios)),
        integrality=is_drop,
        bounds=(0, 1),
        constraints=[(rows, -np.inf, 0), (1.0 * is_drop, 0, misses)],
        options={"mip_rel_gap": 0},
    )
    return levels[:, 0].sum() + solution.fun


def solved(c, body, tol):
    result, seconds, _ = harness.timed(rcp.minimize, c, body, method="monotone", tol=tol)
    assert body.contains(result.x)
    return result, seconds


def against_greedy(family, probability, tol, seed):
    c, body = instance(family, 100, 1000, probability, seed)
    result, seconds = solved(c, body, tol)
    strong, weak = (rule(*priced(c, body)) for rule in (by_greatest_saving, by_own_cost))
    return {
        "status": result.status.name,
        "below_greatest_saving": f"{round(1 - result.value / strong, 9) + 0:.3%}",
        "below_own_cost": f"{1 - result.value / weak:.2%}",
        "seconds": seconds,
    }


def against_formula(tol, seed):
    problem = rcp.problems.independent_demands(100, seed=seed)
    result, seconds = solved(problem.c, problem.body, tol)
    return {
        "status": result.status.name,
        "error": result.value / problem.optimum - 1,
        "calls": result.oracle_calls,
        "seconds": seconds,
    }


def against_integer_program(n, scenarios, probability, seeds):
    errors, greedy_errors, converged, falsely = [], [], 0, 0
    for family, seed in itertools.product(FAMILIES, seeds):
        c, body = instance(family, n, scenarios, probability, seed)
        optimum = by_integer_program(*priced(c, body))
        greedy_errors.append(by_greatest_saving(*priced(c, body)) / optimum - 1)
        for tol in (0.01, 1e-3, DEFAULT_TOL):
            result, _ = solved(c, body, tol)
            errors.append(result.value / optimum - 1)
            converged += result.status == rcp.Status.CONVERGED
            falsely += result.status == rcp.Status.CONVERGED and bool(errors[-1] > tol)
    return {
        "runs": len(errors),
        "optimal": int(np.sum(np.array(errors) < ROUND_OFF)),
        "worst_error": max(errors),
        "converged": converged,
        "falsely": falsely,
        "greedy_optimal": f"{np.sum(np.array(greedy_errors) < ROUND_OFF)} of {len(greedy_errors)}",
        "greedy_worst_error": max(greedy_errors),
    }


def scenarios(table, seed):
    """1,000 scenarios. The last settings take longest: the most misses, and the least `tol`."""
    settings = (0.99, 0.01), (0.95, 0.01), (0.8, 0.01), (0.8, DEFAULT_TOL)
    for family, (probability, tol) in itertools.product(FAMILIES, settings):
        row = harness.isolated(against_greedy, family, probability, tol, seed)
        table.add(family=family, probability=probability, tol=tol, **row)


def demands(table, seed):
    """Independent normal demands, by membership alone."""
    for tol, each in (1e-3, seed), (1e-3, seed + 1), (1e-3, seed + 2), (DEFAULT_TOL, seed):
        table.add(tol=tol, seed=each, **harness.isolated(against_formula, tol, each))


def exact(table, seed):
    """Every family at three tolerances, where a mixed-integer program is quick."""
    for n, count, probability, seeds in (20, 200, 0.95, 4), (20, 200, 0.8, 4), (100, 1000, 0.99, 1):
        seeds = list(range(seed, seed + seeds))
        row = harness.isolated(against_integer_program, n, count, probability, seeds)
        table.add(n=n, scenarios=count, probability=probability, **row)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (scenarios, demands, exact)}
    parser = harness.parser(__doc__)
    parser.add_argument("--sections", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    table = harness.Table("stocks", args.out)
    for name in args.sections:
        sections[name](table, args.seed)
