"""One chain in compiled code: its warm-up, and then its draws."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.barrier import centre, first_rounding, gradient_of
from jaxrcp.bodies import Body, Intersection
from jaxrcp.core import Array, Pytree, dot, select, static
from jaxrcp.core.transforms import in_any_member
from jaxrcp.linalg.batched import inverse_root
from jaxrcp.runtime import in_chunks
from jaxrcp.walks.adaptation import DRAWS_PER_DIMENSION, WarmUp, tuning_of
from jaxrcp.walks.covariance import estimate, moments
from jaxrcp.walks.kernel import Kernel, rounded
from jaxrcp.walks.posed import Failure, Posed, merged
from jaxrcp.walks.resolution import is_resolved
from jaxrcp.walks.targets import Target

# The fewest independent draws in a stage of a lone chain's warm-up.
_FEWEST_DRAWS = 64
# The greatest share of the draws that round-off may put outside, each to be replaced by a repeat.
_MOST_OUTSIDE = 0.25
# Equal draws that show a chain to be stuck. If it accepts a quarter of its moves, as a tuned walk
# does at least, they have a chance of 0.75^64 = 1e-8.
_STUCK_DRAWS = 64


class PureChain(Pytree):
    """The program of `Walk.warm_up` and `Walk.sample`: a warm-up, and then `draws` draws."""

    walk: Any
    draws: int = static()

    def __call__(self, key: Array, posed: Posed) -> tuple[tuple[Kernel, Array], Array]:
        """The kernel and the draws, and a `Failure`."""
        body, target, y = posed.reduced()
        is_inside = Intersection(posed.body, *posed.equalities).contains(posed.lift(y))
        z: Array
        if len(y) == 0:
            kernel = Kernel(WarmUp.first(self.walk, 1, target, y).walk, y, jnp.diag(y))
            z, failure = jnp.zeros((self.draws, 0), y.dtype), jnp.int32(Failure.NONE)
        else:
            first = Kernel(posed.suited(self.walk), *_rounded_start(body, target, y))
            is_inside &= jnp.isfinite(target.log_density(first.origin))
            if "barrier" in body.capabilities:
                gradient = gradient_of(body.localize(first.origin, None), first.origin)
                is_inside &= jnp.isfinite(gradient).all()
            keys = jax.random.split(key)
            kernel, z, is_settled = _warm_up(keys[0], first, body, target, is_inside)
            z, _ = _draws(keys[1], kernel, body, target, z, self.draws, is_settled)
            is_fine = is_resolved(body, target, kernel.origin, kernel.rounding, posed.hull)
            failure = jnp.where(is_fine, Failure.NONE, Failure.ROUND_OFF)
            failure = jnp.where(is_settled, failure, Failure.UNSETTLED)
        x = posed.lift(kernel.origin[None] + dot(z, kernel.rounding.T))
        x, is_spoilt = _verified(posed.body, x)
        if len(y) and self.draws >= _STUCK_DRAWS:
            is_spoilt |= jnp.all(x == x[:1])
        failure = jnp.where((failure == Failure.NONE) & is_spoilt, Failure.ROUND_OFF, failure)
        return (_lifted(kernel, posed), x), jnp.where(is_inside, failure, Failure.OUTSIDE)


def _rounded_start(body: Body, target: Target, x: Array) -> tuple[Array, Array]:
    """A point and a rounding: at the centre if Newton's method finds it, or else at `x`.

    A log-density may be narrow and far from the centre. So it keeps the start `x`, if the density
    times the volume of the rounding is greater there.

    A uniform or Boltzmann law exists just when Newton's method has a minimum to find. Without one
    the rounding is NaN, since a chain that drifts off can seem by chance to have settled.
    """
    # This is the standard deviation of a uniform point on each chord.
    rounding = first_rounding(body, x)[0] / 3**0.5
    if "barrier" not in body.capabilities:
        return x, rounding
    found = centre(body, x, target, rounding)
    point = found.x + found.step
    is_better = found.is_centre & found.is_finite & body.contains(point)
    if not target.closed_form:
        here, there = (
            target.log_density(at) + jnp.log(jnp.linalg.norm(root, axis=1)).sum()
            for at, root in ((x, rounding), (point, found.rounding))
        )
        is_better &= jnp.isfinite(there) & ~(jnp.isfinite(here) & (here > there))
    else:
        potential = target.potential(x)
        is_gaussian = potential is not None and jnp.any(potential.curvature != 0)
        rounding = jnp.where(is_gaussian, rounding, jnp.nan)
    return select(is_better, (point, found.rounding), (x, rounding))


def _warm_up(
    key: Array, first: Kernel, body: Body, target: Target, is_wanted: Array
) -> tuple[Kernel, Array, Array]:
    """The tuned kernel, the chain's place in its coordinates, and whether they have settled."""
    n, jump = len(first.origin), tuning_of(first.walk).jump
    worth = jump / (2 - jump)  # of one draw, in independent ones
    half = math.ceil(max(_FEWEST_DRAWS, DRAWS_PER_DIMENSION * n) / worth / 2)

    def is_sound(origin: Array, rounding: Array, z: Array) -> Array:
        return is_wanted & jnp.isfinite(rounding).all() & jnp.isfinite(origin + z).all()

    def goes_on(state: tuple) -> Array:
        return state[0].goes_on & is_sound(*state[1:])

    def stage(state: tuple) -> tuple:
        warm_up, origin, rounding, z = state
        kernel = Kernel(warm_up.walk, origin, rounding)
        stage_key = jax.random.fold_in(key, warm_up.stages)
        z, statistic = _draws(stage_key, kernel, body, target, z, 2 * half, goes_on(state))
        # The two halves of the stage stand for two chains.
        found = estimate(moments(z.reshape(2, half, n)), worth)
        # The mean of points of a set that is only nearly convex may lie outside it.
        mean = origin + dot(rounding, found.mean)
        shift, origin = select(body.contains(mean), (found.mean, mean), (0 * mean, origin))
        half_inverse = inverse_root(found.root)
        z = dot(dot(half_inverse, z[-1] - shift), half_inverse)
        return warm_up.after(statistic, found, 2 * half), origin, dot(rounding, found.root), z

    # Warm-up spaces its own draws, so that a stage is worth the same whatever `thin` is.
    warm_up = WarmUp.first(first.walk.replace(thin=None), n, target, first.origin)
    state = warm_up, first.origin, first.rounding, 0 * first.origin
    warm_up, origin, rounding, z = jax.lax.while_loop(goes_on, stage, state)
    kernel = Kernel(warm_up.replace(given=first.walk).walk, origin, rounding)
    return kernel, z, warm_up.is_settled & is_sound(origin, rounding, z)


