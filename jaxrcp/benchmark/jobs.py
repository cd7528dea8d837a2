"""The jobs. Each runs once to compile and again to be timed, and checks its own answer."""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrcp import problems
from jaxrcp.api.minimize import minimize
from jaxrcp.api.sample import sample
from jaxrcp.linalg.pencil import pencil_top
from jaxrcp.runtime import DeviceLayout, compiled
from jaxrcp.sampling.convergence import MixingWarning
from jaxrcp.solvers.annealing import Annealing
from jaxrcp.solvers.centroid import Centroid
from jaxrcp.solvers.loop import Solver, Status
from jaxrcp.solvers.rcp import RCP

# The size of the chord kernel's matrices, and both sizes of the sampler's LMI.
_SMALL = 10
# A size at which cuSOLVER takes its other batched eigensolver, which begins at 33.
_LARGE = 40
# Runs of the chord kernel, of which the quickest counts.
_REPEATS = 5
# Draws from each of the sampler's chains.
_DRAWS = 50
# Pencils and draws that NumPy checks.
_CHECKED = 50_000
# A thousand times float32's round-off, relative to the greatest magnitude of an eigenvalue.
_CHORD_TOLERANCE = 1e-4
# Standard errors that a mean may be off. Exact draws fail this less than once in 10,000 checks.
_SIGMAS = 5.0
# The chains needed for that rate, since their scatter gives the standard error.
_FEWEST_SAMPLING_CHAINS = 32


class Measurement(NamedTuple):
    """A timed run.

    Attributes:
        work: What it achieved: chords, effective samples or solves.
        is_right, evidence: The verdict of a check that needs no other run, and its figure.
        low, high: Intervals that hold the true answers, so those of any two runs must overlap.
    """

    seconds: float
    work: float
    is_right: bool
    evidence: str
    low: list[float]
    high: list[float]


def chord(devices: list[Any], chains: int, size: tuple[int, int], m: int = _SMALL) -> Measurement:
    """The greatest eigenpairs of a batch of pencils in float32, against NumPy's in float64."""
    pencils = np.random.default_rng(0).normal(size=(chains, 2, m, m))
    root, step = pencils[:, 0], pencils[:, 1] + pencils[:, 1].mT
    slack = root @ root.mT / m + np.eye(m)
    placed = jax.device_put((slack.astype(np.float32), step.astype(np.float32)), devices[0])
    kernel = compiled(pencil_top, not DeviceLayout.on(devices).accelerated, False)
    runs = [_timed(lambda: jax.block_until_ready(kernel(*placed))) for _ in range(_REPEATS)]
    values, u, slack, step = (np.asarray(a[:_CHECKED], float) for a in (*runs[-1][0], slack, step))
    spectra = _spectra(slack, step)
    radius = np.abs(spectra).max(1)
    norms, quotients = (np.einsum("bi,bij,bj->b", u, matrix, u) for matrix in (slack, step))
    error = np.max(np.abs([*(([values, quotients] - spectra[:, -1]) / radius), norms - 1]))
    return Measurement(
        min(seconds for _, seconds in runs),
        chains,
        bool(error <= _CHORD_TOLERANCE),
        f"error {error:.1e}",
        *_about(values[:1], _CHORD_TOLERANCE * radius[:1]),  # every batch begins with this pencil
    )


def sampler(devices: list[Any], chains: int, size: tuple[int, int]) -> Measurement:
    """A whole call of `sample` on an LMI. For uniform draws, `gauge^n` is uniform on (0, 1)."""
    problem = problems.random_lmi(_SMALL, _SMALL)

    def run() -> Any:
        return sample(problem.body, chains, chains, _DRAWS, devices=_given(devices), progress=False)

    with warnings.catch_warnings(action="ignore", category=MixingWarning):
        run()
        samples, seconds = _timed(run)
    x = samples.x[:, -max(1, _CHECKED // chains) :]
    gauges = _spectra(-problem.data["F0"], np.tensordot(x, problem.data["F"], 1))[..., -1]
    mean, error = _mean_and_error(gauges**_SMALL)
    score = abs(mean - 0.5) / error
    means, errors = _mean_and_error(samples.x)
    return Measurement(
        seconds,
        float(samples.ess.min()),
        bool(score <= _SIGMAS and gauges.max() <= 1),
        f"gauge {score:.1f} standard errors off",
        *_about(means, _SIGMAS * errors),
    )


def solve(
    method: Callable[[int], Solver],
    tol: float,
    devices: list[Any],
    chains: int,
    size: tuple[int, int],
) -> Measurement:
    """A method on the 2010 paper's random LMI, to a proven gap of `tol`."""
    problem = problems.random_lmi(*size)
    options: Any = {"method": method(chains), "tol": tol, "devices": _given(devices)}
    options["progress"] = False
    minimize(problem.c, problem.body, max_iterations=1, **options)
    result, seconds = _timed(lambda: minimize(problem.c, problem.body, **options))
    is_right = result.status == Status.OPTIMAL
    if is_right:
        matrix = problem.data["F0"] + np.tensordot(result.x, problem.data["F"], 1)
        is_right = bool(np.linalg.eigvalsh(matrix)[-1] < 0)
    evidence = f"{Status(result.status).name} in {result.iterations} iterations"
    return Measurement(
        seconds, 1, is_right, evidence, [float(result.lower_bound)], [float(result.value)]
    )


def _given(devices: list[Any]) -> list[Any] | None:
    """One device is the worker's default, and is left to be found as a user's would be."""
    return devices if len(devices) > 1 else None


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def _spectra(slack: np.ndarray, step: np.ndarray) -> np.ndarray:
    whitener = np.linalg.inv(np.linalg.cholesky(slack))
    return np.linalg.eigvalsh(whitener @ step @ whitener.mT)


def _mean_and_error(values: np.ndarray) -> tuple[Any, Any]:
    """Of (chains, draws, ...). Chains are independent, so their scatter gives the error."""
    means = values.mean(1)
    return means.mean(0), means.std(0, ddof=1) / len(means) ** 0.5


def _about(centres: np.ndarray, radii: np.ndarray) -> tuple[list[float], list[float]]:
    return (centres - radii).tolist(), (centres + radii).tolist()


class Job(NamedTuple):
    run: Callable[[list[Any], int, tuple[int, int]], Measurement]
    unit: str
    share: float  # of the time
    on_cpu: tuple[int, ...]  # counts of chains
    on_accelerator: tuple[int, ...]  # for each device
    fewest: int = 1  # a smaller count of chains that the user asks for is raised to this


_MANY = (64, 512, 4096, 32768)
_SOLVING = (64, 1024, 4096)
_LOOPS_ON_CPU = (8, 16, 64)
JOBS = {
    "chord": Job(chord, "chords", 1, _MANY, (*_MANY, 262144)),
    "chord40": Job(functools.partial(chord, m=_LARGE), "chords", 1, _MANY[:2], (64, 1024, 8192)),
    "sampler": Job(sampler, "effective samples", 2, _MANY[:3], _MANY, _FEWEST_SAMPLING_CHAINS),
    "solve": Job(functools.partial(solve, Centroid, 1e-7), "solves", 3, (2, 16, 64), _SOLVING),
    "rcp": Job(functools.partial(solve, RCP, 1e-6), "solves", 5, _LOOPS_ON_CPU, _SOLVING, 8),
    "annealing": Job(
        functools.partial(solve, Annealing, 1e-6), "solves", 5, _LOOPS_ON_CPU, _SOLVING, 8
    ),
}
