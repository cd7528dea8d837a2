"""Opening checkpoints of version 1, which followed the names of classes and of private fields."""

import dataclasses
import hashlib
from collections import defaultdict
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.core import Pytree
from jaxrcp.solvers.loop import Solver

# Entries that version 1 lacks: the dual solution's rounding, and RCP's statistics of mixing.
ADDED_SINCE_V1 = {"run.8.3", *(f"run.1.{field}" for field in range(3, 9))}


def renumbered(stored: dict[str, Any]) -> dict[str, Any]:
    """The entries of version 2. Version 1 listed the fields in order, which gives their numbers."""
    entries, children = {}, defaultdict[str, list[str]](list)
    for name, array in stored.items():
        place, *fields = name.split(".")
        for field in fields:
            children[place] += [field] * (field not in children[place])
            place += f".{children[place].index(field)}"
        entries[place] = array
    return entries


def method_v1(entries: dict[str, Any]) -> str:
    """Which of its three methods `method="auto"` had chosen, by the nesting of the state."""
    if "run.1.2.0" in entries:
        return "centroid"
    return "annealing" if "run.1.0.3.0" in entries else "ellipsoid"


def digest_v1(tree: Any) -> str:
    """A hash of the numbers in `tree`, and of the class names and settings of its records."""
    digest = hashlib.sha256()

    def feed(node: Any) -> None:
        if isinstance(node, Pytree):
            digest.update(type(node).__name__.encode())
            node = [value for _, value in sorted(_fields_v1(node).items())]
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


def _fields_v1(node: Any) -> dict[str, Any]:
    """A record's fields as version 1 had them."""
    if not isinstance(node, SparseLMI):
        fields = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
        # RCP and annealing had no choice of walk.
        is_unchosen = isinstance(node, Solver) and fields.get("walk") == "auto"
        return fields | {"walk": None} if is_unchosen else fields
    # A sparse LMI listed last the entries of its "heavy" variables, those with many nonzeros.
    counts = np.bincount(node.variable, minlength=node.dim)
    order = np.argsort(counts, kind="stable")
    pairs = 200.0 * counts[order] * np.cumsum(counts[order])
    heavy = np.sort(order[pairs > 8.0 * node.constant.size * node.constant.shape[-1]])
    is_heavy = np.isin(node.variable, heavy)
    entries = {
        name: getattr(node, name)[np.lexsort((node.variable, is_heavy))]
        for name in ("variable", "position", "value")
    }
    return entries | {
        "constant": node.constant,
        "heavy": heavy,
        "light": np.sum(~is_heavy),
        "size": node.dim,
    }
