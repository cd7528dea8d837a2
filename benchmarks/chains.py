"""What more chains buy, and what they cost the host, with an accelerator's settings on a CPU.

cuts: Centroid's iterations to a proven gap of 1e-7; loops.py has those of RCP and annealing.
steps: chords of each chain, warm-up included, to an ESS.
host: the seconds of a default `sample` call that the calling thread itself works, once compiled.
"""

import os
import time

import harness
import numpy as np

import jaxrcp as rcp
from jaxrcp.runtime import as_accelerator

CHAINS = [64, 512, 4096]


def polytope(n):
    """A cube under a dense map, cut by as many rows again."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, n))
    return rcp.Polytope(np.vstack([A, -A, rng.normal(size=(2 * n, n))]), np.ones(4 * n))


def cuts(table, counts):
    small, large = rcp.problems.random_lmi(10, 10), np.random.default_rng(1).normal(size=30)
    problems = {"LMI, n = m = 10": (small.c, small.body), "polytope, n = 30": (large, polytope(30))}
    for name, (c, body) in problems.items():
        row = {}
        for chains in counts:
            result = rcp.minimize(c, body, method=rcp.Centroid(chains=chains))
            assert result.status == rcp.Status.OPTIMAL
            row[f"{chains} chains"] = result.iterations
        table.add(problem=name, **row)


def steps(table, counts):
    for wanted in (1000, 100_000):
        runs = {k: rcp.sample(polytope(10), chains=k, target_ess=wanted) for k in counts}
        row = {f"{k} chains": round(run.oracle_calls / k) for k, run in runs.items()}
        table.add(target_ess=wanted, **row)


def host(table, _):
    # On one core the library starts no threads, and XLA's own stand for the device.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    body = rcp.Polytope(np.vstack([np.eye(50), -np.eye(50)]), np.ones(100))
    rcp.sample(body)
    thread, process = time.thread_time(), time.process_time()
    samples = rcp.sample(body)
    thread, process = time.thread_time() - thread, time.process_time() - process
    table.add(
        shape=str(samples.x.shape), ess=samples.ess.min(), host_seconds=thread, in_all=process
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cuts, steps, host)}
    parser = harness.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--chains", type=int, nargs="+", default=CHAINS)
    args = parser.parse_args()
    with as_accelerator():
        for name in args.parts:
            parts[name](harness.Table(f"chains_{name}", args.out), args.chains)
