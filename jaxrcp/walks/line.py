"""One exact move along a given line: the heart of hit-and-run and its relatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, advance
from jaxrcp.core import Array, Pytree, Scalar, select
from jaxrcp.walks.base import Chain
from jaxrcp.walks.targets import UNIFORM, Target

# Each try shrinks the bracket by a factor of about 1.6, so these cover twenty powers of ten.
MOST_TRIES = 100
# The window on the scale of log-odds: a move may change the distance to a wall thousands-fold.
_LOG_ODDS_WIDTH = 16.0
# Round-offs by which a move in log-odds stays inside.
_CLEARANCE = 8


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
        least, most = target.slice(chain.x, direction, drop)
        level = None if target.closed_form else target.log_density(chain.x) - drop

        def is_in_slice(t: Array) -> Array:
            inside = body.holds(advance(chain.slack, rate, t))
            if level is None:
                return inside
            return inside & _is_above(target.log_density(chain.x + t * direction), level)

        bracket = jnp.maximum(window[0], least), jnp.minimum(window[1], most)
        t, found, (low, high), calls = _shrink(shrink_key, is_in_slice, bracket, tries)
        failed = ~found if tries is None else ~(low <= high)
    chain = chain.moved(found, t, direction, rate).counted(calls, failed)
    return chain, LineMove(low, high, jnp.where(found, t, 0), calls)


def move_in_log_odds(
    key: Array,
    chain: Chain,
    direction: Array,
    body: Body,
    target: Target,
    width: Scalar,
    tries: int | None = None,
    most: Scalar = MOST_TRIES,
) -> Chain:
    """A slice move as in `move_along`, for a body with exact chords, that goes deep towards walls.

    The variable is the log-odds of the place on the chord, within a random window of `width`. A
    density that goes as a power of the distance to a wall has a plain exponential tail in it.
    After `most` misses the chain stays put.
    """
    key, shrink_key = jax.random.split(key)
    level, place, offset = jax.random.uniform(key, (3,), chain.x.dtype)
    rate = body.rate(direction)
    low, high = (end.astype(chain.x.dtype) for end in body.span(chain.slack, rate))
    behind, ahead = jnp.minimum(-low, width * place), jnp.minimum(high, width * (1 - place))

    def step_of(change: Array) -> tuple[Array, Array]:
        """The step that adds `change` to the log-odds, and the log of its relative Jacobian."""
        total = behind * jnp.exp(change) + ahead
        step = behind * ahead * jnp.expm1(change) / total
        return step, change - 2 * jnp.log(total / (behind + ahead))

    def is_in_slice(change: Array) -> Array:
        t, log_jacobian = step_of(change)
        x = chain.x + t * direction
        # The body holds the origin. From within round-off of a wall no chord could be found.
        inside = body.holds(body.slack(x * (1 + _CLEARANCE * jnp.finfo(x.dtype).eps)))
        return inside & _is_above(target.log_density(x) + log_jacobian, level)

    level = target.log_density(chain.x) + jnp.log1p(-level)
    # From outside, where the chord is NaN, no try could succeed.
    window = jnp.where(behind * ahead > 0, _LOG_ODDS_WIDTH, 0).astype(chain.x.dtype)
    bracket = -window * offset, window * (1 - offset)
    change, found, _, calls = _shrink(shrink_key, is_in_slice, bracket, tries, most)
    return chain.moved(found, step_of(change)[0], direction, rate).counted(calls, 0)


def _is_above(log_density: Array, level: Array) -> Array:
    """A chain that round-off put on a pole of the density would never leave it."""
    return (log_density >= level) & (log_density < jnp.inf)


def _shrink(
    key: Array,
    is_in_slice: Callable[[Array], Array],
    bracket: tuple[Array, Array],
    tries: int | None,
    most: Scalar = MOST_TRIES,
) -> tuple[Array, Array, tuple[Array, Array], Array]:
    """Draw from a bracket about 0, pulling in the end beyond each miss, until a draw is a hit."""

    def is_over(state: tuple) -> Array:
        _, found, (low, high), calls = state
        return found | ~(low < high) | (calls >= most)

    def attempt(state: tuple) -> tuple:
        _, _, (low, high), calls = state
        place = jax.random.uniform(jax.random.fold_in(key, calls), (), low.dtype)
        # In a batch, finished chains still run. NaN tells a costly oracle not to answer them.
        t = jnp.where(is_over(state), jnp.nan, low + place * (high - low))
        found = is_in_slice(t)
        bracket = jnp.where(~found & (t < 0), t, low), jnp.where(~found & (t >= 0), t, high)
        return t, found, bracket, calls + 1

    start = jnp.zeros_like(bracket[0]), jnp.bool_(False), bracket, jnp.int32(0)
    if tries is None:
        return jax.lax.while_loop(lambda state: ~is_over(state), attempt, start)
    return jax.lax.fori_loop(0, tries, lambda _, s: select(is_over(s), s, attempt(s)), start)
