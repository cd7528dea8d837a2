"""GPUs as XLA is told about them, from the figures that NVIDIA publishes."""

from typing import Any, NamedTuple

import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh

from jaxrcp.runtime.devices import AXIS, DeviceLayout

KIB, MIB = 2**10, 2**20
# JAX takes this share of a card's memory, unless it is told otherwise.
_PREALLOCATED = 0.75


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    gigabytes: float
    bandwidth: float  # bytes a second
    multiprocessors: int
    float32_cores: int  # this and the next three are for each multiprocessor
    threads: int
    shared_memory: int
    most_shared_memory_a_block: int
    l2_cache: int
    boost_ghz: float

    @property
    def usable_bytes(self) -> float:
        return _PREALLOCATED * self.gigabytes * 1e9

    def devices(self, count: int) -> list[Any]:
        """Devices that programs can be compiled for, and not run on."""
        major, minor = self.capability
        facts = {
            "cuda_compute_capability": f"{{ major: {major} minor: {minor} }}",
            "device_memory_size": int(self.gigabytes * 1e9),
            "memory_bandwidth": int(self.bandwidth),
            "l2_cache_size": self.l2_cache,
            "clock_rate_ghz": self.boost_ghz,
            "core_count": self.multiprocessors,
            "fpus_per_core": self.float32_cores,
            "threads_per_core_limit": self.threads,
            "shared_memory_per_core": self.shared_memory,
            "shared_memory_per_block_optin": self.most_shared_memory_a_block,
            **_ON_EVERY_CARD,
        }
        info = " ".join(f"{name}: {value}" for name, value in facts.items())
        text = (
            f'platform_name: "CUDA" device_description_str: "{self.name}" '
            f"dnn_version_info {{ major: 9 }} gpu_device_info {{ {info} }}"
        )
        described = topologies.get_topology_desc(
            platform="cuda", target_config=text, topology=f"1x1x{count}"
        )
        return described.devices

    def layout(self, count: int) -> DeviceLayout:
        """What `DeviceLayout.on` gives for `count` of these cards."""
        devices = self.devices(count)
        mesh = Mesh(np.array(devices), (AXIS,)) if count > 1 else None
        return DeviceLayout(mesh, int(self.usable_bytes // 4), True, True, devices[0])


_ON_EVERY_CARD = {
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "shared_memory_per_block": 48 * KIB,
    "registers_per_core_limit": 64 * KIB,
    "registers_per_block_limit": 64 * KIB,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "driver_version": '"12.9.0"',
    "runtime_version": '"12.9.0"',
    "compile_time_toolkit_version": '"12.9.0"',
}

CARDS = {
    "H100": Card(
        "NVIDIA H100 SXM", (9, 0), 80, 3.35e12, 132, 128, 2048, 228 * KIB, 227 * KIB, 50 * MIB, 1.98
    ),
    "A100": Card(
        "NVIDIA A100 SXM", (8, 0), 40, 1.555e12, 108, 64, 2048, 164 * KIB, 163 * KIB, 40 * MIB, 1.41
    ),
    "T4": Card("Tesla T4", (7, 5), 16, 320e9, 40, 64, 1024, 64 * KIB, 64 * KIB, 4 * MIB, 1.59),
}
