"""Opening checkpoints of version 1, which followed the names of classes and of private fields."""

import hashlib
from collections import defaultdict
from typing import Any

import jax
import numpy as np

from jaxrcp.core import Pytree


def migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """The entries of version 2. Version 1 listed the fields in order, which gives their numbers."""
    entries, children = {}, defaultdict[str, list[str]](list)
    for name, array in stored.items():
        place, *fields = name.split(".")
        for field in fields:
            children[place] += [field] * (field not in children[place])
            place += f".{children[place].index(field)}"
        entries[place] = array
    return entries


def digest_v1(tree: Any) -> str:
    """A hash of the numbers in `tree`, and of the class names and settings of its records."""
    digest = hashlib.sha256()

    def feed(node: Any) -> None:
        if isinstance(node, Pytree):
            digest.update(type(node).__name__.encode())
            node = [value for _, value in sorted(vars(node).items())]
        if isinstance(node, list | tuple):
            for item in node:
                feed(item)
        elif isinstance(node, str):
            digest.update(node.encode())
        elif isinstance(node, int | float | np.generic | np.ndarray | jax.Array):
            if jax.dtypes.issubdtype(getattr(node, "dtype", float), jax.dtypes.prng_key):
                node = jax.random.key_data(node)  # type: ignore[arg-type]
            digest.update(np.ascontiguousarray(node, "<f8").data)

    feed(tree)
    return digest.hexdigest()
