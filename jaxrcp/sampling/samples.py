"""Warmed-up chains as a source of verified draws, and the result that users are handed."""

import dataclasses
import functools
import importlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxrcp.core.checks import as_count
from jaxrcp.core.limits import require_memory
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.diagnostics import Diagnostics, diagnose
from jaxrcp.walks import Walk

# A coordinate that varies by fewer units in its last place than this is constant.
_PINNED_ULPS = 16


@dataclasses.dataclass(frozen=True)
class Sampler:
    """The first `chains` chains of an ensemble. With none, the set is the single `point`."""

    fleet: DeviceLayout
    chains: int
    point: np.ndarray
    ensemble: ChainSet | None = None

    @property
    def pinned(self) -> np.ndarray:
        """Which coordinates the set holds constant."""
        if self.ensemble is None:
            return np.ones(len(self.point), bool)
        point, matrix = self.ensemble.space.embedding
        return np.abs(matrix).max(1) <= _PINNED_ULPS * np.spacing(np.abs(point))

    def copy(self, bar: object = None) -> "Sampler":
        return dataclasses.replace(self, ensemble=self.ensemble and self.ensemble.copy(bar=bar))

    def counts(self) -> tuple[int, int, int]:
        """The moves, oracle calls and failures so far."""
        if self.ensemble is None:
            return 0, 0, 0
        moves, _, calls, failures = self.ensemble.crew.total(self.ensemble.counts)
        return int(moves), int(calls), int(failures)

    def draw(self, draws: int, earlier: np.ndarray | None = None) -> np.ndarray:
        """The next draws (chains, draws, n) in the user's coordinates, after any `earlier` ones."""
        kept, n = 0 if earlier is None else earlier.shape[1], len(self.point)
        check_size(self.chains, 2 * kept + draws, n)
        if (ensemble := self.ensemble) is None:
            return np.tile(self.point, (self.chains, kept + draws, 1))
        x = np.empty((len(ensemble.z), kept + draws, n))

        def record(rows: slice, first: int, z: np.ndarray) -> int:
            points, rejected = _verified(ensemble, rows, z)
            x[rows, kept + first : kept + first + z.shape[1]] = points
            return rejected

        rejected = sum(ensemble.advance(draws, record))
        ensemble.counts += [0, 0, len(x) * draws, rejected]
        x = ensemble.crew.gather(x)[: self.chains]
        if earlier is not None:
            x[:, :kept] = earlier
        return x


def check_size(chains: int, draws: int, n: int) -> None:
    what = f"keeping {draws} draws of {chains} chains (Samples.stream keeps a chunk at a time)"
    require_memory(8.0 * chains * draws * n, what)


def _verified(ensemble: ChainSet, rows: slice, z: np.ndarray) -> tuple[np.ndarray, int]:
    """The user's points for `z`, and how many round-off had put outside.

    Such a draw repeats the one before it, like any rejected move; `z` is changed to match.
    """
    space = ensemble.space
    x = space.lift(z)
    outside = np.argwhere(~feasible(space.prepared, x))
    for chain, draw in outside:
        if draw:
            z[chain, draw], x[chain, draw] = z[chain, draw - 1], x[chain, draw - 1]
        else:
            start = ensemble.z[rows][chain]
            z[chain, 0] = start * space.contains(start)
            x[chain, 0] = space.lift(z[chain, 0])
    return x, len(outside)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Draws from `sample`, each checked in float64 against the body as it was given.

    Attributes:
        x: (chains, draws, n), without the warm-up.
        names: One for each coordinate, or `None`.
        oracle_calls: Chords, reflections and membership tests so far, the warm-up's included.
        failures: Moves since the warm-up that were rejected because of numerical trouble.

    >>> from jaxrcp import Box, sample
    >>> first = sample(Box(0, [1, 1]))
    >>> [chunk.x.shape[1] for chunk in first.stream(250, chunk=100)]
    [100, 100, 50]
    """

    x: np.ndarray
    names: tuple[str, ...] | None
    oracle_calls: int
    failures: int
    _sampler: Sampler

    @classmethod
    def _of(cls, x: np.ndarray, names: tuple[str, ...] | None, sampler: Sampler) -> "Samples":
        _, calls, failures = sampler.counts()
        return cls(x, names, calls, failures, sampler.copy())

    @functools.cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self.x, self._sampler.pinned)

    @property
    def ess(self) -> np.ndarray:
        """The lesser of the bulk and tail effective sample sizes of each coordinate, (n,)."""
        return self._diagnostics.ess

    @property
    def rhat(self) -> np.ndarray:
        """The rank-normalised split R-hat of each coordinate, (n,). It should be under 1.01."""
        return self._diagnostics.rhat

    @property
    def walk(self) -> Walk | None:
        """The walk as warm-up left it; `None` if the set is a single point."""
        ensemble = self._sampler.ensemble
        return None if ensemble is None else ensemble.walk

    def resume(self, draws: int | None = None) -> "Samples":
        """The chains' next `draws` draws, by default as many again, with no new warm-up.

        This object does not change, so resuming it twice gives the same draws.
        """
        draws = self.x.shape[1] if draws is None else as_count(draws, "draws")
        sampler = self._sampler.copy()
        # Under other settings than the first run's, JAX would compile everything again.
        with sampler.fleet.float64():
            return Samples._of(sampler.draw(draws), self.names, sampler)

    def stream(self, draws: int | None = None, chunk: int = 1000) -> Iterator["Samples"]:
        """The next `draws` draws of each chain, by default without end, `chunk` at a time."""
        left = np.inf if draws is None else as_count(draws, "draws")
        return _chunks(self, left, as_count(chunk, "chunk"))

    def to_arviz(self) -> Any:
        """The draws as ArviZ data. It needs the `plot` extra."""
        return importlib.import_module("jaxrcp.interop.arviz").to_arviz(self)

    def __repr__(self) -> str:
        chains, draws, n = self.x.shape
        walk = "" if self.walk is None else f", walk={type(self.walk).__name__}"
        return (
            f"Samples({chains} chains x {draws} draws x {n} coordinates{walk}, least ESS "
            f"{self.ess.min():.0f}, greatest R-hat {self.rhat.max():.3f}, {self.failures} failures)"
        )


def _chunks(samples: Samples, left: float, chunk: int) -> Iterator[Samples]:
    while left > 0:
        samples = samples.resume(int(min(left, chunk)))
        left -= chunk
        yield samples
