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
from jaxrcp.barrier.newton import MOST_STEPS, damped_step
from jaxrcp.bodies import Conic, Intersection, conic_parts
from jaxrcp.bodies.base.algebra import SymmetricCone
from jaxrcp.bodies.lmi.hermitian import hermitian_part
from jaxrcp.core import Array, Pytree, dot, select, static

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
# The duality gap at the first point of the path, in units of sqrt(eps) times the objective's size.
_FIRST_GAP = 10.0
# Newton steps without a new central point, after which precision counts as exhausted.
_PATIENCE = 7
# The least factor by which mu falls at a central point.
_LEAST_FALL = 2.0
# The greatest such factor.
_MOST_FALL = 100.0
# The Newton decrement that a predictor step along the path's tangent aims to leave.
_PREDICTED = 0.3
# Along a direction, the set near the optimum shrinks as mu to the power 1 (across a wall), 1/2
# (along a curved one), or 0 (along a face of optimal points). A power below this counts as 0.
_FLAT = 0.15
# Iterations of the power method. What should vanish falls at least tenfold in each.
_TURNS = 5
# The largest entry left of a unit probe, after `2 * _TURNS` iterations, at a vertex. The indicators
# are within 0.07 of 1 there, so at most 0.14^10 = 3e-9 is left.
_VANISHED = 1e-6


class Optimum(Pytree):
    """The solution of `c + rate'(z) = 0` and `<z, slack(x)> = 0`, with what derivatives need.

    Attributes:
        mu, whiteners, rounding, D: Of a central point nearby. The Hessian there is about the
            identity in the rounded coordinates.
        is_found: Whether `x` and `z` are accurate.
        is_flat: Whether other points are optimal too.
        is_vertex: Whether walls hold `x` in every direction, so that `c` cannot move it.
        is_smooth: Whether `x` and `z` are differentiable, wherever `is_ambiguous` allows.
        is_ambiguous: For each entry of `z`, whether other dual solutions differ in it.
    """

    x: Array
    z: Slacks
    mu: Array
    whiteners: Slacks
    rounding: Array
    D: Slacks
    is_found: Array
    is_flat: Array
    is_vertex: Array
    is_smooth: Array
    is_ambiguous: Slacks
    cones: tuple[SymmetricCone, ...] = static()

    def each(self, function: Callable[..., Array], *slacks: Slacks) -> Slacks:
        """`function(cone, *slacks)` for each part."""
        return tuple(map(function, self.cones, *slacks))

    def whitened(self, slacks: Slacks) -> Slacks:
        return self.each(lambda cone, w, s: cone.whiten(w, s), self.whiteners, slacks)

    def as_dual(self, whitened: Slacks) -> Slacks:
        """The transpose of `whitened`."""
        return self.each(lambda cone, w, s: cone.as_dual(w, s), self.whiteners, whitened)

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

    def response(self, body: Intersection, shift: Slacks, force: Array) -> tuple[Array, Slacks]:
        """The rounded change of `x`, and that of `z`, for a whitened `shift` of the slack.

        `force` is the rounded change of the cost, over `mu`.
        """
        # Refining by what is left of the shift keeps digits that the normal equations would lose:
        # their round-off grows with the square of the ratio of the largest multiplier to the least.
        v, rest = jnp.zeros_like(force), shift
        for _ in range(3):
            v += self.adjoint(body, rest) - force
            rest = _map(jnp.subtract, shift, self.rate(body, v))
        # That holds at `mu`. The same equations, differentiated by log(mu), lead on to zero.
        turned = self.each(lambda cone, d, r: 2 * cone.product(d, r), self.D, rest)
        drift = self.solve(body, self.adjoint(body, _map(jnp.subtract, rest, turned)))
        dz = _map(lambda t, r: -self.mu * (t + r), turned, self.rate(body, drift))
        return v - drift, self.as_dual(dz)

    def sliding(self, body: Intersection, v: Array, turns: int) -> Array:
        """The iterates of `turns` power iterations, which keep the part of `v` along curved walls.

        Each one multiplies the part across walls by twice the indicators' distance from 1.
        """

        def turn(v: Array, _: None) -> tuple[Array, Array]:
            rest = self.each(lambda cone, d, r: r - cone.product(d, r), self.D, self.rate(body, v))
            return (image := 2 * self.adjoint(body, rest)), image

        return jax.lax.scan(turn, v, length=turns)[1]

    def yielding(self, body: Intersection, force: Array) -> Array:
        """The rounded move of the optimum against a `force`, as in `response`.

        One turn of `sliding` leads from `mu` to zero. This mix of turns does the same along curved
        walls, and leaves less across walls, where the true move is zero.
        """
        _, twice, thrice = self.sliding(body, self.solve(body, force, refinements=2), 3)
        return jnp.where(self.is_vertex, 0, 2 * twice - thrice)


