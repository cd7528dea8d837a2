"""Sums over the rows or columns of a sparse matrix, by gathers alone on an accelerator.

On a GPU a scatter adds atomically, in no fixed order, and XLA's repeatable form of it takes tens of
launches. JAX transposes a gather into a scatter, so both directions are given here.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.core import Array, Pytree, require_memory
from jaxrcp.runtime.emulation import emulated_memory

Map = Callable[["Segments", Array], Array]

# The most padding in a table, per entry. With it, four tables sum any segment of 8 million entries.
_PADDING = 2


class Segments(Pytree):
    """Entries that each belong to one of `count` segments: entry `e` to segment `index[e]`.

    A sum works on a list that starts as zero followed by the entries. Each table names places in
    that list, and the sums of its rows are appended. A long segment takes several rows, which the
    next table adds up, so that the short segments need not be padded to its length.

    Attributes:
        totals: (count,): where each segment's sum ends up in the list.
    """

    index: Array
    tables: tuple[Array, ...]
    totals: Array

    def __init__(self, index: Array, count: int) -> None:
        require_memory(4.0 * count, f"a sparse matrix with {count:,} rows or columns")
        order = np.argsort(index, kind="stable")
        segment, places, end = index[order], order + 1, len(index) + 1
        tables, totals = [], np.zeros(count, np.int32)
        while True:
            names, lengths = np.unique(segment, return_counts=True)
            is_done = np.repeat(lengths == 1, lengths)
            totals[segment[is_done]] = places[is_done]
            if is_done.all():
                break
            places, names, lengths = places[~is_done], names[lengths > 1], lengths[lengths > 1]
            width = min(lengths.max(), _PADDING * len(index) // len(names))
            rows = -(-lengths // width)
            padding = rows * width - lengths
            table = np.zeros(rows.sum() * width, np.int32)
            table[np.arange(len(places)) + np.repeat(padding.cumsum() - padding, lengths)] = places
            tables.append(table.reshape(-1, width))
            segment, places = np.repeat(names, rows), end + np.arange(rows.sum())
            end += rows.sum()
        self._set(index=index.astype(np.int32), tables=tuple(tables), totals=totals)

    @jax.jit
    def sum(self, entries: Array) -> Array:
        """The sum of each segment's entries."""
        maps = Segments._scatter, Segments._sum_by_tables, Segments._gather
        return self._linear(entries, len(self.totals), *maps)

    @jax.jit
    def spread(self, values: Array) -> Array:
        """For each entry, the value of its segment. It is the transpose of `sum`."""
        maps = Segments._gather, Segments._gather, Segments._sum_by_tables
        return self._linear(values, len(self.index), *maps)

    def _linear(self, x: Array, length: int, on_cpu: Map, apply: Map, transpose: Map) -> Array:
        """A linear map's `length` values at `x`. An accelerator takes `apply` and its `transpose`.

        Only `custom_linear_solve` accepts a transpose and also composes with `vmap`, `jvp` and
        `linear_transpose`. It wants a square map, so the shorter side is padded.
        """

        def padded(vector: Array) -> Array:
            return jnp.pad(vector, (0, max(len(x), length) - len(vector)))

        def on_accelerator(segments: Segments, x: Array) -> Array:
            # Under `shard_map` the tables must vary over the same mesh axes as `x`.
            segments = jax.tree.map(lambda a: a + jnp.zeros_like(x, a.dtype, ()), segments)
            return jax.lax.custom_linear_solve(
                lambda vector: vector,
                padded(x),
                lambda _, vector: padded(apply(segments, vector[: len(x)])),
                lambda _, vector: padded(transpose(segments, vector[:length])),
            )[:length]

        cpu = on_accelerator if emulated_memory.value else on_cpu
        return jax.lax.platform_dependent(self, x, cpu=cpu, default=on_accelerator)

    def _gather(self, values: Array) -> Array:
        return values[self.index]

    def _scatter(self, entries: Array) -> Array:
        return jax.ops.segment_sum(entries, self.index, len(self.totals))

    def _sum_by_tables(self, entries: Array) -> Array:
        known = jnp.pad(entries, (1, 0))
        for table in self.tables:
            known = jnp.concatenate([known, known[table].sum(1)])
        return known[self.totals]


def data_leaves(tree: Pytree) -> list[Array]:
    """The arrays that state a body: all but its `Segments`, which are derived from the rest."""
    leaves = jax.tree.leaves(tree, lambda node: isinstance(node, Segments))
    return [leaf for leaf in leaves if not isinstance(leaf, Segments)]
