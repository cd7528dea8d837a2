"""Solve one problem with its chains spread over the devices of several hosts.

Every host runs this same script. Under Slurm or Open MPI, or on a TPU pod, JAX finds the other
hosts by itself. Start one task for each GPU:

    srun --nodes=4 --ntasks-per-node=8 --gpus-per-node=8 python examples/cluster.py

Elsewhere, start it once on each host, giving each its own rank:

    python examples/cluster.py --coordinator HOST:PORT --processes 2 --rank 0
"""

import argparse
import json
import os

import jax

import jaxrcp as rcp

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--coordinator", help="the address of rank 0, which listens there alone")
parser.add_argument("--processes", type=int)
parser.add_argument("--rank", type=int)
parser.add_argument("--size", type=int, nargs=2, default=(1000, 100), metavar=("N", "M"))
args = parser.parse_args()

# On CPUs, jax 0.12 can hang when processes load a program with collectives from the disk cache.
jax.config.update("jax_enable_compilation_cache", False)
if args.coordinator is None:
    # JAX gives each task the GPU numbered SLURM_LOCALID. But under --gpus-per-task=1 a task sees
    # only its own GPU, whose number is then 0.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    jax.distributed.initialize(local_device_ids=[0] if visible and "," not in visible else None)
else:
    jax.distributed.initialize(
        args.coordinator,
        args.processes,
        args.rank,
        cluster_detection_method="deactivate",
        coordinator_bind_address=args.coordinator,
    )

# Every process must make the same call, with the same data and key.
problem = rcp.problems.random_lmi(*args.size)
result = rcp.minimize(problem.c, problem.body, key=0, devices=jax.devices())
summary = {"status": result.status.name, "value": result.value, "devices": jax.device_count()}
print(json.dumps(summary))
jax.distributed.shutdown()