def adjoint(body: Intersection, z: Slacks, like: Array) -> Array:
    """The transpose of the body's `rate`, as a vector such as `like`."""
    return jax.vjp(body.rate, jnp.zeros_like(like))[1](z)[0]


@jax.jit
def refine(c: Array, body: Intersection, x: Array, x0: Array, is_solved: Array) -> Optimum:
    """The optimum near a solver's `x`, which came from the interior point `x0`."""
    errors = _ERRORS[x.dtype]
    centre = _last_central_point(c, body, x, x0, is_solved)
    cones, slacks = tuple(part.algebra for part in conic_parts(body)), body.slack(centre.x)
    whiteners = tuple(cone.whitener(slack) for cone, slack in zip(cones, slacks, strict=True))
    unknown = (jnp.bool_(False),) * 4
    at = Optimum(x, slacks, centre.mu, whiteners, centre.rounding, slacks, *unknown, slacks, cones)
    rng = np.random.default_rng(0)

    tangent = at.solve(body, -dot(c, at.rounding) / at.mu)
    D, step = at.rate(body, tangent), dot(at.rounding, tangent)
    z = _map(lambda dual: at.mu * dual, at.as_dual(D))
    z_step = at.as_dual(at.each(lambda cone, d: at.mu * (cone.identity(d) - d), D))
    is_strict = centre.error < errors.allowed
    is_near = jnp.abs(step).max() <= errors.allowed * (jnp.abs(x) + jnp.abs(x - x0)).max()
    is_near &= _peak(z_step) <= errors.allowed * _peak(z)
    is_found = is_solved & jnp.isfinite(centre.error) & (is_strict | is_near)
    is_found &= _idle_cost(at, body, D) <= errors.allowed * jnp.abs(c).max()

    def shrinking(v: Array) -> Array:
        """Its eigenvalues are the powers of mu by which the set shrinks along their axes."""
        return at.adjoint(body, at.each(_product, D, at.rate(body, v)))

    def unreachable(_: Array, W: Slacks) -> Slacks:
        """Keeps the part of `W` that is in the active face, and that no move of `x` can match."""
        reached = at.rate(body, at.adjoint(body, W))
        return at.each(lambda cone, d, w, r: cone.sandwich(d, w - r), D, W, reached)

    # Probes: one for a face of optimal points, and one for a change of the dual that stays optimal.
    v = jnp.asarray(rng.normal(size=len(x)), x.dtype)
    W = at.each(lambda cone, d: cone.sandwich(d, cone.symmetrised(_probe(rng, d))), D)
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
    bend = sum(at.each(lambda cone, a, w: jnp.sum(a * cone.product(w, a)), along, W))
    is_smooth = is_found & is_strict & ~is_flat & (jnp.abs(bend) < errors.visible * len(x))
    at = at.replace(D=D)
    is_vertex, is_resolved = _response_to_cost(at, body, c, v, jnp.abs(x - x0).max())
    is_smooth &= is_vertex | is_resolved
    pieces = zip(conic_parts(body), whiteners, W, strict=True)
    is_ambiguous = tuple(_entries(*piece) > errors.visible for piece in pieces)

    flags = is_found, is_flat, is_vertex, is_smooth, is_ambiguous
    found = Optimum(centre.x + step, z, at.mu, whiteners, at.rounding, D, *flags, cones)
    # Without NaN in it, a failure leaves the rest of a batch alone once the user has masked it.
    units = at.each(lambda cone, slack: cone.identity(slack), slacks)
    blank = jax.tree.map(jnp.zeros_like, found).replace(mu=jnp.ones_like(at.mu), whiteners=units)
    return select(is_found, found, blank)


def _idle_cost(at: Optimum, body: Intersection, D: Slacks) -> Array:
    """The largest part of `c` that the dual solution lays on a constraint that seems inactive.

    Across a set that is thin beside `mu`, no wall seems active, however much the cost leans on it.
    """
    idle = at.as_dual(at.each(lambda cone, d: at.mu * cone.sandwich(cone.identity(d) - d, d), D))

    def along(direction: Array) -> Array:
        return _peak(_map(jnp.multiply, idle, body.rate(direction)))

    # Of several directions, one is likely to cross each wall squarely.
    directions = np.random.default_rng(0).uniform(-1, 1, (_TURNS, len(at.x)))
    return jax.vmap(along)(directions.astype(at.x.dtype)).max()


