"""A ladder of ever narrower Gaussians, from the uniform law down to one that fits in the body."""

import dataclasses
import itertools
import math

import numpy as np

from jaxrcp.core.pytree import cast
from jaxrcp.runtime.progress import ProgressBar
from jaxrcp.sampling.adaptation import Tuner, observe
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import Gaussian

# The ladder ends at a Gaussian with this much of its mass inside, as seen in so many points.
_ENOUGH_INSIDE, _GLANCE = 0.25, 256
# On a new rung the chains settle for this many stages of so many draws, and then are measured.
_STAGES, _STAGE_DRAWS = 2, 6
# Points tested at a time.
_BATCH = 4096
# Draws for each chain and rung: in the first pass, and in one piece of a later pass.
_FIRST_PASS, _PIECE = 32, 1024
# The share of the variance that the last Gaussian's mass may take, as its points are cheap.
_ANCHOR_SHARE = 0.1
_ANCHOR_POINTS = 4096


@dataclasses.dataclass
class CoolingPhase:
    """Chains on `exp(-precision * energy)`, where the energy is `|unit * z|^2 / 2`."""

    ensemble: ChainSet
    precision: float
    unit: float
    mean: float = 0.0  # of the energy, in a first short look
    spread: float = 0.0

    def energies(self, draws: int) -> np.ndarray:
        """Of the next draws of this process's chains, (chains, draws)."""
        energy = np.empty((len(self.ensemble.z), draws))

        def record(rows: slice, first: int, z: np.ndarray) -> None:
            energy[rows, first : first + z.shape[1]] = np.sum(z**2, -1) * self.unit**2 / 2

        self.ensemble.advance(draws, record)
        return energy

    def measured(self) -> "CoolingPhase":
        energy = self.ensemble.crew.gather(self.energies(_STAGE_DRAWS))
        return dataclasses.replace(self, mean=energy.mean(), spread=energy.std())


def centred_gaussian(whitener: np.ndarray) -> Gaussian:
    zero = np.zeros(whitener.shape[1])
    return Gaussian._from_fields(anchor=zero, gradient=zero, whitener=whitener)


def build_ladder(ensemble: ChainSet, tuner: Tuner, rng: np.random.Generator) -> list[CoolingPhase]:
    """From warmed-up uniform chains. Rungs lie a standard deviation of the energy apart."""
    space, n = ensemble.space, ensemble.space.dim
    rungs = [CoolingPhase(ensemble, 0.0, 1.0).measured()]
    while True:
        last = rungs[-1]
        # Where the energy hardly varies, as in a ball, its spread says little of the next rung's.
        precision = last.precision + min(1 / last.spread, 1 + last.precision)
        unit = math.sqrt(2 * last.mean / n)
        scaled = space.moved(np.zeros(n), unit * np.eye(n))
        ensemble = last.ensemble.copy(
            space=scaled,
            body=scaled.body(ensemble.crew.dtype),
            target=cast(centred_gaussian(precision**0.5 * unit * np.eye(n)), ensemble.crew.dtype),
            seed=[*ensemble.seed[:2], len(rungs)],
        )
        ensemble.z *= last.unit / unit
        ensemble.counts[:] = 0
        for _ in range(_STAGES):
            signal, shape = observe(ensemble, _STAGE_DRAWS)
            tuner.learn(signal, shape._replace(log_size=0.0))
            ensemble.walk = tuner.walk
        rungs.append(CoolingPhase(ensemble, precision, unit).measured())
        if count_inside(space, precision, _GLANCE, rng) >= _ENOUGH_INSIDE * _GLANCE:
            return rungs


def count_inside(
    space: RoundedCoordinates, precision: float, points: int, rng: np.random.Generator
) -> int:
    """How many of so many independent points of a Gaussian lie in the body."""
    sizes = [_BATCH] * (points // _BATCH) + [points % _BATCH] * bool(points % _BATCH)
    batches = (rng.normal(0, precision**-0.5, (size, space.dim)) for size in sizes)
    return sum(int(space.contains(z).sum()) for z in batches)


@dataclasses.dataclass(frozen=True)
class Volume:
    """An estimate of a volume.

    Attributes:
        log_volume: Its natural logarithm.
        std_error: The standard error of that, which is also the volume's relative error.
        dim: The dimension of the set's affine hull, within which it is measured.
    """

    log_volume: float
    std_error: float
    dim: int

    @property
    def volume(self) -> float:
        """`exp(log_volume)`, which is 0 or infinite beyond the range of floats."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_volume))


def cool(ensemble: ChainSet, tuner: Tuner, std_error: float, bar: ProgressBar) -> Volume:
    """The volume to this standard error of its log, from warmed-up uniform chains."""
    space, rng = ensemble.space, np.random.default_rng(ensemble.seed)
    rungs = build_ladder(ensemble, tuner, rng)
    anchor, noise = _log_mass(space, rungs[-1].precision, _ANCHOR_SHARE * std_error**2, rng)
    climb, variance = _log_ratio(rungs, std_error**2 - noise, bar)
    return Volume(space.log_jacobian + anchor + climb, math.sqrt(noise + variance), space.dim)


def _log_mass(
    space: RoundedCoordinates, precision: float, allowed: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of a Gaussian kernel over the body, and its variance."""
    inside = tried = 0
    while (variance := 1 / (inside + 1) - 1 / (tried + 2)) > allowed or not inside:
        inside += count_inside(space, precision, _ANCHOR_POINTS, rng)
        tried += _ANCHOR_POINTS
    whole = space.dim / 2 * math.log(2 * math.pi / precision)
    return whole + math.log(inside / tried), variance


def _log_ratio(rungs: list[CoolingPhase], allowed: float, bar: ProgressBar) -> tuple[float, float]:
    """The log of the first rung's integral over the last one's, and its variance."""
    crew = rungs[0].ensemble.crew
    # Bennett's ratio is exact about any pivot, and best about one between the two energies.
    bridges = [
        (lower.precision - upper.precision, (upper.mean + lower.mean) / 2)
        for upper, lower in itertools.pairwise(rungs)
    ]
    # For each chain and bridge: the weight of its draws from the upper end, and from the lower.
    weights = np.zeros((len(rungs[0].ensemble.z), len(bridges), 2))
    made, total = 0, _FIRST_PASS
    while True:
        bar.begin("cooling", (total - made) * len(rungs))
        for first, (k, rung) in itertools.product(range(made, total, _PIECE), enumerate(rungs)):
            energy = rung.energies(min(_PIECE, total - first))
            for bridge, end, sign in ((k, 0, -1), (k - 1, 1, 1)):
                if 0 <= bridge < len(bridges):
                    step, pivot = bridges[bridge]
                    logistic = (1 + np.tanh(sign * step * (energy - pivot) / 2)) / 2
                    weights[:, bridge, end] += logistic.sum(1)
        pooled = crew.gather(weights)
        means = pooled.mean(0)
        # Chains are independent, whatever the correlation within one or between its rungs.
        influence = (pooled / means).sum(1) @ [-1, 1]
        variance = float(influence.var(ddof=1) / len(influence))
        if variance <= allowed:
            offsets = sum(step * pivot for step, pivot in bridges)
            return float(offsets + np.log(means).sum(0) @ [-1, 1]), variance
        made, total = total, math.ceil(1.2 * total * variance / allowed)
