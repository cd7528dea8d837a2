"""Runs rounds of chains on the processor's cores, on accelerators, or across hosts."""

import dataclasses
import functools
import math
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxrcp.runtime import Deadline, DeviceLayout, compiled
from jaxrcp.runtime.devices import AXIS
from jaxrcp.runtime.tracing import fingerprint
from jaxrcp.walks.recorder import MOST_STEPS, Recorder

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# The size of a group's buffer of draws on a CPU.
_BUFFER_BYTES = 2**24

_advance_on_cpu = jax.jit(Recorder.advance, donate_argnames="buffers")


@dataclasses.dataclass
class BatchDraws:
    """One round of one group. Its draws come to the host only if they are asked for there.

    Attributes:
        buffer: (chains, length, n), on the devices. The first `count` draws are this round's.
        last: Where this process's chains have stopped, (chains, n).
        counts: `DrawBuffer.counters`, summed over this process's chains.
    """

    buffer: jax.Array
    count: int
    last: np.ndarray
    counts: np.ndarray

    @functools.cached_property
    def draws(self) -> np.ndarray:
        """This process's, (chains, count, n), in float64."""
        return local_rows(self.buffer)[:, : self.count].astype(float)


def advancing(layout: DeviceLayout) -> Callable[..., Any]:
    """`Recorder.advance`, compiled for these devices."""
    if layout.accelerated:
        return compiled(Recorder.advance, False, False, ("buffers",))
    return _advance_on_cpu


@dataclasses.dataclass(frozen=True)
class ChainBatches:
    """`groups` batches of `width` chains, each of which is one compiled call at a time.

    XLA runs a small kernel on one core, so on a CPU the groups run from threads. How chains are
    grouped never depends on the number of cores, and so neither do the draws.
    """

    layout: DeviceLayout
    groups: int
    width: int
    dtype: Any
    threaded: bool
    longest: int  # the most draws in a round

    @property
    def hosts(self) -> int:
        mesh = self.layout.mesh
        return 1 if mesh is None else len({device.process_index for device in mesh.devices})

    @property
    def chains(self) -> int:
        """The chains of all processes."""
        return self.groups * self.width

    def rows(self, group: int) -> slice:
        """A group's place among the chains of this process."""
        share = self.width // self.hosts
        return slice(group * share, (group + 1) * share)

    def round_length(self, n: int) -> int:
        budget = self.layout.budget // 4 if self.layout.accelerated else _BUFFER_BYTES
        draws = budget * self.layout.size // (self.width * n * np.dtype(self.dtype).itemsize)
        return int(np.clip(draws, 4, self.longest))

    def _shard(self, array: np.ndarray) -> Any:
        if self.layout.mesh is None:
            return self.layout.place(array)
        sharding = NamedSharding(self.layout.mesh, PartitionSpec(AXIS))
        return jax.make_array_from_process_local_data(sharding, array)

    def run(
        self,
        recorder: Recorder,
        seed: list[int],
        z: np.ndarray,
        draws: int,
        cancelled: threading.Event,
        deadline: Deadline,
    ) -> BatchDraws:
        """Take `draws` draws, at most a round's length, for one group's chains at `z`.

        At the deadline it returns those that every chain has made, which are at least one.
        """
        keys = np.random.default_rng(seed).integers(2**32, size=(self.width, 2), dtype=np.uint32)
        if self.hosts > 1:
            keys = np.split(keys, self.hosts)[jax.process_index()]
        start = compiled(Recorder.start, not self.layout.accelerated, True)
        buffers = start(recorder, self.layout, self._shard(keys), self._shard(z.astype(self.dtype)))
        advance, thin = advancing(self.layout), int(recorder.walk.thin)
        moves, made, taken = draws * thin, 0, 0
        while made < moves:
            if cancelled.is_set():
                raise CancelledError
            # A CPU can stop short at no cost, which spares a costly oracle idle steps.
            steps = min(MOST_STEPS, math.ceil((moves - made) * (taken + 1) / (made + 1)))
            limit = () if self.layout.accelerated else (np.int32(steps),)
            buffers = advance(recorder, self.layout, buffers, np.int32(moves), *limit)
            made = int(self.gather(local_rows(buffers.moves).min(keepdims=True)).min())
            taken += steps
            if made >= thin and self.is_over(deadline):
                draws = made // thin
                break
        counts = np.array([local_rows(counter).sum(dtype=float) for counter in buffers.counters])
        return BatchDraws(buffers.draws, draws, local_rows(buffers.chain.x), counts)

    def is_over(self, deadline: Deadline) -> bool:
        """Whether any of the processes has met its deadline, so that all of them stop together."""
        return bool(self.total(np.array([deadline.reason is not None], np.int32))[0])

    def total(self, array: np.ndarray) -> np.ndarray:
        """The sum of a small summary over the processes."""
        return self.gather(array[None]).sum(0)

    def gather(self, array: np.ndarray) -> np.ndarray:
        """The processes' arrays, end to end."""
        if self.hosts == 1:
            return array
        from jax.experimental.multihost_utils import process_allgather

        return np.asarray(process_allgather(array, tiled=True))


def in_threads(
    function: Callable[[Item], Answer],
    items: Iterable[Item],
    most: int,
    cancelled: threading.Event | None = None,
) -> list[Answer]:
    """`map` on at most `most` cores, with x64 on. An error or Ctrl-C sets `cancelled`."""
    seen = fingerprint.value

    def call(item: Item) -> Answer:
        with jax.enable_x64(True), fingerprint(seen):  # settings belong to a thread
            return function(item)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (workers := min(most, cores or 1)) <= 1:
        return [call(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        try:
            return list(pool.map(call, items))
        except BaseException:
            if cancelled is not None:
                cancelled.set()
            pool.shutdown(cancel_futures=True)
            raise


def local_rows(array: jax.Array) -> np.ndarray:
    """The rows of a sharded array that this process holds."""
    if array.is_fully_addressable:
        return np.asarray(array)
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start)
    return np.concatenate([shard.data for shard in shards])
