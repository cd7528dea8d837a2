"""Volumes by Gaussian cooling: from the uniform law down to a Gaussian that fits in the body."""

import dataclasses
import itertools
import math

import numpy as np

from jaxrcp.core import Array, cast
from jaxrcp.runtime import ProgressBar, compiled
from jaxrcp.sampling.adaptation import observe
from jaxrcp.sampling.batches import BatchDraws, local_rows
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import Gaussian
from jaxrcp.walks.adaptation import WarmUp, tuning_of
from jaxrcp.walks.billiard.accelerated import ReflectionTables

# Cooling ends at a Gaussian with this much of its mass inside, as seen in so many points.
_ENOUGH_INSIDE, _TRIAL_POINTS = 0.25, 256
# In a new phase the chains settle for this many stages of so many draws, and then are measured.
_STAGES, _STAGE_DRAWS = 2, 6
# Points tested at a time.
_BATCH = 4096
# Draws for each chain and phase: in the first pass, and in one piece of a later pass.
_FIRST_PASS, _PIECE = 32, 1024
# The share of the variance that the last Gaussian's mass may take, as its points are cheap.
_ANCHOR_SHARE = 0.1
_ANCHOR_POINTS = 4096


@dataclasses.dataclass
class CoolingPhase:
    """Chains on `exp(-precision * energy)`, where the energy is `|unit * z|^2 / 2`."""

    chain_set: ChainSet
    precision: float
    unit: float
    mean: float = 0.0  # of the energy, in a first short look
    spread: float = 0.0

    def energies(self, draws: int) -> np.ndarray:
        """Of the next draws of this process's chains, (chains, draws)."""
        energy = np.empty((len(self.chain_set.z), draws))

        def record(rows: slice, first: int, drawn: BatchDraws) -> None:
            if self.chain_set.batches.layout.checks_draws:
                squares = local_rows(compiled(squared_norms, False, False)(drawn.buffer))
            else:
                squares = np.vecdot(drawn.draws, drawn.draws)
            energy[rows, first : first + drawn.count] = squares[:, : drawn.count] * self.unit**2 / 2

        self.chain_set.advance(draws, record)
        return energy

    def measured(self) -> "CoolingPhase":
        energy = self.chain_set.batches.gather(self.energies(_STAGE_DRAWS))
        return dataclasses.replace(self, mean=energy.mean(), spread=energy.std())


def squared_norms(z: Array) -> Array:
    return (z.astype(float) ** 2).sum(-1)


def centred_gaussian(whitener: np.ndarray) -> Gaussian:
    zero = np.zeros(whitener.shape[1])
    return Gaussian._from_fields(anchor=zero, gradient=zero, whitener=whitener)


def cooling_schedule(
    chain_set: ChainSet, adaptation: WarmUp, rng: np.random.Generator
) -> list[CoolingPhase]:
    """From warmed-up uniform chains. Phases lie a standard deviation of the energy apart."""
    coordinates, n = chain_set.coordinates, chain_set.coordinates.dim
    phases = [CoolingPhase(chain_set, 0.0, 1.0).measured()]
    while True:
        last = phases[-1]
        # Where the energy hardly varies, as in a ball, its spread says little of the next phase's.
        precision = last.precision + min(1 / last.spread, 1 + last.precision)
        unit = math.sqrt(2 * last.mean / n)
        chain_set = last.chain_set.copy(seed=[*chain_set.seed[:2], len(phases)])
        _rescale(chain_set, coordinates.moved(np.zeros(n), np.full(n, unit)), precision, unit, last)
        for _ in range(_STAGES):
            stage = observe(chain_set, _STAGE_DRAWS, is_shape_wanted=False)
            assert stage is not None
            found = stage.covariance._replace(log_size=0.0)
            adaptation = adaptation.after(stage.statistic, found, _STAGE_DRAWS)
            chain_set.walk = adaptation.walk
        phases.append(CoolingPhase(chain_set, precision, unit).measured())
        if (
            count_inside(coordinates, precision, _TRIAL_POINTS, rng)
            >= _ENOUGH_INSIDE * _TRIAL_POINTS
        ):
            return phases