def _response_to_cost(
    at: Optimum, body: Intersection, c: Array, probe: Array, length: Array
) -> tuple[Array, Array]:
    """Whether the optimum is a vertex; and whether its derivative by `c` is accurate otherwise.

    A central point gives way to the cost across a wall too, and far where that wall's multiplier is
    small. What `yielding` leaves of that must be small beside the true response, or
    beside `length`, for a change of `c` as large as `c`.
    """

    def worst(change: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        """A turn of the power method, towards the change of `c` with the greatest error."""
        unit = change / jnp.maximum(jnp.abs(change).max(), jnp.finfo(change.dtype).tiny)
        force = dot(unit, at.rounding) * (jnp.abs(c).max() / at.mu)
        _, twice, thrice, last = at.sliding(body, force, 4)
        # The second difference keeps the part across walls, and removes that along curved ones.
        error = 2 * dot(at.rounding, twice - 2 * thrice + last)
        return error, (jnp.abs(error).max(), jnp.abs(dot(at.rounding, last)).max())

    errors, sizes = jax.lax.scan(worst, probe, length=2)[1]
    is_accurate = errors.max() <= _ERRORS[at.x.dtype].allowed * jnp.maximum(sizes.max(), length)
    return jnp.abs(at.sliding(body, probe, 2 * _TURNS)[-1]).max() < _VANISHED, is_accurate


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
        newton, decrement, length, _ = damped_step(barrier, dot(c, rounding) / mu)
        tangent = barrier.solve(barrier.gradient)
        D = jax.tree.leaves(barrier.body.rate(tangent))
        pairs = zip(conic_parts(barrier.body), D, strict=True)
        blur = jnp.sqrt(sum(jnp.sum((part.algebra.product(d, d) - d) ** 2) for part, d in pairs))
        noise, rounded = decrement + barrier.error, barrier.next_rounding(rounding)
        # Near the analytic centre all indicators are close to 0 too, but an optimum has one of 1.
        bias = jnp.where(sum(jnp.sum(d**2) for d in D) > 0.5, (2 * blur) ** 2, 1)
        is_central = noise < jnp.clip(bias, wanted, allowed / 2)
        here = PathPoint(x, rounded, mu, jnp.maximum(bias, noise))
        best = select(is_central | (here.error < jnp.minimum(best.error, allowed)), here, best)
        # mu falls no further than the tangent predicts well, than the wanted error needs, or than
        # the point where round-off would exceed the path's error.
        limits = (
            _PREDICTED / (blur + noise),
            2 * (bias / wanted) ** 0.5,
            (bias * mu / eps / size) ** (1 / 3),
        )
        fall = jnp.array(limits).min().clip(_LEAST_FALL, _MOST_FALL)
        move = jnp.where(is_central, newton + (1 - 1 / fall) * tangent, length * newton)
        now = PathPoint(
            x + dot(rounding, move), rounded, mu / jnp.where(is_central, fall, 1), infinity
        )
        return count + 1, jnp.where(is_central, 0, idle + jnp.isfinite(best.error)), now, best

    def goes_on(state: tuple) -> Array:
        count, idle, now, best = state
        is_open = is_solved & (best.error > wanted) & jnp.isfinite(now.x).all()
        return is_open & (count < MOST_STEPS) & (idle < _PATIENCE)

    # A solver may end next to a wall. A little of the way back to its start, none is too near.
    gain, infinity = jnp.abs(dot(c, x0 - x)), jnp.full((), jnp.inf, x.dtype)
    size, eps = jnp.maximum(gain, dot(jnp.abs(c), jnp.abs(x))), jnp.finfo(x.dtype).eps
    gap = _FIRST_GAP * eps**0.5 * size
    x += jnp.minimum(1, gap / gain / 2) * (x0 - x)
    first = PathPoint(x, jnp.eye(len(x), dtype=x.dtype), gap, infinity)
    return jax.lax.while_loop(goes_on, step, (jnp.int32(0), jnp.int32(0), first, first))[-1]


def _probe(rng: np.random.Generator, like: Array) -> Array:
    return jnp.asarray(rng.normal(size=like.shape), like.dtype)


def _entries(part: Conic, whitener: Array, W: Array) -> Array:
    """The size of each entry of a whitened change of the dual, beside the dual's own size there."""
    change = part.algebra.dual_scales(whitener, W)
    # The real form of a Hermitian block has duals to spare, which no complex data can tell apart.
    return jnp.abs(hermitian_part(change) if getattr(part, "is_hermitian", False) else change)


def _product(cone: SymmetricCone, a: Array, b: Array) -> Array:
    return cone.product(a, b)


def _map(function: Callable[..., Array], *slacks: Slacks) -> Slacks:
    return tuple(map(function, *slacks))


def _peak(slacks: Slacks) -> Array:
    return jnp.stack([jnp.abs(slack).max(initial=0) for slack in slacks]).max()
