"""The chord kernel, the sampler and the n = 1,000 solve on every backend that is present.

Each runs in both precisions, over chain counts from 1 to 16,384. Answers are checked against the
CPU's in float64, and speed-ups are over the CPU at the same precision and chains. Times leave
compilation out. A series ends at the first count whose run would exceed --budget.
"""

import itertools
import warnings

import harness
import jax
import numpy as np
import roofline

import jaxrcp as rcp
from jaxrcp.linalg.pencil import pencil_top
from jaxrcp.runtime import DeviceLayout

CHAINS = [1, 4, 64, 1024, 16384]
# A thousand times the round-off of each precision, for eigenvalues of order one.
CHORD_TOLERANCE = {"float64": 1e-12, "float32": 1e-4}


def chord(device, precision, chains, _):
    root, step = np.random.default_rng(0).normal(size=(2, chains, 10, 10))
    pencils = root @ root.mT / 10 + np.eye(10), step + step.mT
    with jax.enable_x64(precision == "float64"):
        pencils, kernel = jax.device_put(pencils, device), jax.jit(pencil_top)
        runs = [harness.timed(kernel, *pencils) for _ in range(6)]
    values = np.asarray(runs[0][0][0])
    return min(run[1] for run in runs), values, CHORD_TOLERANCE[precision] * np.abs(values).max()


def sampler(device, precision, chains, _):
    body = rcp.problems.random_lmi(10, 10).body
    with warnings.catch_warnings(action="ignore", category=rcp.MixingWarning):
        samples, seconds, compiling = harness.timed(
            rcp.sample, body, chains=chains, draws=50, devices=[device], dtype=precision
        )
    error = samples.x.std((0, 1)) / np.sqrt(samples.ess)
    return seconds - compiling, samples.x.mean((0, 1)), 5 * error


def solve(device, precision, chains, size):
    problem, method = rcp.problems.random_lmi(*size), rcp.Centroid(chains, precision=precision)
    result, seconds, compiling = harness.timed(
        rcp.minimize, problem.c, problem.body, method=method, devices=[device]
    )
    proven = result.status == rcp.Status.OPTIMAL
    return (
        seconds - compiling,
        result.value,
        result.value - result.lower_bound if proven else np.nan,
    )


def backends():
    """The first device of each platform, the CPU's first."""
    return list(dict.fromkeys([jax.devices("cpu")[0], jax.devices()[0]]))


def compare(table, job, counts, size, budget):
    on_cpu = {}
    for device, precision in itertools.product(backends(), ("float64", "float32")):
        if precision == "float64" and not DeviceLayout.on([device]).has_float64:
            continue
        for chains, following in itertools.pairwise([*counts, np.inf]):
            seconds, answer, error = job(device, precision, chains, size)
            if device.platform == "cpu":
                on_cpu[precision, chains] = seconds, answer, error
            _, truth, its_error = on_cpu.get(("float64", chains), (None, None, None))
            base = on_cpu.get((precision, chains))
            table.add(
                job=job.__name__,
                device=device.device_kind,
                precision=precision,
                chains=chains,
                seconds=seconds,
                speed_up=base[0] / seconds if base else "",
                agrees=""
                if truth is None
                else bool(np.all(abs(answer - truth) <= error + its_error)),
            )
            # Fixed costs weigh on a small run, so the next is taken to grow by half as much.
            if seconds * following / chains / 2 > budget:
                break


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--jobs", nargs="*", default=["chord", "sampler", "solve"])
    parser.add_argument("--chains", type=int, nargs="+", default=CHAINS)
    parser.add_argument("--size", type=int, nargs=2, default=(1000, 100), metavar=("N", "M"))
    parser.add_argument("--budget", type=float, default=60, help="seconds for one run")
    args = parser.parse_args()
    if len(backends()) == 1:
        print("Only a CPU is present, so that is the only column: there are no speed-ups to show.")
    table = harness.Table("devices", args.out)
    for job in (chord, sampler, solve):
        if job.__name__ in args.jobs:
            compare(table, job, args.chains, args.size, args.budget)
    roofline.report(harness.Table("roofline", args.out), *args.size)
