"""The default walk's mass beyond the 0.1% and 99.9% quantiles of targets with known marginals.

Both shares should be 1 in 1,000. They are pooled over the coordinates, and their standard errors
come from the scatter between independent chains.
"""

import warnings

import harness
import jax.numpy as jnp
import numpy as np
import sets
from scipy import stats

import jaxrcp as rcp


def dirichlet(a, n):
    body = rcp.Box(0, np.ones(n)) & rcp.Affine([np.ones(n)], [1])
    return body, lambda x: (a - 1) * jnp.log(x).sum(), stats.beta(a, (n - 1) * a)


def gamma(a, n, upper=np.inf):
    return rcp.Box(0, [upper] * n), lambda x: jnp.sum((a - 1) * jnp.log(x) - x), stats.gamma(a)


def beta(a, b, n):
    def target(x):
        return jnp.sum((a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x))

    return rcp.Box(0, np.ones(n)), target, stats.beta(a, b)


def lkj(eta, m):
    def target(x):
        upper = jnp.zeros((m, m)).at[np.triu_indices(m, 1)].set(x)
        return (eta - 1) * jnp.linalg.slogdet(jnp.eye(m) + upper + upper.T)[1]

    shape = eta - 1 + m / 2
    return sets.correlation_matrices(m), target, stats.beta(shape, shape, -1, 2)


def gaussian_tail(start, n, as_function):
    target = (lambda x: -x @ x / 2) if as_function else rcp.Gaussian(np.zeros(n), 1)
    return rcp.Box(start, [np.inf] * n), target, stats.truncnorm(start, np.inf)


def log_normal(n):
    def target(x):
        return -jnp.sum(jnp.log(x) + 2 * jnp.log(x) ** 2)

    return rcp.Box(0, [np.inf] * n), target, stats.lognorm(0.5)


def exponential(n):
    return rcp.Box(0, [np.inf] * n), rcp.Boltzmann(np.full(n, -1e6)), stats.expon(scale=1e-6)


CASES = {
    "Dirichlet(0.3), n = 3": (dirichlet, 0.3, 3),
    "Dirichlet(0.5), n = 4": (dirichlet, 0.5, 4),
    "Dirichlet(0.5), n = 20": (dirichlet, 0.5, 20),
    "Dirichlet(1.2), n = 4": (dirichlet, 1.2, 4),
    "Dirichlet(5), n = 10": (dirichlet, 5, 10),
    "Gamma(0.5), n = 3": (gamma, 0.5, 3),
    "Gamma(2), n = 3, upper bounds of 1e30": (gamma, 2, 3, 1e30),
    "Beta(0.5, 0.5), n = 2": (beta, 0.5, 0.5, 2),
    "Beta(1.05, 30), n = 2": (beta, 1.05, 30, 2),
    "LKJ(0.7), 3 x 3": (lkj, 0.7, 3),
    "LKJ(2), 4 x 4": (lkj, 2, 4),
    "Log-normal(0.5), n = 3": (log_normal, 3),
    "Gaussian beyond 40, n = 3": (gaussian_tail, 40, 3, False),
    "Gaussian beyond 8, as a function, n = 3": (gaussian_tail, 8, 3, True),
    "Exponential of rate 1e6, n = 3": (exponential, 3),
}


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    args = parser.parse_args()
    table = harness.Table("sampling_tails", args.out)
    for name, (build, *settings) in CASES.items():
        if args.only not in name:
            continue
        body, target, law = build(*settings)
        with warnings.catch_warnings(record=True, action="always") as caught:
            samples, seconds, _ = harness.timed(rcp.sample, body, draws=args.draws, target=target)
        row = {"target": name, "walk": type(samples.walk).__name__}
        tails = {"low": samples.x < law.ppf(0.001), "high": samples.x > law.isf(0.001)}
        for side, is_beyond in tails.items():
            shares = 1000 * is_beyond.mean((1, 2))
            row |= {side: shares.mean(), f"{side}_error": stats.sem(shares)}
        table.add(**row, ess=round(samples.ess.min()), warnings=len(caught), seconds=seconds)


if __name__ == "__main__":
    main()
