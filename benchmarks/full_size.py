"""The papers' forms of RCP and Annealing with thousands of chains, against what `theory` predicts.

The sets are cones with the optimum at the apex, where the theory's bounds are attained: a round
one, and an orthant. The theory assumes a rounded set and, for annealing, chains in equilibrium, so
each run begins with those. The figure is the fall of the log of the gap, over the predicted fall.
Without an accelerator, a CPU takes an accelerator's settings.
"""

import contextlib

import harness
import jax
import numpy as np

import jaxrcp as rcp
from jaxrcp import theory
from jaxrcp.runtime import DeviceLayout, as_accelerator
from jaxrcp.solvers.loop import Linear, Task


def round_cone(n, chains, rng):
    """The body and costs; the centre and the deviations below a cut at 1; draws at T = 1."""
    c, ball = np.eye(n)[0], rng.normal(size=(chains, n + 1))
    ball = ball[:, 2:] / np.linalg.norm(ball, axis=1, keepdims=True)
    draws = rng.gamma(n, size=(chains, 1)) * np.column_stack([np.ones(chains), ball])
    body = rcp.SecondOrderCone(np.eye(n)[1:], np.zeros(n - 1), c, 0)
    return body, c, c * n / (n + 1), np.where(c, 1 / n, n**-0.5), draws


def orthant(n, chains, rng):
    body, centre = rcp.Polytope(-np.eye(n), np.zeros(n)), np.full(n, 1 / (n + 1))
    return body, np.ones(n), centre, centre, rng.exponential(size=(chains, n))


def states(solver, task, state, count):
    step = jax.jit(lambda key, task, state: solver.step(key, task, state)[0])
    for key in jax.random.split(jax.random.key(0), count):
        yield (state := step(key, task, state))


def cutting(task, draws, steps, count):
    """Each chain's last point counts as one of the theory's N."""
    solver = rcp.RCP(len(draws), steps, "covariance").configure(task)
    state = solver.init(jax.random.key(0), task).replace(level=np.float64(1))
    *_, end = states(solver, task, state, count)
    return solver, np.log(end.level) / np.log(theory.rcp_rate(len(task.x0), len(draws)) ** count)


def annealing(task, draws, steps, count):
    solver, n = rcp.Annealing(len(draws), steps, "kalai_vempala").configure(task), len(task.x0)
    state, rate = solver.init(jax.random.key(0), task), np.float64(1 - n**-0.5)
    population = state.population.replace(points=draws, rounding=np.diag(draws.std(0)))
    state = state.replace(population=population, temperature=rate, first_temperature=rate)
    *_, end = states(solver, task, state, count)
    first = theory.annealing_gap(n, 1.0)
    return solver, np.log(end.mean / first) / np.log(theory.annealing_gap(n, rate**count) / first)


if __name__ == "__main__":
    runs = {"rcp": cutting, "annealing": annealing}
    cones = {"round": round_cone, "orthant": orthant}
    parser = harness.parser(__doc__)
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--chains", type=int, default=2048)
    parser.add_argument("--steps", type=int, help="of each walk; by default the method's own")
    parser.add_argument("--iterations", type=int, default=3)
    parser.add_argument("--methods", nargs="+", choices=runs, default=list(runs))
    parser.add_argument("--cones", nargs="+", choices=cones, default=list(cones))
    args = parser.parse_args()
    table = harness.Table(f"full_size_{args.n}", args.out)
    settings = as_accelerator() if jax.default_backend() == "cpu" else contextlib.nullcontext()
    with settings, jax.enable_x64(True):
        for cone in args.cones:
            made = cones[cone](args.n, args.chains, np.random.default_rng(0))
            body, c, centre, deviations, draws = made
            objective, layout = Linear(c, np.zeros(())), DeviceLayout.on()
            task = Task(objective, body, centre, np.diag(deviations), None, layout)
            for method in args.methods:
                solver, share = runs[method](task, draws, args.steps, args.iterations)
                table.add(
                    method=method,
                    cone=cone,
                    n=args.n,
                    chains=solver.chains,
                    steps=solver.steps,
                    of_the_prediction=float(share),
                )
