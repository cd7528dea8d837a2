"""Cone constraints: bodies whose slack is affine in the point, and lies in a `Cone`."""

from typing import Any, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.algebra import Cone, SymmetricCone, entry_axes
from jaxrcp.bodies.base.body import Body, Walls
from jaxrcp.core import Array, cast, dot, namespace, require_memory, static, times
from jaxrcp.linalg.batched import gram
from jaxrcp.runtime import in_float64

# A rate that is this small, relative to its terms, is round-off.
STILL = 1e-12


class Conic(Body):
    """The `x` whose slack, one array that is affine in `x`, lies in `cone`.

    A subclass defines `cone`, `dim`, `slack`, `rate` and `stacked`, as `Stacked` does for any cone.
    The rest follows, and is overridden only for speed or to keep a compact storage.
    """

    cone = Cone()
    # Whether the boundary is curved, as that of linear rows is not.
    is_curved = True
    # Whether `rate` keeps the extended precision of a NumPy vector.
    takes_longdouble = True

    @property
    def is_symmetric(self) -> bool:
        """Whether the cone has an `algebra`."""
        return isinstance(self.cone, SymmetricCone)

    @property
    def algebra(self) -> SymmetricCone:
        """The cone, for a caller that cannot do without its Jordan algebra."""
        if not isinstance(self.cone, SymmetricCone):
            raise ValueError(f"this needs a symmetric cone, and {type(self.cone).__name__} is not")
        return self.cone

    @property
    def capabilities(self) -> frozenset[str]:
        # The chords and `localize` below need a Jordan algebra.
        missing = () if self.is_symmetric else ("chord", "normal", "barrier")
        return super().capabilities.difference(missing)

    @property
    def block_size(self) -> int:
        """The order of the matrices that a test of membership factors; 1 if there are none."""
        return 1

    # What follows from the cone.

    def holds(self, slack: Array) -> Array:
        return jnp.all(self.cone.depths(slack) >= 0)

    def violations(self, x: Array) -> Array:
        return -self.cone.depths(self.slack(x)).ravel()

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        if not self.is_symmetric:
            return jnp.full((), -jnp.inf, rate.dtype), jnp.full((), jnp.inf, rate.dtype)
        speeds = self._pencil(slack, rate)
        return -reach(jnp.max(-speeds, initial=0)), reach(jnp.max(speeds, initial=0))

    def hit(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        speeds = self._pencil(slack, rate)
        first = jnp.argmax(speeds[:, -1])
        t = reach(speeds[first, -1])
        contact = slack - jnp.where(jnp.isfinite(t), t, 0) * rate
        is_zero = jnp.zeros_like(speeds).at[first, 0].set(1)
        return t, self.adjoint(self.algebra.spectral(contact, lambda _: is_zero))

    def walls(self, slack: Array) -> Walls:
        inverse = self.cone.as_dual(self.cone.whitener(slack), self.algebra.identity(slack))
        return self.adjoint(inverse), lambda rate: jnp.max(self._pencil(slack, rate))

    def _pencil(self, slack: Array, rate: Array) -> Array:
        """The `s` for which `slack - rate / s` is singular; NaN if the slack is outside."""
        return self.algebra.eigenvalues(self.cone.whiten(self.cone.whitener(slack), rate))

    def speeds(self, v: Array) -> tuple[Array, Array]:
        """For a localized body, the eigenvalues `s` of `rate(v)`, and how often each counts.

        The barrier at `t v` is `-sum(log(1 - t s))`.
        """
        speeds = self.algebra.eigenvalues(self.rate(v)).ravel()
        return speeds, jnp.ones_like(speeds)

    def barrier_gradient(self, like: Array) -> Array:
        """For a localized body, the barrier's gradient at zero: a vector such as `like`."""
        zero = jnp.zeros_like(like)
        return jax.vjp(self.rate, zero)[1](self.slack(zero))[0]

    def survives_round_off(self, x: np.ndarray) -> bool:
        """Whether the test that a user would write also finds the interior point `x` inside."""
        return True

    # What follows from the linear map.

    def stacked(self) -> "Stacked":
        """The same set with its matrix written out."""
        raise NotImplementedError

    def adjoint(self, multiplier: Array) -> Array:
        """The transpose of `rate`. A matrix must be symmetric."""
        zero = jnp.zeros(self.dim, multiplier.dtype)
        return jax.linear_transpose(self.rate, zero)(multiplier)[0]

    def pullback(self, origin: Array, matrix: Array) -> Body | None:
        return Stacked(self.slack(origin), dot(self.stacked().matrix, matrix), self.cone)

    def localize(self, x: Array, rounding: Array | None) -> Body:
        whitener = self.cone.whitener(slack := self.slack(x))
        whiten = jax.vmap(lambda rate: self.cone.whiten(whitener, rate), -1, -1)
        matrix = whiten(times(self.stacked().matrix, rounding))
        return Stacked(self.algebra.identity(slack), matrix, self.cone)

    def relaxed(self) -> "Conic | None":
        stacked = self.stacked()
        columns = stacked.matrix, -self.cone.interior(stacked.constant)[..., None]
        return Stacked(stacked.constant, namespace(columns).concatenate(columns, -1), self.cone)

    def with_constant(self, constant: Array) -> "Conic":
        """The same linear map, with another slack at zero."""
        return Stacked(constant, self.stacked().matrix, self.cone)

    def with_identity_slack(self) -> "Conic":
        """The same linear map, with the cone's interior direction as its slack at zero."""
        return self.with_constant(self.cone.interior(self.slack(jnp.zeros(self.dim))))

    # For presolve and the check of a proof, on the host.

    def in_cone(self, slack: Array, margin: Array | float = 0.0) -> bool:
        """The cone's `contains`."""
        return self.cone.contains(np.asarray(slack), margin)

    def functionals(self) -> np.ndarray:
        """Rows (count, n) whose null space is that of `rate`."""
        return np.asarray(self.stacked().matrix).reshape(-1, self.dim)

    def entries(self, chosen: Array) -> np.ndarray:
        """For each entry of the slack that a mask has chosen, the row that gives its rate."""
        return np.asarray(self.stacked().matrix)[chosen]

    def rates(self, directions: np.ndarray) -> np.ndarray:
        """`rate` of each row of `directions`."""
        require_memory(24.0 * len(directions) * self.slack(directions[0]).size, "reducing a cone")
        return in_float64(_rates, self, directions)

    def magnitude(self, size: np.ndarray) -> np.ndarray:
        """Entry by entry, about the sum of the absolute terms of `rate(v)` where `|v| = size`."""
        signs = np.random.default_rng(0).normal(size=(3, len(size)))
        return np.max([np.abs(np.asarray(self.rate(size * sign))) for sign in signs], axis=0)

    def adjoint_factors(self, multiplier: np.ndarray) -> tuple[Array, Any] | None:
        """A vector and a matrix whose product is `adjoint(multiplier)`, if a matrix is stored."""
        vector = multiplier.ravel()
        return vector[vector != 0], self.functionals()[vector != 0]

    def ray_conditions(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows `A` and `E` such that no `d` with `A d <= 0` and `E d = 0` tightens the set."""
        return np.zeros((0, self.dim)), self.functionals()

    def restricted(self, face: Array) -> "Conic":
        """The weaker constraint on the slack's projection on a face, named by its idempotent."""
        stacked, cone = self.stacked(), self.algebra
        whole = np.moveaxis(np.asarray(stacked.matrix), -1, 0)
        size = np.abs(whole).max(tuple(1 + axis for axis in entry_axes(face)), keepdims=True)
        rates = np.where(np.abs(rates := cone.sandwich(face, whole)) < STILL * size, 0, rates)
        return Stacked(cone.on_face(stacked.constant, face), np.moveaxis(rates, 0, -1), cone)


class Stacked(Conic):
    """The slack `constant - matrix @ x` in any cone. `matrix` has one more axis than the slack."""

    constant: Array
    matrix: Array
    cone: Cone = static()

    @property
    def dim(self) -> int:
        return self.matrix.shape[-1]

    def stacked(self) -> "Stacked":
        return self

    def slack(self, x: Array) -> Array:
        return self.constant - self.rate(x)

    def rate(self, v: Array) -> Array:
        return dot(self.matrix, v)

    def gram(self, dtype: Any) -> Array:
        return gram(cast(self.matrix, dtype).reshape(-1, self.dim).T)

    def work(self) -> float:
        return 4.0 * self.matrix.size + 30 * self.constant.size


def _rates(part: Conic, directions: Array) -> Array:
    return jax.vmap(part.rate)(directions)


def reach(speed: Array) -> Array:
    """When a wall that closes in at `speed` is met: never if it recedes, and NaN for NaN."""
    return jnp.where(speed <= 0, jnp.inf, 1 / speed)


def is_cone(part: Body) -> TypeGuard[Conic]:
    """Whether a part is a cone constraint, which includes linear inequalities."""
    return isinstance(part, Conic)


def conic_parts(*bodies: Body) -> list[Conic]:
    """Those parts of the bodies that are cone constraints."""
    return [part for body in bodies for part in body.parts if is_cone(part)]


def is_conic(*bodies: Body) -> bool:
    return all(is_cone(part) for body in bodies for part in body.parts)
