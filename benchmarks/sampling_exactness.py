"""The gauge test and R-hat of default `sample` calls on hard sets.

The mean of gauge^n is 0.5 for uniform draws. Here the gauge comes from each set's closed form, and
the standard error from the scatter between chains, so that neither relies on the library.
"""

import harness
import numpy as np
import sets
from scipy import stats

import jaxrcp as rcp


def lmi(n, m):
    data = rcp.problems.random_lmi(n, m, 0).data
    whitener = np.linalg.inv(np.linalg.cholesky(-data["F0"]))
    F = whitener @ data["F"] @ whitener.T

    def gauge(x):
        return np.linalg.eigvalsh(np.tensordot(x, F, 1))[:, -1]

    return rcp.Spectrahedron(data["F0"], data["F"]), gauge


def uneven_simplex(n):
    widths = sets.uneven_widths(n)

    def gauge(x):  # about the centroid
        shares = x / widths
        return 1 - (n + 1) * np.minimum(shares.min(1), 1 - shares.sum(1))

    return sets.uneven_simplex(n), gauge


def skewed_cube(n):
    body = sets.skewed_cube(n)
    return body, lambda x: np.abs(2 * x @ body.A[n:].T - 1).max(1)


def main():
    table = harness.Table("sampling_exactness", harness.parser(__doc__).parse_args().out)
    cases = {
        "LMI n=100 m=40": (lmi(100, 40), {}),
        "LMI n=10 m=10": (lmi(10, 10), {"chains": 4096}),
        "LMI n=10 m=10, float32": (lmi(10, 10), {"chains": 1024, "dtype": "float32"}),
        "simplex n=200, widths 1e-6 to 1e6": (uneven_simplex(200), {}),
        "the same by the billiard walk": (uneven_simplex(200), {"walk": "billiard"}),
        "skewed cube n=200, float32": (skewed_cube(200), {"chains": 256}),
    }
    for name, ((body, gauge), options) in cases.items():
        samples = rcp.sample(body, **options)
        means = np.array([np.mean(gauge(chain) ** body.dim) for chain in samples.x])
        table.add(
            problem=name,
            chains=len(means),
            draws=samples.x.shape[1],
            mean=f"{means.mean():.5f}",
            standard_errors_off=(means.mean() - 0.5) / stats.sem(means),
            rhat=f"{samples.rhat.max():.4f}",
            ess=round(samples.ess.min()),
            failures=samples.failures,
        )


if __name__ == "__main__":
    main()
