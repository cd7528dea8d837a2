"""All the chains of a run, between rounds."""

import dataclasses
import itertools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import cast
from jaxrcp.sampling.batches import ChainBatches, in_threads
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import MultiPoint, Target, Walk
from jaxrcp.walks.kernel import SamplingKernel

# Takes a group's rows, the index of its first new draw, and the draws (chains, draws, n).
Consumer = Callable[[slice, int, np.ndarray], Any]


@dataclasses.dataclass
class ChainSet:
    """Chains at the rounded points `z`. Nothing else is carried from one round to the next.

    Attributes:
        body, target: The body and the density in those coordinates.
        z: (chains, n), for the chains of this process.
        seed, rounds: Together they give the keys of the next round.
        counts: This process's totals of moves, acceptance statistic, oracle calls and failures.
        bar: Told of each draw that every chain has made.
    """

    batches: ChainBatches
    coordinates: RoundedCoordinates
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
        groups = range(self.batches.groups)
        halves = [groups[::2], groups[1::2]] if isinstance(self.walk, MultiPoint) else [groups]
        longest = self.batches.round_length(self.coordinates.dim)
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
        batches, cancelled = self.batches, threading.Event()
        kernel = batches.layout.place(self._kernel(groups))

        def run(group: int) -> tuple[Any, np.ndarray]:
            rows, seed = batches.rows(group), [*self.seed, self.rounds, group]
            drawn = batches.run(kernel, seed, self.z[rows], draws, cancelled)
            answer = consume(rows, first, drawn.draws)
            self.z[rows] = drawn.draws[:, -1]
            return answer, drawn.counts

        results = in_threads(run, groups, len(groups) if batches.threaded else 1, cancelled)
        self.counts += sum(counts for _, counts in results)
        return [answer for answer, _ in results]

    def _kernel(self, movers: range) -> SamplingKernel:
        batches = self.batches
        walk = self.walk.replace(scale=np.float64(self.walk.scale), thin=np.int32(self.walk.thin))
        if isinstance(walk, MultiPoint):
            resting = [self.z[batches.rows(g)] for g in range(batches.groups) if g not in movers]
            peers = batches.gather(np.concatenate(resting))
            if self.rounds == 0:  # all the chains are still at one point
                peers = np.random.default_rng(self.seed).normal(size=peers.shape)
            walk = walk.replace(peers=peers)
        walk = cast(jax.tree.map(np.asarray, walk), batches.dtype)
        kernel = SamplingKernel(
            walk, self.body, self.target, batches.round_length(self.coordinates.dim)
        )
        return kernel if batches.layout.has_float64 else cast(kernel, batches.dtype)
