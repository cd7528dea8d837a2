"""Running a walk and keeping its draws: for a pure chain, and for the host's batches of chains."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, Scalar, key_from_words, select, static
from jaxrcp.core.transforms import in_any_member
from jaxrcp.runtime import DeviceLayout, footprint_of
from jaxrcp.walks.targets import Target

# Steps in one call from the host: enough to hide its overhead, few enough to be interrupted.
MOST_STEPS = 64
# Steps of a pure chain between two tests of whether it is done.
_PURE_STEPS = 8
# Steps in one turn of an unrolled loop. A turn costs a GPU about eight launches.
_UNROLL = 4


class DrawBuffer(Pytree):
    """A chain and its draws."""

    key: Array  # raw threefry words, (2,)
    chain: Any
    steps: Array
    moves: Array
    statistic: Array  # summed over the moves
    divergences: Array
    draws: jax.Array  # (length, n)

    @property
    def counters(self) -> tuple[Array, ...]:
        return self.moves, self.statistic, self.chain.calls, self.chain.failures, self.divergences


class Recorder(Pytree):
    """A walk on a target in a body, recorded in buffers of `length` draws.

    Draws are recorded by the count of moves, never of steps. Slow moves take more steps, and so a
    record by steps would favour the places where they begin.
    """

    walk: Any
    body: Body
    target: Target
    length: int = static()

    def run(self, key: Array, x: Array, moves: Array) -> DrawBuffer:
        """One chain from `x`, in a compiled loop that ends after `moves` moves."""
        steps = min(self.length, _PURE_STEPS)

        def turn(buffer: DrawBuffer) -> DrawBuffer:
            if (chain := buffer.chain).slack is not None:  # remove the round-off it has gathered
                slack = self.body.slack(chain.x)
                chain = chain.replace(slack=select(self.body.holds(slack), slack, chain.slack))
            return self._steps(buffer.replace(chain=chain), moves, steps, steps)

        first = self._empty(jax.random.bits(key, (2,), jnp.uint32), x)
        return jax.lax.while_loop(lambda buffer: in_any_member(buffer.moves < moves), turn, first)

    def start(self, layout: DeviceLayout, keys: Array, x: Array) -> DrawBuffer:
        """Empty buffers for chains at `x` (chains, n)."""
        return layout.map(self._empty, keys, x, footprint=footprint_of(self.body.slack, x[0]))

    def advance(
        self, layout: DeviceLayout, buffers: DrawBuffer, moves: Array, steps: Scalar = MOST_STEPS
    ) -> DrawBuffer:
        """Take up to `MOST_STEPS` steps towards `moves` moves. No data passes between devices.

        Unless `steps` is traced, every loop here has a fixed length.
        """
        unroll = _UNROLL if getattr(self.walk, "unrolled", False) else None
        return layout.map(
            lambda buffer: self._steps(buffer, moves, steps, MOST_STEPS, unroll),
            buffers,
            footprint=footprint_of(self.body.slack, buffers.chain.x[0]),
        )

    def _empty(self, key: Array, x: Array) -> DrawBuffer:
        count, draws = jnp.int32(0), jnp.zeros((self.length, len(x)), x.dtype)
        chain = self.walk.init(self.body, self.target, x)
        return DrawBuffer(key, chain, count, count, jnp.zeros((), x.dtype), count, draws)

    def _steps(
        self, buffer: DrawBuffer, moves: Array, steps: Scalar, most: int, unroll: int | None = None
    ) -> DrawBuffer:
        turns = buffer.steps + jnp.arange(most, dtype=jnp.int32)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key_from_words(buffer.key), turns)
        return jax.lax.fori_loop(
            0, steps, lambda i, buffer: self._step(keys[i], buffer, moves), buffer, unroll=unroll
        )

    def _step(self, key: Array, buffer: DrawBuffer, moves: Array) -> DrawBuffer:
        is_running = buffer.moves < moves
        # A chain that waits for the others makes moves of no length, which cost little.
        walk = self.walk.replace(scale=self.walk.scale * is_running)
        chain, info = walk.step(key, buffer.chain, self.body, self.target)
        chain, counts = select(is_running, chain, buffer.chain), is_running & info.finished
        made = buffer.moves + counts
        # Each move overwrites its slot, so that the last of every `thin` remains.
        slot = jnp.maximum(made - 1, 0) // self.walk.thin
        draws = buffer.draws.at[slot].set(chain.x, mode="promise_in_bounds", unique_indices=True)
        statistic = buffer.statistic + jnp.where(counts, info.statistic, 0).astype(draws.dtype)
        divergences = buffer.divergences + jnp.logical_and(counts, info.diverged)
        return DrawBuffer(buffer.key, chain, buffer.steps + 1, made, statistic, divergences, draws)
