"""The algebra of the three cones, on one part's slack: rows, second-order cones or matrices.

A slack has one, two or three axes respectively. Its scaling is that of a localized body, in which
the barrier's Hessian at the identity is the identity.
"""

import jax.numpy as jnp

from jaxrcp.bodies.cone import boost
from jaxrcp.core import Array, Pytree, dot
from jaxrcp.linalg.dense import inverse_root


def product(a: Array, b: Array) -> Array:
    """The Jordan product."""
    if a.ndim == 2:
        tail = a[:, :1] * b[:, 1:] + b[:, :1] * a[:, 1:]
        return jnp.concatenate([jnp.sum(a * b, 1, keepdims=True), tail], 1) / 2**0.5
    return a * b if a.ndim == 1 else ((ab := dot(a, b)) + ab.mT) / 2


def sandwich(a: Array, b: Array) -> Array:
    """`a b a`, the quadratic representation."""
    if a.ndim == 3:
        return dot(dot(a, b), a)
    return 2 * product(a, product(a, b)) - product(product(a, a), b)


def identity(like: Array) -> Array:
    if like.ndim == 2:
        return jnp.zeros_like(like).at[:, 0].set(2**0.5)
    unit = 1 if like.ndim == 1 else jnp.eye(like.shape[-1], dtype=like.dtype)[None]
    return jnp.zeros_like(like) + unit


class Whitener(Pytree):
    """The automorphism of a cone that takes a given slack to the identity.

    `factor` is the inverse slack of rows, the slack of second-order cones, or the inverse Cholesky
    factor of matrices.
    """

    factor: Array

    @classmethod
    def at(cls, slack: Array) -> "Whitener":
        if slack.ndim == 1:  # only a row of zeros has no slack inside
            return cls(jnp.where(slack > 0, 1 / slack, 0))
        return cls(slack if slack.ndim == 2 else inverse_root(slack))

    def __call__(self, slack: Array) -> Array:
        if slack.ndim == 3:
            return dot(dot(self.factor, slack), self.factor.mT)
        return self.factor * slack if slack.ndim == 1 else 2**0.5 * boost(self.factor, slack)

    def transposed(self, slack: Array) -> Array:
        return (Whitener(self.factor.mT) if slack.ndim == 3 else self)(slack)
