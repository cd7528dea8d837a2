"""Working through a batch in chunks, to bound its memory or to stay in the cache."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# The entries that one chunk's intermediate arrays may hold by default: 32 MB in float64.
CHUNK_ENTRIES = 2**22
# The bytes of workspace that one call of `eigh` may take on an accelerator. `DeviceLayout.map`
# sets it from the device's memory, and JAX traces a function anew when it changes.
eigh_budget = jax.make_user_context(default_value=10**9)


def chunk_length(count: int, most: float) -> int:
    """A length of at most `most` that divides `count` if one is near, or else pads it least."""
    most = int(np.clip(most, 1, count))
    even = math.ceil(count / math.ceil(count / most))
    return next((length for length in range(most, most // 2, -1) if count % length == 0), even)


def in_chunks(function: Callable[..., Any], most: float, *batches: Any) -> Any:
    """Apply a batched function to at most `most` members of the trees `batches` at a time.

    The last chunk is padded by repeating a member, so that `function` is compiled only once.
    """
    count = len(jax.tree.leaves(batches)[0])
    if count <= max(most, 1):
        return function(*batches)
    length = chunk_length(count, most)

    def split(array: Any) -> Any:
        if count % length:
            array = array[np.minimum(np.arange(count + -count % length), count - 1)]
        return array.reshape(-1, length, *array.shape[1:])

    results = jax.lax.map(lambda chunk: function(*chunk), jax.tree.map(split, batches))
    return jax.tree.map(lambda result: jax.lax.collapse(result, 0, 2)[:count], results)


def map_in_chunks(function: Callable[..., Any], entries: int, *batches: Any) -> Any:
    """`vmap(function)(*batches)`, where one member needs `entries` numbers of scratch space."""
    return in_chunks(jax.vmap(function), CHUNK_ENTRIES // max(entries, 1), *batches)


def in_series(function: Callable[[Any], Any], batch: Any, threads: int) -> Any:
    """`vmap(function)(batch)`, member by member, in `threads` loops that a CPU runs at once."""
    results = [jax.lax.map(function, share) for share in jax.numpy.split(batch, threads)]
    return jax.tree.map(lambda *shares: jax.numpy.concatenate(shares), *results)
