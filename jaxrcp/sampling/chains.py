"""All the chains of a run, between rounds."""

import dataclasses
import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import cast
from jaxrcp.runtime import Deadline
from jaxrcp.sampling.batches import BatchDraws, ChainBatches, in_threads
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import Target, Walk
from jaxrcp.walks.adaptation import tuning_of
from jaxrcp.walks.recorder import Recorder
from jaxrcp.walks.targets import UNIFORM

# Takes a group's rows, the index of its first new draw, and the draws.
Consumer = Callable[[slice, int, BatchDraws], None]


@dataclasses.dataclass
class ChainSet:
    """Chains at the rounded points `z`. Nothing else is carried from one round to the next.

    Attributes:
        body, target: The body and the density in those coordinates.
        user_target: The density in the user's coordinates.
        asked: The chains that were asked for. Batches may round their count up.
        z: (chains, n), for the chains of this process.
        seed, rounds: Together they give the keys of the next round.
        counts: This process's totals of `DrawBuffer.counters`.
        reserve: The walk to change to, if this one was a guess that turns out badly.
        bar: Told of each draw that every chain has made.
        deadline: It cuts `advance` short.
    """

    batches: ChainBatches
    coordinates: RoundedCoordinates
    body: Body
    target: Target
    walk: Walk
    z: np.ndarray
    seed: list[int]
    user_target: Target = UNIFORM
    asked: int = 0
    rounds: int = 0
    counts: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(5))
    reserve: Walk | None = None
    bar: Any = None
    deadline: Deadline = dataclasses.field(default_factory=Deadline)

    def copy(self, **changes: Any) -> "ChainSet":
        return dataclasses.replace(self, z=self.z.copy(), counts=self.counts.copy(), **changes)

    def place(self, coordinates: RoundedCoordinates) -> None:
        """Set the body and the target in these coordinates, with the walk's tables."""
        dtype = self.batches.dtype
        self.coordinates, self.target = coordinates, coordinates.target(self.user_target, dtype)
        self.body = tuning_of(self.walk).tabulated(coordinates, self.target, dtype, self.body)

    def change_walk(self) -> None:
        """Go over to the walk in reserve."""
        body, layout = self.coordinates.body(self.batches.dtype), self.batches.layout
        self.walk = tuning_of(self.reserve).suited(body, self.target, layout.accelerated)
        self.reserve = None
        self.place(self.coordinates)

    def needs_another_walk(self) -> bool:
        """Whether the draws have met a steep region that warm-up missed, with time to mend it."""
        has_diverged = self.reserve is not None and self.batches.total(self.counts)[-1] > 0
        return has_diverged and not self.batches.is_over(self.deadline)

    def advance(self, draws: int, consume: Consumer) -> int:
        """Take `draws` draws a chain, or as many as the deadline allows, and return how many.

        `consume` gets each batch, in the group's thread.
        """
        groups = range(self.batches.groups)
        halves = [groups[::2], groups[1::2]] if tuning_of(self.walk).needs_peers else [groups]
        longest = self.batches.round_length(self.coordinates.dim)
        edges = np.linspace(0, draws, -(-draws // longest) + 1).astype(int).tolist()
        for first, last in itertools.pairwise(edges):
            made = min(self._round(movers, first, last - first, consume) for movers in halves)
            self.rounds += 1
            if self.bar is not None:
                self.bar.update(made)
            if self.batches.is_over(self.deadline):
                return first + made
        return draws

    def _round(self, groups: range, first: int, draws: int, consume: Consumer) -> int:
        batches, cancelled = self.batches, threading.Event()
        # With x64 on, the NumPy constants in a user's function would stay float64.
        precision = functools.partial(jax.enable_x64, batches.layout.has_float64)
        recorder = self.recorder(groups)
        with precision():
            recorder = batches.layout.place(recorder)

        def run(group: int) -> tuple[int, np.ndarray]:
            rows, seed = batches.rows(group), [*self.seed, self.rounds, group]
            with precision():
                drawn = batches.run(recorder, seed, self.z[rows], draws, cancelled, self.deadline)
            consume(rows, first, drawn)
            self.z[rows] = drawn.last
            return drawn.count, drawn.counts

        results = in_threads(run, groups, len(groups) if batches.threaded else 1, cancelled)
        self.counts += sum(counts for _, counts in results)
        return min(made for made, _ in results)

    def recorder(self, movers: range) -> Recorder:
        """What a round of these groups runs."""
        batches, coordinates, peers = self.batches, self.coordinates, None
        if resting := [self.z[batches.rows(g)] for g in range(batches.groups) if g not in movers]:
            peers = batches.gather(np.concatenate(resting))
            if self.rounds == 0:  # the chains may all be at one point
                peers = np.random.default_rng(self.seed).normal(size=peers.shape)
        walk = self.walk.replace(scale=np.float64(self.walk.scale), thin=np.int32(self.walk.thin))
        walk = tuning_of(walk).oriented(coordinates.rounding, peers, batches.layout.accelerated)
        walk = cast(jax.tree.map(np.asarray, walk), batches.dtype)
        recorder = Recorder(walk, self.body, self.target, batches.round_length(coordinates.dim))
        return recorder if batches.layout.has_float64 else cast(recorder, batches.dtype)
