"""Arithmetic that runs on NumPy at the host and on JAX in compiled code."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.core.typing import Array


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is a JAX array, else NumPy, which never compiles."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def dot(a: Array, b: Array) -> Array:
    """`a @ b` in full precision: accelerators round float32 products to fewer bits otherwise."""
    if namespace(a, b) is np:
        return a @ b
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def times(matrix: Array, rounding: Array | None) -> Array:
    """`matrix @ rounding`, where `None` stands for the identity."""
    return matrix if rounding is None else dot(matrix, rounding)


def lifted(rounding: Array | None, z: Array) -> Array:
    """`rounding @ z`, where `None` stands for the identity."""
    return z if rounding is None else dot(rounding, z)


def is_staging() -> bool:
    """Whether a JAX transformation is recording, so that even constants come back traced."""
    return is_traced(jax.device_put(np.float32(0)))
