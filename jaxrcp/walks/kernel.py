"""Many chains that each record a number of draws, at their own pace."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, Scalar, key_from_words, select, static
from jaxrcp.runtime import DeviceLayout, footprint_of
from jaxrcp.walks.base import Chain, Walk
from jaxrcp.walks.targets import Target

# The most steps in one compiled call: enough to hide its overhead, few enough to be interrupted.
MOST_STEPS = 64
# A turn of a loop costs a GPU about eight launches, for its counters and copies of its state.
_UNROLL = 4


class DrawBuffer(Pytree):
    """A chain and its draws.

    Draws are recorded by the count of moves, never of steps. Slow moves take more steps, and so a
    record by steps would favour the places where they begin.
    """

    key: Array  # raw threefry words, (2,)
    chain: Chain
    steps: Array
    moves: Array
    statistic: Array  # summed over the moves
    divergences: Array
    draws: jax.Array  # (length, n)


class SamplingKernel(Pytree):
    """A walk on a target in a body, recorded in buffers of `length` draws."""

    walk: Walk
    body: Body
    target: Target
    length: int = static()

    def start(self, layout: DeviceLayout, keys: Array, x: Array) -> DrawBuffer:
        """Empty buffers for chains at `x` (chains, n)."""

        def start_one(key: Array, x: Array) -> DrawBuffer:
            count, draws = jnp.int32(0), jnp.zeros((self.length, len(x)), x.dtype)
            chain = self.walk.init(self.body, self.target, x)
            return DrawBuffer(key, chain, count, count, jnp.zeros((), x.dtype), count, draws)

        return layout.map(start_one, keys, x, footprint=footprint_of(self.body.slack, x[0]))

    def advance(
        self, layout: DeviceLayout, buffers: DrawBuffer, moves: Array, steps: Scalar = MOST_STEPS
    ) -> DrawBuffer:
        """Take up to `MOST_STEPS` steps towards `moves` moves. No data passes between devices.

        Unless `steps` is traced, every loop here has a fixed length.
        """

        def advance_one(buffer: DrawBuffer) -> DrawBuffer:
            key = key_from_words(buffer.key)
            turns = buffer.steps + jnp.arange(MOST_STEPS, dtype=jnp.int32)
            keys = jax.vmap(jax.random.fold_in, (None, 0))(key, turns)
            return jax.lax.fori_loop(
                0, steps, lambda i, t: self._step(keys[i], t, moves), buffer, unroll=unroll
            )

        unroll = _UNROLL if getattr(self.walk, "unrolled", False) else None
        footprint = footprint_of(self.body.slack, buffers.chain.x[0])
        return layout.map(advance_one, buffers, footprint=footprint)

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
        statistic = buffer.statistic + jnp.where(counts, info.statistic, 0).astype(
            buffer.statistic.dtype
        )
        divergences = buffer.divergences + jnp.logical_and(counts, info.diverged)
        return DrawBuffer(buffer.key, chain, buffer.steps + 1, made, statistic, divergences, draws)
