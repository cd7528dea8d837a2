"""What a cone constraint adds to the protocol of a body. A new cone starts here."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.body import Body
from jaxrcp.core import Array


class Conic(Body):
    """The `x` whose slack, one array that is affine in `x`, lies in a symmetric cone.

    Beside the methods here, a subclass defines `slack`, `rate`, `holds`, `span`, `hit`,
    `violations`, `localize`, `gram` and `walls`. The barrier, the dual bound and presolve follow
    from them.
    """

    def adjoint(self, multiplier: Array) -> Array:
        """The transpose of `rate`. A matrix must be symmetric."""
        zero = jnp.zeros(self.dim, multiplier.dtype)
        return jax.linear_transpose(self.rate, zero)(multiplier)[0]

    def barrier_gradient(self, like: Array) -> Array:
        """For a localized body, the barrier's gradient at zero: a vector such as `like`."""
        zero = jnp.zeros_like(like)
        return jax.vjp(self.rate, zero)[1](self.slack(zero))[0]

    def speeds(self, v: Array) -> tuple[Array, Array]:
        """For a localized body, the eigenvalues `s` of `rate(v)`, and how often each counts.

        The barrier at `t v` is `-sum(log(1 - t s))`. By default the slack is its own spectrum.
        """
        rate = self.rate(v)
        return rate, jnp.ones_like(rate)

    def with_identity_slack(self) -> "Conic":
        """The same linear map, with the cone's identity as its slack at zero."""
        raise NotImplementedError

    def in_cone(self, slack: Array, margin: np.ndarray) -> bool:
        """On the host: whether `slack` is inside by more than `margin`, given entry by entry.

        A negative margin is an allowance, and then the boundary counts as inside.
        """
        raise NotImplementedError

    def functionals(self) -> np.ndarray:
        """Rows (count, n) whose null space is that of `rate`."""
        raise NotImplementedError

    def magnitude(self, size: np.ndarray) -> np.ndarray:
        """Entry by entry, about the sum of the absolute terms of `rate(v)` where `|v| = size`."""
        signs = np.random.default_rng(0).normal(size=(3, len(size)))
        return np.max([np.abs(np.asarray(self.rate(size * sign))) for sign in signs], axis=0)


def conic_parts(*bodies: Body) -> list[Conic]:
    """Those parts of the bodies that are cone constraints."""
    return [part for body in bodies for part in body.parts if isinstance(part, Conic)]


def is_conic(*bodies: Body) -> bool:
    return all(isinstance(part, Conic) for body in bodies for part in body.parts)
