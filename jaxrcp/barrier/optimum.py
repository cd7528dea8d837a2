"""An optimum and its dual solution, refined along the central path, and what is unique about them.

At the central point of weight `1 / mu`, whiten the slack to the identity `e`, and let `A` be the
whitened rate. The projection `D` of `e` on the range of `A` is the derivative of the log of the
slack by the log of `mu`. Its eigenvalues tend to 1 where a constraint is active, to 0 where it is
not, and to 1/2 where complementarity is not strict. These are Tapia's indicators. They have no
units, and their distance from 0 and 1 is about the relative error of a derivative at that `mu`.
One step along the path's tangent to `mu = 0` leaves the square of that error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.hessian import Barrier
from jaxrcp.barrier.jordan import Whitener, identity, product, sandwich
from jaxrcp.barrier.newton import line_minimum
from jaxrcp.bodies import Intersection
from jaxrcp.bodies.lmi.hermitian import hermitian_part
from jaxrcp.core import Array, Pytree, dot, select

Slacks = tuple[Array, ...]


class _Errors(NamedTuple):
    wanted: float  # at which the path is left
    allowed: float  # beyond which there is no answer
    visible: float  # the least entry of a unit probe that counts as more than round-off


# The path's error grows as mu^2 and round-off as eps / mu, so eps^(2/3) is the best there is.
_ERRORS = {
    np.dtype("float64"): _Errors(1e-6, 1e-4, 1e-4),
    np.dtype("float32"): _Errors(2e-3, 2e-2, 1e-2),
}
# The first gap, over the root of eps and the objective's size.
_FIRST_GAP = 10.0
# Newton steps in all, and since the last central point, after which round-off is in the way.
_MOST_STEPS, _PATIENCE = 100, 7
# The limits on the factor by which mu falls at once, and the decrement that it should leave.
_LEAST_FALL, _MOST_FALL, _PREDICTED = 2.0, 100.0, 0.3
# Along a direction, the set near the optimum shrinks as mu to the power 1 (across a wall), 1/2
# (along a curved one), or 0 (along a face of optimal points). Below this it counts as 0.
_FLAT = 0.15
# Turns of the power method. What should vanish falls at least tenfold in each.
_TURNS = 5


class Optimum(Pytree):
    """The solution of `c + rate'(z) = 0` and `<z, slack(x)> = 0`, with what derivatives need.

    Attributes:
        mu, whiteners, rounding, D: Of a central point nearby. The Hessian there is about the
            identity in the rounded coordinates.
        is_found: Whether `x` and `z` are accurate.
        is_flat: Whether other points are optimal too.
        is_smooth: Whether `x` and `z` are differentiable, wherever `is_ambiguous` allows.
        is_ambiguous: For each entry of `z`, whether other dual solutions differ in it.
    """

    x: Array
    z: Slacks
    mu: Array
    whiteners: tuple[Whitener, ...]
    rounding: Array
    D: Slacks
    is_found: Array
    is_flat: Array
    is_smooth: Array
    is_ambiguous: Slacks

    def whitened(self, slacks: Slacks) -> Slacks:
        return tuple(each(slack) for each, slack in zip(self.whiteners, slacks, strict=True))

    def as_dual(self, whitened: Slacks) -> Slacks:
        """The transpose of `whitened`."""
        return tuple(each.transposed(w) for each, w in zip(self.whiteners, whitened, strict=True))

    def rate(self, body: Intersection, v: Array) -> Slacks:
        """The whitened rate along a rounded direction."""
        return self.whitened(body.rate(dot(self.rounding, v)))

    def adjoint(self, body: Intersection, whitened: Slacks) -> Array:
        """The transpose of `rate`."""
        return dot(adjoint(body, self.as_dual(whitened), self.x), self.rounding)

    def solve(self, body: Intersection, vector: Array, refinements: int = 1) -> Array:
        """The inverse Hessian times a rounded `vector`."""
        v = vector
        for _ in range(refinements):
            v += vector - self.adjoint(body, self.rate(body, v))
        return v


def adjoint(body: Intersection, z: Slacks, like: Array) -> Array:
    """The transpose of the body's `rate`, as a vector such as `like`."""
    return jax.vjp(body.rate, jnp.zeros_like(like))[1](z)[0]


