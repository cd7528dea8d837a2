"""How a batch of chains is spread over devices, and cut into chunks that fit their memory."""

import contextlib
import ctypes
import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrcp.core import Pytree, cast, is_traced, static
from jaxrcp.core.limits import VARIABLE, memory_limit
from jaxrcp.runtime.chunking import eigh_budget, in_chunks
from jaxrcp.runtime.compiling import compiled, host_device
from jaxrcp.runtime.emulation import emulated_memory

AXIS = "chains"
_WITH_FLOAT64 = ("cpu", "gpu")
# A walk holds about this many copies of a chain's state at once: rates, factors, proposals.
_COPIES = 12
# Bytes for a CPU's batch of chains. Wider batches are no faster, as they fall out of the cache.
_CPU_BUDGET = 2**25
# Bytes assumed for an accelerator that does not report its memory: a small card's.
_ASSUMED_MEMORY = 6e9
# The fewest default chains on an accelerator, even if they must then run in chunks.
_FEWEST_CHAINS = 64
# The most default chains on an accelerator. `benchmarks/chains.py` shows what more of them buy.
_MOST_CHAINS = 4096
# A step of this many operations takes longer than its launches, so more chains are not free.
_FULL_STEP = 1e10
# Cores for each thread that BLAS may keep, since its idle threads slow XLA down.
_CORES_PER_THREAD = 4

_lock = threading.Lock()
_users: list[Any] = []


