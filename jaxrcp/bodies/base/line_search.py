"""Where a line leaves a set: by bisection on membership, or as the root of a convex function."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrcp.core import Array


def search_chord(inside: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """The interval about 0 on which `inside(t)` holds, given one that contains it."""
    ends = jax.vmap(lambda sign, limit: sign * search_exit(lambda t: inside(sign * t), limit))
    low, high = ends(jnp.array([-1, 1], low.dtype), jnp.stack([-low, high]))
    return low, high


def search_exit(inside: Callable[[Array], Array], limit: Array, steps: int | None = None) -> Array:
    """The greatest `t <= limit` that `steps` tests find inside; by default, to full precision.

    Bisecting the bits of `t` finds its exponent first and its digits after, so that the count
    of tests does not depend on the scale. An end beyond the square root of the largest number
    counts as infinite.
    """
    dtype = limit.dtype
    info = jnp.finfo(dtype)
    bits = jnp.dtype(f"int{info.bits}")
    far = jnp.asarray(float(info.max) ** 0.5 / 16, dtype)

    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        near, beyond = bracket
        middle = near + (beyond - near + 1) // 2
        found = inside(jax.lax.bitcast_convert_type(middle, dtype))
        return jnp.where(found, middle, near), jnp.where(found, beyond, middle - 1)

    top = jax.lax.bitcast_convert_type(jnp.minimum(jnp.abs(limit), far), bits)
    near, _ = jax.lax.fori_loop(0, steps or info.bits - 1, bisect, (jnp.zeros_like(top), top))
    t = jax.lax.bitcast_convert_type(near, dtype)
    return jnp.where(jnp.isnan(limit), jnp.nan, jnp.where(t >= far, jnp.inf, t))


class _RootBracket(NamedTuple):
    inside: Array
    outside: Array
    is_root: Array  # whether the function is finite at `outside`
    trial: Array
    previous: Array
    previous_value: Array
    stride: Array  # the last step, which the next must halve
    nudge: Array  # the least step, in units of the resolution
    steps: Array


def last_inside(
    function: Callable[[Array], Array], scale: Array, grain: Array
) -> tuple[Array, Array]:
    """The greatest `t >= 0` with `function(t) <= 0`, and whether the function crosses zero there.

    Otherwise its domain ends there: NaN counts as positive. Each step goes to the root of a
    parabola that is tangent at the last trial and passes through the one before. A step that
    leaves the bracket, or converges slowly, is replaced by a bisection. The answer is exact to
    round-off in `t + grain`, infinite beyond `scale / eps^2`, and NaN unless 0 is inside.
    """
    info = jnp.finfo(scale.dtype)
    far = jnp.minimum(scale / info.eps**2, info.max)

    def resolution(t: Array) -> Array:
        return info.eps * (t + grain)

    def is_open(s: _RootBracket) -> Array:
        is_wide = s.outside - s.inside > 2 * resolution(s.inside)
        return is_wide & (s.inside < far) & (s.steps < 4 * info.bits)

    def narrow(s: _RootBracket) -> _RootBracket:
        t = s.trial
        value, slope = jax.jvp(function, (t,), (jnp.ones((), t.dtype),))
        holds = value <= 0
        inside, outside = jnp.where(holds, t, s.inside), jnp.where(holds, s.outside, t)
        step = _to_root(value, slope, s.previous - t, s.previous_value)
        # Steps that close in from one side never end the search, so the last ones overshoot.
        least = s.nudge * resolution(t)
        is_last = jnp.abs(step) <= least
        step = jnp.where(is_last, jnp.where(holds, least, -least), step)
        is_fast = is_last | (jnp.abs(step) <= s.stride / 2)
        is_good = is_fast & (inside < t + step) & (t + step < jnp.minimum(outside, far))
        fallback = jnp.where(jnp.isinf(outside), far, _middle(inside, outside))
        return _RootBracket(
            inside=inside,
            outside=outside,
            is_root=jnp.where(holds, s.is_root, jnp.isfinite(value)),
            trial=jnp.where(is_good, t + step, fallback),
            previous=t,
            previous_value=value,
            stride=jnp.where(is_good, jnp.abs(step), jnp.inf),
            nudge=jnp.where(is_last, 2 * s.nudge, s.nudge),
            steps=s.steps + 1,
        )

    zero = jnp.zeros((), scale.dtype)
    value, infinity = function(zero), zero + jnp.inf
    inside = jnp.where(value <= 0, zero, jnp.nan)
    start = _RootBracket(
        inside, infinity, jnp.bool_(True), zero + 1, zero, value, infinity, zero + 1, jnp.int32(0)
    )
    with jax.named_scope("root_finding"):
        end = jax.lax.while_loop(is_open, narrow, start)
    return jnp.where(end.inside >= far, jnp.inf, end.inside), end.is_root


def _to_root(value: Array, slope: Array, offset: Array, other: Array) -> Array:
    """The step to the upper root of the parabola with this tangent and `other` at `offset`."""
    bend = ((other - value) / offset - slope) / offset
    bend = jnp.where(jnp.isfinite(bend) & (bend > 0), bend, 0)
    square = slope**2 - 4 * bend * value
    root = jnp.where(square >= 0, jnp.sqrt(square), slope)  # without a root, Newton's step
    return jnp.where(slope > 0, -2 * value / (slope + root), (root - slope) / (2 * bend))


def _middle(low: Array, high: Array) -> Array:
    """Halfway in the order of floating-point numbers, which takes no longer at any scale."""
    bits = jnp.dtype(f"int{jnp.finfo(low.dtype).bits}")
    first, last = (jax.lax.bitcast_convert_type(end, bits) for end in (low, high))
    return jax.lax.bitcast_convert_type(first + (last - first) // 2, low.dtype)
