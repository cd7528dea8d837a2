"""A body's logarithmic barrier at a point, as a rounding of the body."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body, Slack, conic_parts, rows
from jaxrcp.core import Array, Pytree, dot
from jaxrcp.linalg.dense import inverse_root

# No column of a rounding matrix grows beyond this many times the point's norm (or 1). Along a line
# that the body holds, the Hessian is zero and the column would be infinite.
_LONGEST_AXIS = 1e7
# Each refinement of a rounding matrix mends a factor of about 1e7 in the body's widths.
_REFINEMENTS = 4


class Barrier(Pytree):
    """The barrier about a point `x`, in coordinates `z` that stand for `x + rounding @ z`.

    Working in the previous step's rounding keeps the Hessian well conditioned however thin the
    body has become, so that it can be formed in low precision.

    Attributes:
        body: The localized body: its slack at zero is the cone's identity.
        root: `root @ root.T` is the inverse Hessian, so `rounding @ root` is the next rounding.
        trusted: Whether that is so to within a factor of 2. If not, `root` is still a better
            rounding than the last, and repeating makes it trusted within a few turns.
    """

    body: Body
    root: Array
    trusted: Array

    @classmethod
    def at(cls, body: Body, x: Array, rounding: Array, dtype: Any = None) -> "Barrier":
        """With the Hessian formed in `dtype`; by default that of `x`."""
        local = body.localize(x, rounding)
        hessian = local.gram(dtype or x.dtype)
        noise = 16 * jnp.finfo(hessian.dtype).eps * jnp.diag(hessian)
        longest = _LONGEST_AXIS * jnp.maximum(1, jnp.linalg.norm(x))
        ridge = noise + jnp.sum((rounding / longest) ** 2, 0).astype(hessian.dtype)
        inverse = inverse_root(hessian + jnp.diag(ridge))
        trusted = jnp.sum(inverse**2 * ridge) < 0.5
        return cls(local, inverse.T.astype(x.dtype), trusted)

    @property
    def identity(self) -> Slack:
        return self.body.slack(jnp.zeros_like(self.root[0]))

    @property
    def gradient(self) -> Array:
        return self.adjoint(self.identity)

    @property
    def degree(self) -> Array:
        """The barrier's parameter: the count of rows and of eigenvalues."""
        return inner(self.identity, self.identity)

    def adjoint(self, slack: Slack) -> Array:
        """The transpose of the body's `rate`."""
        return jax.vjp(self.body.rate, jnp.zeros_like(self.root[0]))[1](slack)[0]

    def solve(self, vector: Array) -> Array:
        """The inverse Hessian times `vector`."""
        return dot(self.root, dot(vector, self.root))

    def speeds(self, z: Array) -> Array:
        """The `s` for which the barrier at `t z` is `-sum(log(1 - t s))`, up to a constant."""
        return jnp.concatenate([part.speeds(part.rate(z)) for part in conic_parts(self.body)])

    def with_row(self, row: Array) -> "Barrier":
        """The barrier with the constraint `row.z <= 1` added. A zero row adds nothing."""
        body = self.body & rows(row[None], jnp.any(row != 0).astype(row.dtype)[None])
        return Barrier(body, narrowed(self.root, row), self.trusted)


def dikin_rounding(body: Body, x: Array) -> Array:
    """A root of the barrier's inverse Hessian at `x`, however badly the body is scaled."""

    def refine(_: Array, rounding: Array) -> Array:
        return dot(rounding, Barrier.at(body, x, rounding).root)

    return jax.lax.fori_loop(0, _REFINEMENTS, refine, jnp.eye(len(x), dtype=x.dtype))


def narrowed(root: Array, row: Array) -> Array:
    """A root of the inverse Hessian after `outer(row, row)` is added to the Hessian."""
    u = dot(row, root)
    stretch = jnp.sqrt(1 + dot(u, u))
    return root - dot(root, u)[:, None] * u[None] / (stretch * (1 + stretch))


def inner(first: Slack, second: Slack) -> Array:
    """The inner product of two slacks of a localized body."""
    products = jax.tree.map(lambda a, b: jnp.sum(a * b), first, second)
    return functools.reduce(operator.add, jax.tree.leaves(products))
