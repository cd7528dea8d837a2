"""One exact move along a given line: the heart of hit-and-run and its relatives."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, Slack, advance
from jaxrcp.core import Array, Pytree, Scalar, select
from jaxrcp.walks.base import Chain
from jaxrcp.walks.targets import UNIFORM, Target

# Each try shrinks the bracket by a factor of about 1.6, so these cover twenty powers of ten.
_MOST_TRIES = 100


class LineMove(Pytree):
    """What a move learnt, in multiples of its direction from the point where it began.

    Attributes:
        low, high: The chord, which may be infinite, or NaN after a failure. For a body without
            exact chords or a density without closed forms, the last bracket of the shrinkage.
        step: The move made; zero if it was rejected.
        calls: The oracle calls that it took.
    """

    low: Array
    high: Array
    step: Array
    calls: Array


def move_along(
    key: Array,
    chain: Chain,
    direction: Array,
    body: Body,
    target: Target = UNIFORM,
    width: Scalar = 1.0,
    tries: int | None = None,
) -> tuple[Chain, LineMove]:
    """Move one chain along `direction`, leaving the target on that line invariant.

    With exact chords and a closed-form target that is one draw on the chord. Otherwise it is slice
    sampling with shrinkage (Neal, "Slice sampling", 2003) in a window of `width` directions,
    placed at random. A chord on which the target is not integrable gets such a window too.
    Every width is exact. The best is a few times the usual chord: each doubling beyond that costs
    about 1.4 more calls. `tries` makes the shrinkage a loop of that fixed length, for
    accelerators; a chain that runs out of tries stays put, which is also exact.
    """
    is_direct = "chord" in body.capabilities and target.closed_form
    key, shrink_key = (key, key) if is_direct else jax.random.split(key)
    uniforms = jax.random.uniform(key, (3,), chain.x.dtype)
    rate = body.rate(direction)
    low, high = (end.astype(chain.x.dtype) for end in body.span(chain.slack, rate))
    width = jnp.asarray(width, chain.x.dtype)
    before = -width * uniforms[2]
    window = jnp.maximum(low, before), jnp.minimum(high, before + width)
    found: Array
    failed: Array
    if is_direct:
        t = target.draw(uniforms[:2], chain.x, direction, low, high)
        t = jnp.where(jnp.isfinite(t), t, target.draw(uniforms[:2], chain.x, direction, *window))
        found = jnp.isfinite(t) & body.holds(advance(chain.slack, rate, t))
        calls, failed = jnp.int32(1), ~found
    else:
        drop = -jnp.log1p(-uniforms[0])
        t, found, (low, high), calls = _shrink(
            shrink_key, chain, direction, rate, body, target, drop, window, tries
        )
        failed = ~found if tries is None else ~(low <= high)
    chain = chain.moved(found, t, direction, rate).counted(calls, failed)
    return chain, LineMove(low, high, jnp.where(found, t, 0), calls)


def _shrink(
    key: Array,
    chain: Chain,
    direction: Array,
    rate: Slack,
    body: Body,
    target: Target,
    drop: Array,
    window: tuple[Array, Array],
    tries: int | None,
) -> tuple[Array, Array, tuple[Array, Array], Array]:
    """Draw from the window, pulling in the end beyond each miss, until a draw is in the slice."""
    least, most = target.slice(chain.x, direction, drop)
    level = None if target.closed_form else target.log_density(chain.x) - drop

    def is_over(state: tuple) -> Array:
        _, found, (low, high), calls = state
        return found | ~(low < high) | (calls >= _MOST_TRIES)

    def attempt(state: tuple) -> tuple:
        _, _, (low, high), calls = state
        place = jax.random.uniform(jax.random.fold_in(key, calls), (), low.dtype)
        # In a batch, finished chains still run. NaN tells a costly oracle not to answer them.
        t = jnp.where(is_over(state), jnp.nan, low + place * (high - low))
        found = body.holds(advance(chain.slack, rate, t))
        if level is not None:
            found &= target.log_density(chain.x + t * direction) >= level
        bracket = jnp.where(~found & (t < 0), t, low), jnp.where(~found & (t >= 0), t, high)
        return t, found, bracket, calls + 1

    bracket = jnp.maximum(window[0], least), jnp.minimum(window[1], most)
    start = jnp.zeros_like(drop), jnp.bool_(False), bracket, jnp.int32(0)
    if tries is None:
        return jax.lax.while_loop(lambda state: ~is_over(state), attempt, start)
    return jax.lax.fori_loop(0, tries, lambda _, s: select(is_over(s), s, attempt(s)), start)