class DeviceLayout(Pytree):
    """The devices of a run, which maps a one-chain function over many chains. It is static.

    Attributes:
        budget: Bytes on each device for the chains; the workspace of `eigh` gets as much again.
    """

    mesh: Mesh | None = static(default=None)
    budget: int = static(default=_CPU_BUDGET)
    accelerated: bool = static(default=False)
    has_float64: bool = static(default=True)
    first: Any = static(default=None)

    @classmethod
    def on(cls, devices: Sequence[Any] | None = None) -> "DeviceLayout":
        """The layout of these devices; by default, of the device that JAX would choose."""
        if devices is None:
            first, mesh = default_device(), None
        else:
            devices = _checked(devices)
            first = next((d for d in devices if d in jax.local_devices(backend=d.platform)), None)
            if first is None:
                raise ValueError("devices must include one that belongs to this process")
            mesh = Mesh(np.array(devices), (AXIS,))
        accelerated = first.platform != "cpu" or emulated_memory.value > 0
        if first.platform == "gpu" and "jax_cuda12_plugin" in sys.modules:
            _check_cusolver()
        # The budget decides shapes, and so results: it must not follow the host's own memory.
        memory = _memory_of(first) if accelerated else 4 * _CPU_BUDGET
        memory = min(memory, memory_limit()) if os.environ.get(VARIABLE) else memory
        if mesh is not None and mesh.is_multi_process:
            from jax.experimental.multihost_utils import process_allgather

            memory = float(process_allgather(np.float32(memory)).min())
        return cls(mesh, int(memory // 4), accelerated, first.platform in _WITH_FLOAT64, first)

    @contextlib.contextmanager
    def float64(self) -> Iterator[None]:
        """The settings of `minimize` and `sample`: float64, on the host if the devices lack it."""
        device = self.first if self.has_float64 else host_device()
        if device is None and not self.has_float64:
            platform = self.first.platform
            raise ValueError(
                f"a {platform.upper()} lacks float64, so the rounding and the checks run on the "
                f"CPU, but JAX was started without it; set JAX_PLATFORMS={platform},cpu"
            )
        with jax.enable_x64(True), jax.default_device(device), few_blas_threads():
            yield

    def place(self, tree: Any) -> Any:
        """Copy a tree from the host to every device."""
        if self.mesh is None:
            return jax.device_put(tree, self.first)
        everywhere = NamedSharding(self.mesh, PartitionSpec())
        return jax.tree.map(
            lambda leaf: jax.make_array_from_process_local_data(everywhere, np.asarray(leaf)), tree
        )

    def offload(self, function: Callable[..., Any], *args: Any) -> Any:
        """`function(*args)`. Devices without float64 get it from the host as a float32 program."""
        if self.has_float64 or is_traced(args):
            return function(*args)
        with jax.enable_x64(False):
            placed = self.place(cast(jax.device_get(args), np.float32))
            return jax.device_get(compiled(function, False, False)(*placed))

    @property
    def size(self) -> int:
        """The number of devices."""
        return 1 if self.mesh is None else self.mesh.size

    @property
    def checks_draws(self) -> bool:
        """Whether the devices, and not the host, verify draws and take their statistics."""
        return self.accelerated and self.has_float64

    def round_up(self, chains: int, multiple: int = 1) -> int:
        """The least count from `chains` up that gives each device a multiple of `multiple`."""
        return chains + -chains % (multiple * self.size)

    def default_chains(self, footprint: int, work: float) -> int:
        """Chains that fill the accelerators, for a state of `footprint` bytes and `work` a step.

        Each device gets a power of two that fits its budget, but never below `_FEWEST_CHAINS`.
        """
        most = min(self.budget / max(1, _COPIES * footprint), _FULL_STEP / max(1, work))
        return self.size * 2 ** int(np.log2(np.clip(most, _FEWEST_CHAINS, _MOST_CHAINS)))

    def map(self, function: Callable[..., Any], *chains: Any, footprint: int = 0) -> Any:
        """`vmap(function)(*chains)`, sharded and chunked. Each chain's state is `footprint` bytes.

        What `function` closes over is copied to every device. The results stay on their devices,
        so a later sum or mean over chains exchanges only its partial results.
        """
        count = len(jax.tree.leaves(chains)[0])
        if count % self.size:
            raise ValueError(f"chains ({count}) must be a multiple of the {self.size} devices")

        def local(*chains: Any) -> Any:
            most = self.budget // max(1, _COPIES * footprint)
            workspace = eigh_budget(self.budget if self.accelerated else eigh_budget.value)
            # A user's function inside gets full precision too. The scope names it in profiles.
            with jax.default_matmul_precision("highest"), jax.named_scope(AXIS), workspace:
                return in_chunks(jax.vmap(function), most, *chains)

        if self.mesh is None:
            return local(*chains)
        spec = PartitionSpec(AXIS)
        return jax.shard_map(local, mesh=self.mesh, in_specs=spec, out_specs=spec, check_vma=False)(
            *chains
        )


def default_device() -> Any:
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def _memory_of(accelerator: Any) -> float:
    reported = (accelerator.memory_stats() or {}).get("bytes_limit")
    return emulated_memory.value or reported or _ASSUMED_MEMORY


@functools.cache
def _check_cusolver() -> None:
    """Warn once if CUDA 12's cuSOLVER, which JAX has loaded under this name, is too old."""
    parts = [ctypes.c_int() for _ in range(3)]
    with contextlib.suppress(OSError):  # JAX reports a missing library itself
        ask = ctypes.CDLL("libcusolver.so.11").cusolverGetProperty
        failures = [ask(kind, ctypes.byref(part)) for kind, part in enumerate(parts)]
        if not any(failures) and (version := [part.value for part in parts]) < [11, 7, 2]:
            warnings.warn(
                f"cuSOLVER {'.'.join(map(str, version))} is loaded. For batches of matrices larger "
                "than 32 by 32, its eigh is far slower before 11.7.1, and has a reported fault in "
                "11.7.1. Upgrade to 11.7.2 or later: pip install -U nvidia-cusolver-cu12",
                RuntimeWarning,
                stacklevel=4,
            )


def footprint_of(function: Callable[..., Any], *args: Any) -> int:
    """The bytes that `function(*args)` would return."""
    shapes = jax.tree.leaves(jax.eval_shape(function, *args))
    return sum(shape.size * shape.dtype.itemsize for shape in shapes)


def _checked(devices: Any) -> list[Any]:
    devices = list(devices) if isinstance(devices, Sequence | np.ndarray) else [devices]
    if not devices or not all(isinstance(device, jax.Device) for device in devices):
        raise ValueError("devices must be a list of JAX devices, such as jax.devices()")
    if len(set(devices)) < len(devices) or len({device.platform for device in devices}) > 1:
        raise ValueError("devices must be distinct, and all of one platform")
    return devices


@contextlib.contextmanager
def few_blas_threads() -> Iterator[None]:
    """Limit BLAS until the last of the calls that overlap has ended."""
    with _lock:
        _users.append(_users[0] if _users else _limit())
    try:
        yield
    finally:
        with _lock:
            limit = _users.pop()
            if not _users:
                limit.restore_original_limits()


def _limit() -> Any:
    pools = _pools()
    allowed = max(1, (os.cpu_count() or 1) // _CORES_PER_THREAD)
    return pools.limit(limits=min([allowed, *(pool["num_threads"] for pool in pools.info())]))


@functools.cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401 (loads the library, so that it can be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