@jax.jit
def refine(c: Array, body: Intersection, x: Array, x0: Array, is_solved: Array) -> Optimum:
    """The optimum near a solver's `x`, which came from the interior point `x0`."""
    errors = _ERRORS[x.dtype]
    centre = _last_central_point(c, body, x, x0, is_solved)
    slacks, false = body.slack(centre.x), jnp.bool_(False)
    whiteners = tuple(map(Whitener.at, slacks))
    at = Optimum(
        x, slacks, centre.mu, whiteners, centre.rounding, slacks, false, false, false, slacks
    )

    tangent = at.solve(body, -dot(c, at.rounding) / at.mu)
    D, step = at.rate(body, tangent), dot(at.rounding, tangent)
    z = _map(lambda dual: at.mu * dual, at.as_dual(D))
    z_step = at.as_dual(_map(lambda d: at.mu * (identity(d) - d), D))
    is_strict = centre.error < errors.allowed
    is_near = jnp.abs(step).max() <= errors.allowed * (jnp.abs(x) + jnp.abs(x - x0)).max()
    is_near &= _peak(z_step) <= errors.allowed * _peak(z)
    is_found = is_solved & jnp.isfinite(centre.error) & (is_strict | is_near)

    def shrinking(v: Array) -> Array:
        """Its eigenvalues are the powers of mu by which the set shrinks along their axes."""
        return at.adjoint(body, _map(product, D, at.rate(body, v)))

    def unreachable(_: Array, W: Slacks) -> Slacks:
        """Keeps the part of `W` that is in the active face, and that no move of `x` can match."""
        reached = at.rate(body, at.adjoint(body, W))
        return _map(lambda d, w, r: sandwich(d, w - r), D, W, reached)

    # Probes: one for a face of optimal points, and one for a change of the dual that stays optimal.
    rng = np.random.default_rng(0)
    v = jnp.asarray(rng.normal(size=len(x)), x.dtype)
    W = _map(lambda d: sandwich(d, product(identity(d), _probe(rng, d))), D)
    W = jax.lax.fori_loop(0, _TURNS, unreachable, W)

    def slowest(v: Any, factor: Array) -> tuple[Any, tuple[Array, Array]]:
        image = shrinking(v)
        return v - factor * image, (image, dot(v, image) / dot(v, v))

    factors = np.tile([1, 2], _TURNS).astype(x.dtype)
    images, powers = jax.lax.scan(slowest, v, factors)[1]
    is_flat = jnp.any(powers < _FLAT)
    # The second image lies along the curved walls. If the dual solutions disagree on their
    # curvature, as for two balls that touch, the path follows an average that no solution has.
    along = at.rate(body, 4 * images[1])
    bend = sum(jnp.sum(a * product(w, a)) for a, w in zip(along, W, strict=True))
    is_smooth = is_found & is_strict & ~is_flat & (jnp.abs(bend) < errors.visible * len(x))
    pieces = zip(body.parts, whiteners, W, strict=True)
    is_ambiguous = tuple(_entries(*piece) > errors.visible for piece in pieces)

    found = Optimum(
        centre.x + step,
        z,
        at.mu,
        whiteners,
        at.rounding,
        D,
        is_found,
        is_flat,
        is_smooth,
        is_ambiguous,
    )
    # Without NaN in it, a failure leaves the rest of a batch alone once the user has masked it.
    blank = jax.tree.map(jnp.zeros_like, found).replace(
        mu=jnp.ones_like(at.mu), whiteners=tuple(Whitener(identity(slack)) for slack in slacks)
    )
    return select(is_found, found, blank)


class PathPoint(NamedTuple):
    """`error` is that of a derivative there; it is infinite unless the point is central."""

    x: Array
    rounding: Array
    mu: Array
    error: Array


