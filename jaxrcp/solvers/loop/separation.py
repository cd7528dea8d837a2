"""Asking a body's parts for a separating cut."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, dot


def deepest_cut(
    parts: tuple[Body, ...], x: Array, inside: Array, rounding: Array
) -> tuple[Array, ...]:
    """The parts' cut `(a, excess)` at `x` that is deepest after rounding, and whether it separates.

    A part with no cut at `x`, which is outside a function's domain, is asked at points nearer to
    the feasible point `inside`. If none of those gives a cut either, `excess` is NaN.
    """
    if not parts:
        return jnp.zeros_like(x), -jnp.ones((), x.dtype), jnp.bool_(False)
    cuts = [_usable_cut(part, x, inside) for part in parts]
    a, excess = (jnp.stack(column).astype(x.dtype) for column in zip(*cuts, strict=True))
    separates = (excess > 0) | ((excess == 0) & jnp.any(a != 0, 1))
    depth = jnp.where(separates, excess / jnp.linalg.norm(dot(a, rounding), axis=1), -1)
    # A missing cut matters only if no other part separates.
    best = jnp.argmax(jnp.where(jnp.isnan(excess), -0.5, depth))
    return a[best], excess[best], separates[best] | jnp.isnan(excess[best])


def _usable_cut(part: Body, x: Array, inside: Array) -> tuple[Array, Array]:
    def ask(search: tuple) -> tuple:
        near, far, share, _, _, count = search
        y = x + (1 - share) * (inside - x)
        a, excess = (answer.astype(x.dtype) for answer in part.separate(y))
        is_finite = jnp.isfinite(a).all() & jnp.isfinite(excess)
        excess += dot(a, x - y)
        is_usable = is_finite & ((count == 0) | (excess > 0))
        near, far = jnp.where(is_finite, share, near), jnp.where(is_finite, far, share)
        return near, far, (near + far) / 2, a, jnp.where(is_usable, excess, jnp.nan), count + 1

    def is_open(search: tuple) -> Array:
        tries = jnp.where(jnp.isfinite(x).all(), jnp.finfo(x.dtype).nmant, 0)
        return jnp.isnan(search[4]) & (search[5] < tries)

    zero = jnp.zeros((), x.dtype)
    return jax.lax.while_loop(is_open, ask, (zero, zero + 1, zero + 1, x, zero + jnp.nan, 0))[3:5]
