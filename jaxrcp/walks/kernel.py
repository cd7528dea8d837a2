"""Many chains that each record a number of draws, at their own pace."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core.pytree import Array, Pytree, select, static
from jaxrcp.runtime.devices import DeviceLayout, footprint_of
from jaxrcp.walks.base import Chain, Walk
from jaxrcp.walks.targets import Target

# The most steps in one compiled call: enough to hide its overhead, few enough to be interrupted.
MOST_STEPS = 64


class DrawBuffer(Pytree):
    """A chain and its draws.

    Draws are recorded by the count of moves, never of steps. Slow moves take more steps, and so a
    record by steps would favour the places where they begin.
    """

    key: Array  # raw threefry words, (2,)
    chain: Chain
    steps: Array
    moves: Array
    signal: Array  # summed over the moves
    draws: Array  # (length, n)


class SamplingKernel(Pytree):
    """A walk on a target in a body, recorded on tapes of `length` draws."""

    walk: Walk
    body: Body
    target: Target
    length: int = static()

    def start(self, fleet: DeviceLayout, keys: Array, x: Array) -> DrawBuffer:
        """Empty tapes for chains at `x` (chains, n)."""

        def start_one(key: Array, x: Array) -> DrawBuffer:
            count, draws = jnp.int32(0), jnp.zeros((self.length, len(x)), x.dtype)
            chain = self.walk.init(self.body, self.target, x)
            return DrawBuffer(key, chain, count, count, jnp.zeros((), x.dtype), draws)

        return fleet.map(start_one, keys, x, footprint=footprint_of(self.body.slack, x[0]))

    def advance(
        self, fleet: DeviceLayout, tapes: DrawBuffer, moves: Array, steps: Array = MOST_STEPS
    ) -> DrawBuffer:
        """Take up to `MOST_STEPS` steps towards `moves` moves. No data passes between devices.

        Unless `steps` is traced, every loop here has a fixed length.
        """
        course = self.replace(body=self.walk.view(self.body))

        def advance_one(tape: DrawBuffer) -> DrawBuffer:
            key = jax.random.wrap_key_data(tape.key, impl="threefry2x32")
            turns = tape.steps + jnp.arange(MOST_STEPS, dtype=jnp.int32)
            keys = jax.vmap(jax.random.fold_in, (None, 0))(key, turns)
            return jax.lax.fori_loop(0, steps, lambda i, t: course._step(keys[i], t, moves), tape)

        footprint = footprint_of(self.body.slack, tapes.chain.x[0])
        return fleet.map(advance_one, tapes, footprint=footprint)

    def _step(self, key: Array, tape: DrawBuffer, moves: Array) -> DrawBuffer:
        chain, outcome = self.walk.step(key, tape.chain, self.body, self.target)
        is_running = tape.moves < moves
        chain, counts = select(is_running, chain, tape.chain), is_running & outcome.finished
        made = tape.moves + counts
        # Each move overwrites its slot, so that the last of every `thin` remains.
        slot = jnp.maximum(made - 1, 0) // self.walk.thin
        draws = tape.draws.at[slot].set(chain.x, mode="promise_in_bounds")
        signal = tape.signal + jnp.where(counts, outcome.signal, 0).astype(tape.signal.dtype)
        return DrawBuffer(tape.key, chain, tape.steps + 1, made, signal, draws)
