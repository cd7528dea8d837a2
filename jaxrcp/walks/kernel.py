"""A tuned walk with its rounding: a Markov kernel that other samplers can call."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Float

from jaxrcp.bodies import AffineImage, Body
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array, ArrayLike, Key, Pytree, Scalar, cast, dot
from jaxrcp.core.transforms import in_any_member
from jaxrcp.linalg.batched import inverse, orthogonal_factor
from jaxrcp.walks.adaptation import tuning_of
from jaxrcp.walks.posed import Failure, Posed, merged, run_pure
from jaxrcp.walks.recorder import Recorder
from jaxrcp.walks.targets import Target

# A start may lie outside by this many round-offs of its coordinates.
_ROUND_OFFS = 8


class Kernel(Pytree):
    """What `Walk.warm_up` returns. It holds nothing of the body or the target but their shape.

    Attributes:
        walk: With `scale` and `thin` set.
        origin: About the mean of the warm-up's law, (n,).
        rounding: About a square root of its covariance, (n, n). The walk moves in the coordinates
            `z` of the points `origin + rounding @ z`.
    """

    walk: Any
    origin: Array
    rounding: Array

    def step(
        self,
        key: Key,
        x: Float[ArrayLike, " n"],
        body: Body,
        target: Target | Callable[[Array], Scalar] | None = None,
    ) -> Float[Array, " n"]:
        """The next draw from `x`: `walk.thin` moves that leave `target` on `body` invariant.

        If `x` has the density `exp(target)` on `body`, so has the result. That holds for any body
        and target in `n` dimensions, with any equalities, as nothing is tuned here. The further
        their shape is from the warm-up's, the slower the chain mixes. It is pure, in `x`'s dtype.

        Raises:
            ValueError: If `x` is outside by more than round-off, or has no density there. Under a
                transformation the result is NaN.
        """
        n = len(self.origin)
        if getattr(body, "dim", n) != n:
            raise ValueError(f"body has {body.dim} coordinates, but the kernel has {n}")
        return run_pure(Partial(Kernel._step, self), self.walk, key, body, x, target)

    def _step(self, key: Array, posed: Posed) -> tuple[Array, Array]:
        x, hull = posed.x, posed.hull
        # The walk's coordinates begin at `x`, since the warm-up's origin may be outside this body.
        body, target, y = posed.replace(hull=hull and (x, hull[1])).reduced()
        is_valid = jnp.all(jnp.array([part.contains(x) for part in posed.equalities], bool))
        if len(y) == 0:
            return x, jnp.where(is_valid & posed.body.contains(x), Failure.NONE, Failure.OUTSIDE)
        rounding, z = cast(self, x.dtype)._within(hull, x)
        # A user's move may depend on where the origin is, and so it must not follow the chain.
        z = z if tuning_of(self.walk).sees_origin else jnp.zeros_like(z)
        local = Kernel(posed.suited(self.walk), y - dot(rounding, z), rounding)
        body = merged(pull_back(body, local.origin, rounding))
        target = target.pullback(local.origin, rounding)
        eps, size = jnp.finfo(x.dtype).eps, jnp.abs(x).max() / jnp.abs(rounding).max()
        start, is_inside = _inside_near(body, target, z, eps**0.5 + _ROUND_OFFS * eps * size)
        is_valid &= is_inside
        (end,), _ = local.record(key, body, target, start, 1, is_valid)
        # Lifting also projects onto the equalities, so that their round-off does not build up.
        moved = posed.lift(y + dot(rounding, end - z))
        is_kept = posed.body.contains(moved) & jnp.isfinite(posed.target.log_density(moved))
        return jnp.where(is_kept, moved, x), jnp.where(is_valid, Failure.NONE, Failure.OUTSIDE)

    def _within(self, hull: tuple[Array, Array] | None, x: Array) -> tuple[Array, Array]:
        """The rounding of the law conditioned on a hull, in its basis; and `x` in that rounding."""
        whitening = inverse(self.rounding)
        z = dot(whitening, x - self.origin)
        if hull is None:
            return self.rounding, z
        n, dim = hull[1].shape
        whitened = dot(whitening, hull[1])
        axes = orthogonal_factor(jnp.pad(whitened, ((0, 0), (0, n - dim))))[:, :dim]
        return inverse(dot(axes.T, whitened)), dot(z, axes)

    def record(
        self, key: Array, body: Body, target: Target, z: Array, draws: int, is_wanted: Array
    ) -> tuple[Array, Array]:
        """Draws from `z` on, and the walk's mean statistic, all in the rounded coordinates.

        A member of a `vmap` that has failed is not `is_wanted`, and makes no moves.
        """
        scale, thin = jnp.asarray(self.walk.scale, z.dtype), jnp.asarray(self.walk.thin, jnp.int32)
        walk = tuning_of(self.walk).oriented(self.rounding).replace(scale=scale, thin=thin)
        # XLA aborts if it folds constant tables into one of the CPU's native loops.
        body = jax.lax.optimization_barrier(tuning_of(walk).traced_tables(body))
        if all_at_once := tuning_of(walk).all_at_once(body, target):
            return all_at_once(key, body, z, thin * is_wanted, draws), jnp.ones((), z.dtype)
        # More moves than a counter holds would leave a part of the draws unwritten.
        is_wanted &= thin <= jnp.iinfo(jnp.int32).max // draws
        buffer = Recorder(walk, body, target, draws).run(key, z, draws * thin * is_wanted)
        return buffer.draws, buffer.statistic / buffer.moves


def rounded(part: Body, origin: Array, rounding: Array, like: Array) -> Body:
    """A part of a body about a central `origin`, to be walked with vectors of `like`'s dtype."""
    if "barrier" in part.capabilities:
        return part.localize(origin, rounding).coarsen(like.dtype)
    if like.dtype == origin.dtype:
        return pull_back(part, origin, rounding)
    return AffineImage(part, origin, rounding, like)


def _inside_near(body: Body, target: Target, z: Array, distance: Array) -> tuple[Array, Array]:
    """`z`, or if round-off has put it outside, a neighbour that is inside; and whether one is."""

    def has_mass(z: Array) -> Array:
        return body.contains(z) & jnp.isfinite(target.log_density(z))

    def search() -> tuple[Array, Any]:
        axes = jnp.eye(len(z), dtype=z.dtype)
        points = z[None] + distance * jnp.vstack([0 * z, axes, -axes])
        found = jax.vmap(has_mass)(points)
        return points[found.argmax()], found.any()

    is_inside = has_mass(z)
    return jax.lax.cond(in_any_member(~is_inside), search, lambda: (z, is_inside))
