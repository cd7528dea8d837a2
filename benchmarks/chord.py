"""Time the chord kernels against `vmap` of Cholesky, two triangular solves and `eigh`.

Each kernel runs inside a compiled loop, as it does in a walk. Times are per pencil, the best of
several repeats that alternate between the kernels. An error is the largest distance from SciPy's
greatest eigenvalue, relative to the spectral radius.
"""

import time

import harness
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import lax
from jax.scipy.linalg import solve_triangular

from jaxrcp.linalg.pencil import pencil_range, pencil_top

EXACT = ["5x256", "10x128", "40x16", "50x16", "100x16"]
REPEATS = 7
CHECKED = 16  # pencils compared with SciPy
WORK = 4e5  # matrix entries in one timed call: enough to hide its dispatch


def plain(slack, step):
    root = jnp.linalg.cholesky(slack)
    half = solve_triangular(root, step, lower=True)
    return (jnp.linalg.eigh(solve_triangular(root, half.T, lower=True))[0][-1],)


def greatest_first(slack, step):
    return pencil_range(slack, step)[::-1]


def pencils(calls, chains, size, dtype):
    """Random slacks and steps, each of shape `(calls, chains, m, m)`."""
    root, step = np.random.default_rng(0).normal(size=(2, calls, chains, size, size))
    return (root @ root.mT / size + np.eye(size)).astype(dtype), (step + step.mT).astype(dtype)


def compile_loop(kernel, arrays):
    """The kernel over all calls and chains, and the seconds that tracing and compiling took."""
    start = time.perf_counter()
    loop = jax.jit(lambda *arrays: lax.map(lambda call: jax.vmap(kernel)(*call), arrays))
    return loop.lower(*arrays).compile(), time.perf_counter() - start


def compare(table, case, dtype, kernels):
    size, chains = map(int, case.split("x"))
    calls = max(1, round(WORK / (chains * size**2)))
    slacks, steps = pencils(calls, chains, size, dtype)
    checked = zip(steps[0, :CHECKED].astype(float), slacks[0, :CHECKED].astype(float), strict=True)
    spectra = np.array([scipy.linalg.eigh(*pencil, eigvals_only=True) for pencil in checked])
    arrays = jnp.asarray(slacks), jnp.asarray(steps)
    loops = {name: compile_loop(kernel, arrays) for name, kernel in kernels.items()}
    runs = {name: [] for name in loops}
    for _ in range(REPEATS):
        for name, (loop, _) in loops.items():
            runs[name].append(harness.timed(loop, *arrays))
    best = {name: min(seconds for _, seconds, _ in each) for name, each in runs.items()}
    for name, (_, compile_seconds) in loops.items():
        values = np.asarray(runs[name][0][0][0])[0, :CHECKED]
        table.add(
            m=size,
            chains=chains,
            dtype=dtype,
            kernel=name,
            microseconds=1e6 * best[name] / (calls * chains),
            speed_up=best["plain"] / best[name],
            error=float((abs(values - spectra[:, -1]) / abs(spectra).max(1)).max()),
            compile_seconds=compile_seconds,
        )


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--exact", nargs="*", default=EXACT, metavar="MxCHAINS")
    arguments = parser.parse_args()
    table = harness.Table("chord", arguments.out)
    exact = {"plain": plain, "pencil_range": greatest_first, "pencil_top": pencil_top}
    with jax.enable_x64(True):
        for case in arguments.exact:
            compare(table, case, "float64", exact)


if __name__ == "__main__":
    main()
