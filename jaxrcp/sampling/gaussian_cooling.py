"""A ladder of ever narrower Gaussians, from the uniform law down to one that fits in the body."""

import dataclasses
import math

import numpy as np

from jaxrcp.core.pytree import cast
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