def _draws(
    key: Array, kernel: Kernel, body: Body, target: Target, z: Array, draws: int, is_wanted: Array
) -> tuple[Array, Array]:
    """`Kernel.record` where the origin is central, so that the body is rounded once, about it."""
    frame = kernel.origin, kernel.rounding
    body = merged(Intersection(*(rounded(part, *frame, z) for part in body.parts)))
    # Rounding the body anew moves its walls by round-off. A chain left outside could never move.
    start = jnp.where(body.contains(z), z, 0)
    return kernel.record(key, body, target.pullback(*frame), start, draws, is_wanted)


def _verified(body: Body, x: Array) -> tuple[Array, Array]:
    """The draws, and whether round-off had put too many outside. Each of those repeats another."""

    def repeating() -> Array:
        return x[jax.lax.cummax(jnp.where(inside, jnp.arange(len(x)), jnp.argmax(inside)))]

    inside = in_chunks(jax.vmap(body.contains), 2**20 / body.work(), x)
    is_spoilt = ~inside.any() | (jnp.sum(~inside) > 1 + _MOST_OUTSIDE * len(x))
    return jax.lax.cond(in_any_member(~inside), repeating, lambda: x), is_spoilt


def _lifted(kernel: Kernel, posed: Posed) -> Kernel:
    """The kernel in the user's coordinates. Across the equalities it takes its greatest scale."""
    if posed.hull is None:
        return kernel
    basis, rounding = posed.hull[1], kernel.rounding
    across = jnp.eye(len(basis), dtype=basis.dtype) - dot(basis, basis.T)
    size = jnp.abs(rounding).max() if rounding.size else 1
    rounding = dot(dot(basis, rounding), basis.T) + size * across
    return Kernel(kernel.walk, posed.lift(kernel.origin), rounding)
