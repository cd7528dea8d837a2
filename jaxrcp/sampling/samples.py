"""Warmed-up chains as a source of verified draws, and the result that users are handed."""

import copy
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrcp.core import as_count, require_memory
from jaxrcp.core.extras import optional_import
from jaxrcp.runtime import Deadline, DeviceLayout
from jaxrcp.runtime.tracing import fingerprint
from jaxrcp.sampling import storage
from jaxrcp.sampling.batches import BatchDraws
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.diagnostics import Diagnostics, diagnose
from jaxrcp.sampling.verification import lifted_and_checked
from jaxrcp.walks import Walk

# A coordinate is pinned if its row of the hull's basis is below this fraction of its value...
_PINNED_SHARE = 1e-11
# ...and a unit step in the rounded coordinates changes it by at most this many ulps.
_PINNED_ULPS = 16


class Counts(NamedTuple):
    """Totals over all chains: the oracle calls from the start, and the rest since the warm-up."""

    moves: int = 0
    calls: int = 0
    failures: int = 0
    divergences: int = 0


@dataclasses.dataclass(frozen=True)
class Sampler:
    """The first `chains` chains of a set. With none, the set is the single `point`.

    `traced` is the fingerprint of the user's functions, under which its programs were compiled.
    """

    layout: DeviceLayout
    chains: int
    point: np.ndarray
    chain_set: ChainSet | None = None
    traced: str = dataclasses.field(default_factory=lambda: fingerprint.value)

    @property
    def pinned(self) -> np.ndarray:
        """Which coordinates the set holds constant."""
        if self.chain_set is None:
            return np.ones(len(self.point), bool)
        coordinates = self.chain_set.coordinates
        if (basis := coordinates.presolved.basis) is None:
            return np.zeros(len(self.point), bool)
        point, matrix = coordinates.embedding
        is_fixed = np.abs(basis).max(1) <= _PINNED_SHARE * np.abs(point)
        return is_fixed & (np.abs(matrix).max(1) <= _PINNED_ULPS * np.spacing(np.abs(point)))

    @property
    def walk(self) -> Walk | None:
        return None if self.chain_set is None else self.chain_set.walk

    def copy(self) -> "Sampler":
        """One that can go on by itself, with no bar and no deadline."""
        chain_set = self.chain_set and self.chain_set.copy(bar=None, deadline=Deadline())
        return dataclasses.replace(self, chain_set=chain_set)

    def counts(self) -> Counts:
        if self.chain_set is None:
            return Counts()
        moves, _, *others = self.chain_set.batches.total(self.chain_set.counts)
        return Counts(int(moves), *map(int, others))

    def draw(self, draws: int, earlier: np.ndarray | None = None) -> np.ndarray:
        """The next draws (chains, draws, n) in the user's coordinates, after any `earlier` ones.

        The chains' deadline may make them fewer.
        """
        kept, n = 0 if earlier is None else earlier.shape[1], len(self.point)
        check_size(self.chains, 2 * kept + draws, n)
        if (chain_set := self.chain_set) is None:
            return np.tile(self.point, (self.chains, kept + draws, 1))
        x, rejected = np.empty((len(chain_set.z), kept + draws, n)), []

        def record(rows: slice, first: int, drawn: BatchDraws) -> None:
            place = x[rows, kept + first : kept + first + drawn.count]
            rejected.append(_verified(chain_set, rows, drawn, place))

        made = chain_set.advance(draws, record)
        chain_set.counts += [0, 0, len(x) * made, sum(rejected), 0]
        x = chain_set.batches.gather(x[:, : kept + made])[: self.chains]
        if earlier is not None:
            x[:, :kept] = earlier
        return x


@dataclasses.dataclass(frozen=True)
class PickledSampler:
    """A `Sampler` that is unpickled only when its chains are to go on, if it can be at all."""

    pinned: np.ndarray
    walk: Walk | None
    data: bytes | str

    def copy(self) -> Sampler:
        return storage.restored(self.data)


def check_size(chains: int, draws: int, n: int) -> None:
    what = f"keeping {draws} draws of {chains} chains (Samples.stream keeps a chunk at a time)"
    require_memory(8.0 * chains * draws * n, what)


