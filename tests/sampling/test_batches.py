"""Two processes on loopback with two virtual devices each, against one process with four."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import stats

SCRIPT = """
import sys
import jax
import numpy as np

path, address, rank, processes = *sys.argv[1:3], *map(int, sys.argv[3:])
jax.config.update("jax_num_cpu_devices", 4 // processes)
if processes > 1:
    jax.distributed.initialize(
        address, processes, rank, coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )
from jaxrcp.bodies import Box
from jaxrcp import sample

first = sample(Box(0, [1, 1]), chains=30, draws=300, devices=jax.devices())
np.savez(path, x=first.x, more=first.resume(5).x, calls=first.oracle_calls)
"""


def test_chains_are_sharded_over_devices_and_processes(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    # The client would otherwise send its loopback traffic to any proxy that is set.
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    environment |= {"JAX_PLATFORMS": "cpu", "PYTHONPATH": str(Path(__file__).parents[2])}
    # With jax 0.12, a collective can hang if a process has loaded it from the cache.
    environment["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    jobs = {"alone": ("0", "1"), "first": ("0", "2"), "second": ("1", "2")}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", SCRIPT, tmp_path / name, address, *job], env=environment
        )
        for name, job in jobs.items()
    ]
    try:
        assert [process.wait(150) for process in processes] == [0, 0, 0]
    finally:
        for process in processes:
            process.kill()
    alone, first, second = (np.load(tmp_path / f"{name}.npz") for name in jobs)
    for field in ("x", "more", "calls"):
        np.testing.assert_array_equal(first[field], second[field])
    for run in (alone, first):
        assert run["x"].shape == (30, 300, 2) and len(np.unique(run["x"])) == run["x"].size
        means = np.dstack([run["x"] - 1 / 2, run["x"] ** 2 - 1 / 3]).mean(1)
        assert np.abs(means.mean(0) / stats.sem(means)).max() < 4.5
