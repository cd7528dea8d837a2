"""A body's logarithmic barrier at a point, as a rounding of the body."""

import functools
import operator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, Slack, conic_parts, rows
from jaxrcp.core import Array, Pytree, Scalar, dot
from jaxrcp.linalg.batched import inverse_root

# The ridge that lets the Hessian be factored, in round-offs of its diagonal.
ROUND_OFFS = 16.0
# A further, absolute ridge, so that no column of a rounding grows more than 1e12-fold at once.
_LEAST_CURVATURE = 1e-24
# Without a rounding, cancellation can exceed the ridge. Each failure multiplies it by this factor.
_RIDGE_GROWTH = 8.0
# Attempts to factor one Hessian.
_MOST_FACTORISATIONS = 8


class Barrier(Pytree):
    """The barrier about a point `x`, in coordinates `z` that stand for `x + rounding @ z`.

    Working in the previous step's rounding keeps the Hessian well conditioned however thin the
    body has become, so that it can be formed in low precision.

    Attributes:
        body: The localized body: its slack at zero is the cone's identity.
        root: `root @ root.T` is the inverse Hessian, so `rounding @ root` is the next rounding.
        ridge: What was added to the Hessian's diagonal, which bounds the round-off in it.
        error: A bound on the relative error that the ridge causes.
        gradient: The barrier's, at zero.
    """

    body: Body
    root: Array
    ridge: Array
    error: Array
    gradient: Array

    # The longest step, in Newton steps, each of which doubles the distance from a wall.
    longest_step: ClassVar[float] = 64.0
    # The greatest fraction to the boundary. Nearer to a curved wall, later steps would crawl.
    fraction: ClassVar[float] = 0.85

    @classmethod
    def at(
        cls,
        body: Body,
        x: Array,
        rounding: Array | None,
        dtype: Any = None,
        round_offs: Scalar = ROUND_OFFS,
        curvature: Array | None = None,
    ) -> "Barrier":
        """With the Hessian formed in `dtype`; by default that of `x`.

        `curvature.T @ curvature` is added to the Hessian, which is otherwise zero along any line
        that the body holds.
        """
        local = body.localize(x, rounding)
        hessian = local.gram(dtype or x.dtype)
        if curvature is not None and len(curvature):
            hessian += dot(curvature.T, curvature)
        info = jnp.finfo(hessian.dtype)
        ridge = round_offs * info.eps * jnp.diag(hessian)
        ridge += float(info.tiny) ** 0.5 if rounding is None else _LEAST_CURVATURE
        ridge = ridge.astype(hessian.dtype)
        if rounding is None:
            inverse, ridge = _factored_at_last(hessian, ridge)
        else:
            inverse = inverse_root(hessian + jnp.diag(ridge))
        root, error = inverse.T.astype(x.dtype), jnp.sum(inverse**2 * ridge[None])
        return cls(local, root, ridge, error, gradient_of(local, x))

    @property
    def trusted(self) -> Array:
        """Whether `root` is right to a factor of 2. If not, it is still the better rounding."""
        return self.error < 0.5

    @property
    def degree(self) -> Array:
        """The barrier's parameter: the count of rows and of eigenvalues."""
        return degree_of(self.body, self.gradient)

    def adjoint(self, slack: Slack) -> Array:
        """The transpose of the body's `rate`."""
        return jax.vjp(self.body.rate, jnp.zeros_like(self.root[0]))[1](slack)[0]

    def solve(self, vector: Array) -> Array:
        """The inverse Hessian times `vector`."""
        return dot(self.root, dot(vector, self.root))

    def speeds(self, z: Array) -> tuple[Array, Array]:
        return speeds_of(self.body, z)

    def next_rounding(self, rounding: Array, is_needed: Scalar = True) -> Array:
        """The rounding in which the Hessian here is the identity. It is cheap, so always made."""
        return dot(rounding, self.root)

    def with_row(self, row: Array) -> "Barrier":
        """The barrier with the constraint `row.z <= 1` added. A zero row adds nothing."""
        body = self.body & rows(row[None], jnp.any(row != 0).astype(row.dtype)[None])
        return self.replace(body=body, root=narrowed(self.root, row), gradient=self.gradient + row)


def _factored_at_last(hessian: Array, ridge: Array) -> tuple[Array, Array]:
    """`inverse_root` with the least multiple of the ridge that allows it, and that multiple."""

    def has_failed(state: tuple) -> Array:
        return (state[0] < _MOST_FACTORISATIONS) & ~jnp.isfinite(state[1][-1, -1])

    def attempt(state: tuple) -> tuple:
        raised = ridge * _RIDGE_GROWTH ** state[0].astype(ridge.dtype)
        return state[0] + 1, inverse_root(hessian + jnp.diag(raised)), raised

    return jax.lax.while_loop(has_failed, attempt, (jnp.int32(0), jnp.nan * hessian, ridge))[1:]


def gradient_of(local: Body, like: Array) -> Array:
    """The gradient of a localized body's barrier at zero."""
    parts = conic_parts(local)
    return functools.reduce(operator.add, (part.barrier_gradient(like) for part in parts))


def speeds_of(local: Body, z: Array) -> tuple[Array, Array]:
    """`Conic.speeds` of all the parts of a localized body."""
    speeds, counts = zip(*(part.speeds(z) for part in conic_parts(local)), strict=True)
    return jnp.concatenate(speeds), jnp.concatenate(counts)


def narrowed(root: Array, row: Array) -> Array:
    """A root of the inverse Hessian after `outer(row, row)` is added to the Hessian."""
    u = dot(row, root)
    stretch = jnp.sqrt(1 + dot(u, u))
    return root - dot(root, u)[:, None] * u[None] / (stretch * (1 + stretch))


def degree_of(local: Body, like: Array) -> Array:
    """The squared norm of a localized body's slack at zero, which needs no product."""
    identities = [getattr(part, "constant", None) for part in local.parts]
    slacks = [
        part.slack(jnp.zeros_like(like)) if known is None else known
        for part, known in zip(local.parts, identities, strict=True)
    ]
    return functools.reduce(operator.add, (jnp.sum(slack**2) for slack in slacks))
