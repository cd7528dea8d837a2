"""How far each method, and presolve, overruns `time_limit` on a problem that is far too large."""

import time

import harness
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import jaxrcp as rcp

WALKING = ["centroid", "rcp", "annealing", "localization"]


def slow_ball(x):
    time.sleep(1e-3)
    return x @ x <= 1


def lmi():
    instance = rcp.problems.random_lmi(1000, 100)
    return instance.c, instance.body


def function_on_lmi():
    instance = rcp.problems.random_lmi(200, 40)
    return lambda x: jnp.sum((x - 1) ** 2), instance.body


def stocks():
    demands = np.random.default_rng(0).gamma(2, size=(2000, 300))
    return np.ones(300), rcp.ChanceConstraint(demands, 0.9)


def sparse_rows(n=6000):
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array((n // 2, n), density=12 / n, rng=rng, data_sampler=rng.normal)
    return rng.normal(size=n), rcp.Box(1, np.full(n, 3.0)) & rcp.Affine(A, A @ np.full(n, 2.0))


def membership(n):
    return np.ones(n), rcp.Oracle(lambda x: jnp.abs(x).sum() <= 1, np.zeros(n), 1)


CASES = {
    "LMI, n = 1,000": (lmi, [*WALKING, "interior_point", "ellipsoid"]),
    "a function on an LMI, n = 200": (function_on_lmi, [*WALKING, "ellipsoid"]),
    "membership, n = 150": (lambda: membership(150), WALKING),
    "membership, n = 1,000": (lambda: membership(1000), WALKING),
    "1 ms in Python, n = 5": (
        lambda: (np.ones(5), rcp.Oracle(slow_ball, np.zeros(5), 1, host=True)),
        WALKING,
    ),
    "300 stocks": (stocks, ["monotone"]),
    "sparse equalities, n = 6,000": (sparse_rows, ["auto"]),
}


def run(case, method, limit):
    result = rcp.minimize(*CASES[case][0](), method=method, time_limit=limit)
    return {
        "status": result.status.name,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "compiling": result.compile_seconds,
        "overrun without that": max(0, result.seconds - result.compile_seconds - limit),
    }


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--limit", type=float, default=8)
    parser.add_argument("--only", default="", help="a part of the cases' names")
    args = parser.parse_args()
    table = harness.Table("time_limits", args.out)
    for case, (_, methods) in CASES.items():
        for method in methods if args.only in case else ():
            table.add(case=case, method=method, **harness.isolated(run, case, method, args.limit))
