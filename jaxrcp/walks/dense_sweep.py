"""A whole run of the coordinate walk in a small dense polytope, as one native loop on a CPU.

Each chain of a batch has a polytope of its own, and is one lane of the loop. `sweep.py` has the
other case, in which all chains share one large sparse polytope. The law is uniform.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import threefry2x32_p

from jaxrcp.bodies import Polytope
from jaxrcp.core import Array
from jaxrcp.linalg.cpu.lanes import add_up, get, loop, put, single_kernel

# Rows that one turn of the search for a chord takes, in registers.
_GROUP = 8
# Draws after which the slack is worked out afresh, before round-off builds up in it.
_REFRESH = 32
# Lanes are padded to a multiple of this. LLVM unrolls a shorter loop instead of vectorising it.
_WIDTH = 64
# Lanes up to which that unrolled loop is still quicker than a padded one.
_FEW_LANES = 8


def sweep_draws(key: Array, body: Polytope, x: Array, thin: Array, draws: int) -> Array:
    """`draws` points from `x` on, with `thin` sweeps from each to the next."""

    @jax.custom_batching.custom_vmap
    def run(*arrays: Array) -> Array:
        """With any leading axes, which are flattened into the lanes."""
        shape, count = arrays[-1].shape, arrays[-1].size
        lanes = [_as_lanes(each.reshape(count, *each.shape[len(shape) :])) for each in arrays]
        z = single_kernel(functools.partial(_run_lanes, draws))(*lanes, lanes[-1].max())
        return jnp.moveaxis(z[..., :count], -1, 0).reshape(*shape, *z.shape[:-1])

    @run.def_vmap
    def add_axis(size: int, is_mapped: list[bool], *arrays: Array) -> tuple[Array, bool]:
        pairs = zip(arrays, is_mapped, strict=True)
        return run(*(each if has else lax.broadcast(each, [size]) for each, has in pairs)), True

    # With fewer than two groups XLA would remove their loop, and repeat its work for every row.
    padding = 0, max(-len(body.b) % _GROUP, 2 * _GROUP - len(body.b))
    columns, b = jnp.pad(body.A.T, ((0, 0), padding)), jnp.pad(body.b, padding, constant_values=1)
    return run(jax.random.bits(key, (2,), jnp.uint32), columns, b, x, thin)


def _as_lanes(batch: Array) -> jax.Array:
    """The batch on the last axis, with its last member repeated to fill the loop's width."""
    spare = -len(batch) % _WIDTH if len(batch) > _FEW_LANES else 0
    filled = jnp.concatenate([batch, lax.broadcast(batch[-1], [spare])])
    return jnp.moveaxis(filled, 0, -1)


def _run_lanes(
    draws: int, words: Any, columns: Any, b: Any, x: Any, thin: Any, most_thin: Any
) -> jax.Array:
    n, least = len(x), jnp.full_like(b, jnp.finfo(b.dtype).tiny ** 0.5)

    def floored(slack: Any) -> Any:
        return lax.select(slack > least, slack, least)

    def draw(index: Any, state: Any) -> Any:
        def sweep(turn: Any, state: Any) -> Any:
            def move(axis: Any, state: Any) -> Any:
                def choose(zero: Any, _: Any) -> Any:
                    low, high = _chord(columns, axis + zero, slack)
                    return jnp.where(turn < thin, low + get(uniforms, axis) * (high - low), 0)

                x, slack = state
                # A loop of one turn, so that XLA stores the step and does not redo it for each row.
                step = loop(0, lax.min(most_thin, np.int32(1)), choose, 0 * x[0])
                slack = floored(slack - get(columns, axis) * step[None])
                return put(x, get(x, axis) + step, axis), slack

            uniforms = _uniforms(words, index, turn, n, x.dtype)
            return loop(0, n, move, state)

        def refresh(*_: Any) -> Any:
            return floored(add_up(0, n, lambda axis: -get(columns, axis) * get(x, axis)[None], b))

        x, slack, z = state
        slack = loop(0, (index % _REFRESH == 0).astype(np.int32), refresh, slack)
        x, slack = loop(0, most_thin, sweep, (x, slack))
        return x, slack, put(z, x, index)

    return loop(0, draws, draw, (x, b, jnp.zeros((draws, *x.shape), x.dtype)))[2]


def _chord(columns: Any, axis: Any, slack: Any) -> tuple[Any, Any]:
    """Its ends along an axis. An infinite one makes the chain NaN, as there is no uniform law."""

    def narrow(group: Any, extremes: Any) -> Any:
        least, most = extremes
        for row in (group * _GROUP + offset for offset in range(_GROUP)):
            speed = get(columns, axis, row) / get(slack, row)
            least = lax.select(least < speed, least, speed)
            most = lax.select(most > speed, most, speed)
        return least, most

    zero = jnp.zeros_like(slack[0])
    least, most = loop(0, len(slack) // _GROUP, narrow, (zero, zero))
    return -1 / jnp.abs(least), 1 / jnp.abs(most)


def _uniforms(words: Any, draw: Any, sweep: Any, n: int, dtype: Any) -> Any:
    """`n` numbers in (0, 1) for each lane, from both words of Threefry at their own counter."""
    count = n if dtype == jnp.float64 else -(-n // 2)
    shape = count, words.shape[-1]
    place = lax.broadcasted_iota(np.uint32, shape, 0) + sweep.astype(np.uint32) * np.uint32(count)
    inputs = words[0], words[1], draw.astype(np.uint32), place
    first, second = threefry2x32_p.bind(*(jnp.broadcast_to(each, shape) for each in inputs))
    if dtype == jnp.float64:
        bits = first.astype(np.int64) << 20 | (second >> 12).astype(np.int64)
    else:
        bits = (jnp.concatenate([first, second]) >> 9).astype(np.int32)
    return (bits.astype(dtype) + 0.5) * jnp.finfo(dtype).eps