def _verified(chain_set: ChainSet, rows: slice, drawn: BatchDraws, x: np.ndarray) -> int:
    """Put the user's points in `x`, and return how many round-off had put outside.

    Such a draw repeats the one before it, like any rejected move.
    """
    coordinates = chain_set.coordinates
    x[...], inside = lifted_and_checked(coordinates, chain_set.batches.layout, drawn)
    outside = np.argwhere(~inside)
    for chain, draw in outside:
        if draw:
            x[chain, draw] = x[chain, draw - 1]
        else:
            start = chain_set.z[rows][chain]
            x[chain, 0] = coordinates.lift(start * coordinates.contains(start))
    return len(outside)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Draws from `sample`, each checked in float64 against the body as it was given.

    It can be pickled. If the set or the target cannot, as a lambda cannot, the copy has the draws
    and their diagnostics, and its `resume` raises `ValueError`.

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

    x: Float[np.ndarray, "chains draws n"]
    names: tuple[str, ...] | None
    oracle_calls: int
    failures: int
    _sampler: Sampler | PickledSampler

    @classmethod
    def _of(cls, x: np.ndarray, names: tuple[str, ...] | None, sampler: Sampler) -> "Samples":
        counts = sampler.counts()
        return cls(x, names, counts.calls, counts.failures, sampler.copy())

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(sampler := self._sampler, Sampler):
            sampler = PickledSampler(sampler.pinned, sampler.walk, storage.stored(sampler))
        return vars(self) | {"_sampler": sampler}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Samples":
        # The sampler is copied before every use, so it can be shared.
        return dataclasses.replace(self, x=copy.deepcopy(self.x, memo))

    @functools.cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self.x, self._sampler.pinned, getattr(self._sampler, "layout", None))

    @property
    def ess(self) -> Float[np.ndarray, " n"]:
        """The lesser of the bulk and tail effective sample sizes of each coordinate, (n,)."""
        return self._diagnostics.ess

    @property
    def rhat(self) -> Float[np.ndarray, " n"]:
        """Each coordinate's rank-normalised split R-hat, (n,). Long chains get under 1.01."""
        return self._diagnostics.rhat

    @property
    def walk(self) -> Walk | None:
        """The walk as warm-up left it; `None` if the set is a single point."""
        return self._sampler.walk

    def resume(self, draws: int | None = None) -> "Samples":
        """The chains' next `draws` draws, by default as many again, with no new warm-up.

        This object does not change, so resuming it twice gives the same draws.
        """
        draws = self.x.shape[1] if draws is None else as_count(draws, "draws")
        sampler = self._sampler.copy()
        # Under other settings than the first run's, JAX would compile everything again.
        with sampler.layout.float64(), fingerprint(sampler.traced):
            return Samples._of(sampler.draw(draws), self.names, sampler)

    def stream(self, draws: int | None = None, chunk: int = 1000) -> Iterator["Samples"]:
        """The next `draws` draws of each chain, by default without end, `chunk` at a time."""
        left = np.inf if draws is None else as_count(draws, "draws")
        return _chunks(self, left, as_count(chunk, "chunk"))

    def to_arviz(self) -> Any:
        """An `InferenceData` with ArviZ 0.23, and a `DataTree` with ArviZ 1 (the `plot` extra).

        Its posterior has the one variable `x`, with the dimensions `chain`, `draw` and
        `coordinate`. The last is labelled by `names`, if there are any. The draws are not copied.
        """
        arviz, xarray = optional_import("arviz", "plot"), optional_import("xarray", "plot")
        chains, draws, n = self.x.shape
        labels = {"chain": range(chains), "draw": range(draws)}
        # Naming the dimensions here spares ArviZ's guess, which warns if chains outnumber draws.
        posterior = xarray.Dataset(
            {"x": (("chain", "draw", "coordinate"), self.x)},
            coords={**labels, "coordinate": list(self.names or range(n))},
            attrs={"inference_library": "jaxrcp"},
        )
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(posterior=posterior)
        return xarray.DataTree.from_dict({"posterior": posterior})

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
