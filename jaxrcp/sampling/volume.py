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

# Cooling ends at a Gaussian with this share of its mass inside.
_ENOUGH_INSIDE = 0.25
# Points from which that share is estimated.
_TRIAL_POINTS = 256
# Stages in which the chains settle in a new phase, before they are measured.
_STAGES = 2
# Draws for each chain in such a stage.
_STAGE_DRAWS = 6
# Points of a Gaussian that are tested at a time.
_BATCH = 4096
# Draws for each chain and phase in the first pass.
_FIRST_PASS = 32
# The most draws for each chain whose energies are held at a time.
_PIECE = 1024
# The share of the variance that the last Gaussian's mass may take, as its points cost little.
_ANCHOR_SHARE = 0.1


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
    chain_set: ChainSet, warm_up: WarmUp, rng: np.random.Generator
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
        scaled = coordinates.moved(np.zeros(n), np.full(n, unit))
        _rescale(chain_set, scaled, precision * unit**2, last.unit / unit)
        for _ in range(_STAGES):
            stage = observe(chain_set, _STAGE_DRAWS, is_shape_wanted=False)
            assert stage is not None
            found = stage.covariance._replace(log_size=0.0)
            warm_up = warm_up.after(stage.statistic, found, _STAGE_DRAWS)
            chain_set.walk = warm_up.walk
        phases.append(CoolingPhase(chain_set, precision, unit).measured())
        inside = count_inside(coordinates, precision, _TRIAL_POINTS, rng)
        if inside >= _ENOUGH_INSIDE * _TRIAL_POINTS:
            return phases


def _rescale(
    chain_set: ChainSet, scaled: RoundedCoordinates, precision: float, ratio: float
) -> None:
    """Move chains to the next phase's coordinates, in which the set is `ratio` times as large."""
    dtype, body = chain_set.batches.dtype, chain_set.body
    target = cast(centred_gaussian(precision**0.5 * np.eye(scaled.dim)), dtype)
    if hasattr(body, "enlarged"):  # which spares building its tables again
        chain_set.body = body.enlarged(ratio)
    else:
        chain_set.body = tuning_of(chain_set.walk).tabulated(scaled, target, dtype, body)
    chain_set.coordinates, chain_set.target = scaled, target
    chain_set.z *= ratio
    chain_set.counts[:] = 0


def count_inside(
    coordinates: RoundedCoordinates, precision: float, points: int, rng: np.random.Generator
) -> int:
    """How many of `points` independent draws of a Gaussian lie in the body."""
    z = rng.normal(0, precision**-0.5, (points, coordinates.dim))
    return int(coordinates.contains(z).sum())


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


def cool(chain_set: ChainSet, warm_up: WarmUp, std_error: float, bar: ProgressBar) -> Volume:
    """The volume to this standard error of its log, from warmed-up uniform chains."""
    coordinates, rng = chain_set.coordinates, np.random.default_rng(chain_set.seed)
    bar.begin("schedule")
    phases = cooling_schedule(chain_set, warm_up, rng)
    anchor, noise = _log_mass(coordinates, phases[-1].precision, _ANCHOR_SHARE * std_error**2, rng)
    climb, variance = _log_ratio(phases, std_error**2 - noise, bar)
    log_volume = coordinates.log_jacobian + anchor + climb
    return Volume(log_volume, math.sqrt(noise + variance), coordinates.dim)


def _log_mass(
    coordinates: RoundedCoordinates, precision: float, allowed: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of a Gaussian kernel over the body, and its variance."""
    inside = tried = 0
    while (variance := 1 / (inside + 1) - 1 / (tried + 2)) > allowed or not inside:
        inside += count_inside(coordinates, precision, _BATCH, rng)
        tried += _BATCH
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
