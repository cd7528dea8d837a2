"""All the chains of a run, between rounds."""

import dataclasses
import itertools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core.pytree import cast
from jaxrcp.sampling.batches import ChainBatches, in_threads
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import MultiPoint, Target, Walk
from jaxrcp.walks.kernel import SamplingKernel

# Takes a group's rows, the index of its first new draw, and the draws (chains, draws, n).
Consumer = Callable[[slice, int, np.ndarray], Any]


@dataclasses.dataclass
class ChainSet:
    """Chains at the points `z` of a space. Nothing else is carried from one round to the next.

    Attributes:
        body, target: The body and the density in that space.
        z: (chains, n), for the chains of this process.
        seed, rounds: Together they give the keys of the next round.
        counts: Totals so far, in this process: moves, signal, oracle calls and failures.
        bar: Told of each draw that every chain has made.
    """

    crew: ChainBatches
    space: RoundedCoordinates
    body: Body
    target: Target
    walk: Walk
    z: np.ndarray
    seed: list[int]
    rounds: int = 0
    counts: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(4))
    bar: Any = None

    def copy(self, **changes: Any) -> "ChainSet":
        return dataclasses.replace(self, z=self.z.copy(), counts=self.counts.copy(), **changes)

    def advance(self, draws: int, consume: Consumer) -> list[Any]:
        """Take `draws` draws a chain, and return what `consume` makes of each batch, in order.

        `consume` runs in the group's thread. The chains go on from the last draw as it leaves it.
        """
        groups = range(self.crew.groups)
        halves = [groups[::2], groups[1::2]] if isinstance(self.walk, MultiPoint) else [groups]
        longest = self.crew.round_length(self.space.dim)
        edges = np.linspace(0, draws, -(-draws // longest) + 1).astype(int).tolist()
        answers = []
        for first, last in itertools.pairwise(edges):
            for movers in halves:
                answers += self._round(movers, first, last - first, consume)
            self.rounds += 1
            if self.bar is not None:
                self.bar.update(last - first)
        return answers

    def _round(self, groups: range, first: int, draws: int, consume: Consumer) -> list[Any]:
        crew, cancelled = self.crew, threading.Event()
        course = crew.fleet.place(self._course(groups))

        def run(group: int) -> tuple[Any, np.ndarray]:
            rows, seed = crew.rows(group), [*self.seed, self.rounds, group]
            lap = crew.lap(course, seed, self.z[rows], draws, cancelled)
            answer = consume(rows, first, lap.draws)
            self.z[rows] = lap.draws[:, -1]
            return answer, lap.counts

        results = in_threads(run, groups, len(groups) if crew.threaded else 1, cancelled)
        self.counts += sum(counts for _, counts in results)
        return [answer for answer, _ in results]

    def _course(self, movers: range) -> SamplingKernel:
        crew = self.crew
        walk = self.walk.replace(scale=np.float64(self.walk.scale), thin=np.int32(self.walk.thin))
        if isinstance(walk, MultiPoint):
            resting = [self.z[crew.rows(g)] for g in range(crew.groups) if g not in movers]
            peers = crew.gather(np.concatenate(resting))
            if self.rounds == 0:  # all the chains are still at one point
                peers = np.random.default_rng(self.seed).normal(size=peers.shape)
            walk = walk.replace(peers=peers)
        walk = cast(jax.tree.map(np.asarray, walk), crew.dtype)
        course = SamplingKernel(walk, self.body, self.target, crew.round_length(self.space.dim))
        return course if crew.fleet.has_float64 else cast(course, crew.dtype)
