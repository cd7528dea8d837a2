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

# A round ends with its slowest chain. Over this many draws the others wait about a tenth of it.
_LONGEST_ROUND = 256
_BUFFER_BYTES = 2**24

_advance_on_cpu = jax.jit(Recorder.advance, donate_argnames="buffers")


@dataclasses.dataclass
class BatchDraws:
    """One round of one group. Its draws come to the host only if they are asked for there.

    Attributes:
        buffer: (chains, length, n), on the devices. The first `count` draws are this round's.
        counts: Summed over this process's chains: moves, acceptance statistic, oracle calls,
            failures and divergences.
    """

    buffer: jax.Array
    count: int
    counts: np.ndarray

    @functools.cached_property
    def draws(self) -> np.ndarray:
        """This process's, (chains, count, n), in float64."""
        return local_rows(self.buffer)[:, : self.count].astype(float)

    @property
    def last(self) -> np.ndarray:
        """Each chain's last draw, with any change that was made to `draws`."""
        if "draws" in vars(self):
            return self.draws[:, -1]
        return local_rows(_draw_at(self.buffer, np.int32(self.count - 1)))


@jax.jit
def _draw_at(buffer: jax.Array, index: Any) -> jax.Array:
    return buffer[:, index]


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
    longest: int = _LONGEST_ROUND

    @classmethod
    def of(
        cls,
        layout: DeviceLayout,
        chains: int,
        width: int,
        dtype: Any,
        *,
        halves: bool,
        serial: bool,
    ) -> "ChainBatches":
        """For at least `chains` chains, at most `width` to a group where threads serve.

        `halves` asks for an even number of groups, and `serial` for one group at a time.
        """
        if layout.mesh is not None and layout.mesh.is_multi_process:
            owners = [device.process_index for device in layout.mesh.devices]
            if np.ptp(np.bincount(owners, minlength=jax.process_count())):
                raise ValueError("devices must hold as many from each process, like jax.devices()")
        threaded = layout.mesh is None and not layout.accelerated
        groups = 2 * math.ceil(chains / width / 2) if threaded else 1 + halves
        # Warm-up compares two sets of chains.
        width = layout.round_up(math.ceil(max(chains, 2) / groups))
        threaded &= not serial
        return cls(layout, groups, width, dtype, threaded)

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
        kernel: Recorder,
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
        buffers = start(kernel, self.layout, self._shard(keys), self._shard(z.astype(self.dtype)))
        moves, made, taken = draws * int(kernel.walk.thin), 0, 0
        while made < moves:
            if cancelled.is_set():
                raise CancelledError
            # A CPU can stop short at no cost, which spares a costly oracle idle steps.
            steps = min(MOST_STEPS, math.ceil((moves - made) * (taken + 1) / (made + 1)))
            limit = () if self.layout.accelerated else (np.int32(steps),)
            buffers = advancing(self.layout)(kernel, self.layout, buffers, np.int32(moves), *limit)
            made = int(self.gather(local_rows(buffers.moves).min(keepdims=True)).min())
            taken += steps
            if made >= int(kernel.walk.thin) and self.is_over(deadline):
                draws = made // int(kernel.walk.thin)
                break
        chain = buffers.chain
        counters = (
            buffers.moves,
            buffers.statistic,
            chain.calls,
            chain.failures,
            buffers.divergences,
        )
        counts = np.array([local_rows(counter).sum(dtype=float) for counter in counters])
        return BatchDraws(buffers.draws, draws, counts)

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