def _last_central_point(
    c: Array, body: Intersection, x: Array, x0: Array, is_solved: Array
) -> PathPoint:
    """Follow the path until its error is as wanted, or round-off stops Newton's method."""
    wanted, allowed, _ = _ERRORS[x.dtype]

    def step(state: tuple) -> tuple:
        count, idle, (x, rounding, mu, _), best = state
        barrier = Barrier.at(body, x, rounding)
        # The path's gap is mu times the degree.
        mu = jnp.where(count == 0, gap / barrier.degree, mu)
        residual, tangent = (
            barrier.gradient + dot(c, rounding) / mu,
            barrier.solve(barrier.gradient),
        )
        newton, decrement = -barrier.solve(residual), jnp.linalg.norm(dot(residual, barrier.root))
        D = jax.tree.leaves(barrier.body.rate(tangent))
        blur = jnp.sqrt(sum(jnp.sum((product(d, d) - d) ** 2) for d in D))
        noise, rounded = decrement + barrier.error, dot(rounding, barrier.root)
        is_central = noise < jnp.clip(bias := (2 * blur) ** 2, wanted, allowed / 2)
        here = PathPoint(x, rounded, mu, jnp.maximum(bias, noise))
        best = select(is_central | (here.error < jnp.minimum(best.error, allowed)), here, best)
        # No further than the prediction holds, than is wanted, or than round-off would reward.
        limits = (
            _PREDICTED / (blur + noise),
            2 * (bias / wanted) ** 0.5,
            (bias * mu / eps / size) ** (1 / 3),
        )
        fall = jnp.array(limits).min().clip(_LEAST_FALL, _MOST_FALL)
        damped = line_minimum(barrier.body, newton, -(decrement**2)) * newton
        move = jnp.where(is_central, newton + (1 - 1 / fall) * tangent, damped)
        now = PathPoint(
            x + dot(rounding, move), rounded, mu / jnp.where(is_central, fall, 1), infinity
        )
        return count + 1, jnp.where(is_central, 0, idle + jnp.isfinite(best.error)), now, best

    def goes_on(state: tuple) -> Array:
        count, idle, now, best = state
        is_open = is_solved & (best.error > wanted) & jnp.isfinite(now.x).all()
        return is_open & (count < _MOST_STEPS) & (idle < _PATIENCE)

    # A solver may end next to a wall. A little of the way back to its start, none is too near.
    gain, infinity = jnp.abs(dot(c, x0 - x)), jnp.full((), jnp.inf, x.dtype)
    size, eps = jnp.maximum(gain, dot(jnp.abs(c), jnp.abs(x))), jnp.finfo(x.dtype).eps
    gap = _FIRST_GAP * eps**0.5 * size
    x += jnp.minimum(1, gap / gain / 2) * (x0 - x)
    first = PathPoint(x, jnp.eye(len(x), dtype=x.dtype), gap, infinity)
    return jax.lax.while_loop(goes_on, step, (jnp.int32(0), jnp.int32(0), first, first))[-1]


def _probe(rng: np.random.Generator, like: Array) -> Array:
    return jnp.asarray(rng.normal(size=like.shape), like.dtype)


def _entries(part: Any, whitener: Whitener, W: Array) -> Array:
    """The size of each entry of a whitened change of the dual, beside the dual's own size there."""
    if W.ndim < 3:
        return jnp.abs(W) if W.ndim == 1 else jnp.abs(W).max(1, keepdims=True) + 0 * W
    unit = whitener.factor / jnp.linalg.norm(whitener.factor, axis=1, keepdims=True)
    change = Whitener(unit).transposed(W)
    # The real form of a Hermitian block has duals to spare, which no complex data can tell apart.
    return jnp.abs(hermitian_part(change) if getattr(part, "is_hermitian", False) else change)


def _map(function: Callable[..., Array], *slacks: Slacks) -> Slacks:
    return tuple(map(function, *slacks))


def _peak(slacks: Slacks) -> Array:
    return jnp.stack([jnp.abs(slack).max(initial=0) for slack in slacks]).max()
