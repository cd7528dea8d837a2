"""Programs with one fault each. The check must find it, or its passing would mean nothing."""

import jax
import jax.numpy as jnp
import numpy as np

from gpu_check.inspection import Program
from gpu_check.programs import MOST_SPARSE_LAUNCHES
from jaxrcp.runtime import DeviceLayout, compiled


def controls(layout: DeviceLayout, usable_bytes: float) -> dict[str, Program]:
    """By the words that the fault's message must hold."""
    x = jax.ShapeDtypeStruct((64, 64), np.float32)

    def halve_until_small(x: jax.Array) -> jax.Array:
        return jax.lax.while_loop(lambda x: x.sum() > 1, lambda x: x / 2, x)

    def scatter(x: jax.Array) -> jax.Array:
        return x[0].at[x.astype(int)].add(x)

    return {
        "GB": Program(jax.jit(jnp.sin), (x.update(shape=(int(0.51 * usable_bytes / 4),)),)),
        # Six blocks for each of 4,096 chains: 0.1 GB of matrices, and 15 GB of workspace.
        "that JAX takes": Program(jax.jit(jnp.linalg.eigh), (x.update(shape=(24_576, 33, 33)),)),
        "no fixed length": Program(jax.jit(lambda x: layout.map(halve_until_small, x)), (x,)),
        "default precision": Program(jax.jit(lambda x: jnp.sin(x @ x)), (x,)),
        "atomically": Program(jax.jit(scatter), (x,)),
        "launches": Program(
            compiled(scatter, False, False), (x,), most_launches=MOST_SPARSE_LAUNCHES
        ),
    }