def _rescale(
    chain_set: ChainSet,
    scaled: RoundedCoordinates,
    precision: float,
    unit: float,
    last: CoolingPhase,
) -> None:
    """Move a copy of the last phase's chains to the coordinates and the Gaussian of the next."""
    dtype, body = chain_set.batches.dtype, chain_set.body
    target = cast(centred_gaussian(precision**0.5 * unit * np.eye(scaled.dim)), dtype)
    if isinstance(body, ReflectionTables):
        chain_set.body = body.enlarged(last.unit / unit)
    else:
        chain_set.body = tuning_of(chain_set.walk).tabulated(scaled, target, dtype, body)
    chain_set.coordinates, chain_set.target = scaled, target
    chain_set.z *= last.unit / unit
    chain_set.counts[:] = 0


def count_inside(
    coordinates: RoundedCoordinates, precision: float, points: int, rng: np.random.Generator
) -> int:
    """How many of so many independent points of a Gaussian lie in the body."""
    sizes = [_BATCH] * (points // _BATCH) + [points % _BATCH] * bool(points % _BATCH)
    batches = (rng.normal(0, precision**-0.5, (size, coordinates.dim)) for size in sizes)
    return sum(int(coordinates.contains(z).sum()) for z in batches)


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


def cool(chain_set: ChainSet, adaptation: WarmUp, std_error: float, bar: ProgressBar) -> Volume:
    """The volume to this standard error of its log, from warmed-up uniform chains."""
    coordinates, rng = chain_set.coordinates, np.random.default_rng(chain_set.seed)
    bar.begin("schedule")
    phases = cooling_schedule(chain_set, adaptation, rng)
    anchor, noise = _log_mass(coordinates, phases[-1].precision, _ANCHOR_SHARE * std_error**2, rng)
    climb, variance = _log_ratio(phases, std_error**2 - noise, bar)
    return Volume(
        coordinates.log_jacobian + anchor + climb, math.sqrt(noise + variance), coordinates.dim
    )


def _log_mass(
    coordinates: RoundedCoordinates, precision: float, allowed: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of a Gaussian kernel over the body, and its variance."""
    inside = tried = 0
    while (variance := 1 / (inside + 1) - 1 / (tried + 2)) > allowed or not inside:
        inside += count_inside(coordinates, precision, _ANCHOR_POINTS, rng)
        tried += _ANCHOR_POINTS
    whole = coordinates.dim / 2 * math.log(2 * math.pi / precision)
    return whole + math.log(inside / tried), variance


def _log_ratio(phases: list[CoolingPhase], allowed: float, bar: ProgressBar) -> tuple[float, float]:
    """The log of the first phase's integral over the last one's, and its variance."""
    batches = phases[0].chain_set.batches
    # Bennett's ratio is exact about any pivot, and best about one between the two energies.
    bridges = [
        (lower.precision - upper.precision, (upper.mean + lower.mean) / 2)
        for upper, lower in itertools.pairwise(phases)
    ]
    # For each chain and bridge: the weight of its draws from the upper end, and from the lower.
    weights = np.zeros((len(phases[0].chain_set.z), len(bridges), 2))
    made, total = 0, _FIRST_PASS
    while True:
        bar.begin("cooling", (total - made) * len(phases))
        for first, (k, phase) in itertools.product(range(made, total, _PIECE), enumerate(phases)):
            energy = phase.energies(min(_PIECE, total - first))
            for bridge, end, sign in ((k, 0, -1), (k - 1, 1, 1)):
                if 0 <= bridge < len(bridges):
                    step, pivot = bridges[bridge]
                    logistic = (1 + np.tanh(sign * step * (energy - pivot) / 2)) / 2
                    weights[:, bridge, end] += logistic.sum(1)
        pooled = batches.gather(weights)
        means = pooled.mean(0)
        # Chains are independent, whatever the correlation within one or between its phases.
        influence = (pooled / means).sum(1) @ [-1, 1]
        variance = float(influence.var(ddof=1) / len(influence))
        if variance <= allowed:
            offsets = sum(step * pivot for step, pivot in bridges)
            return float(offsets + np.log(means).sum(0) @ [-1, 1]), variance
        made, total = total, math.ceil(1.2 * total * variance / allowed)
