"""Second-order cone constraints."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.body import Walls
from jaxrcp.bodies.base.conic import Conic
from jaxrcp.bodies.polytope import reach
from jaxrcp.core import Array, ArrayLike, Scalar, as_array, cast, dot, namespace, times
from jaxrcp.linalg.dense import gram


class Lorentz(Conic):
    """A body whose slack, of shape (cones, 1 + p), has `|s[1:]| <= s[0]` in every row."""

    def stacked(self) -> "Cones":
        """The same set with its matrix written out."""
        raise NotImplementedError

    def holds(self, slack: Array) -> Array:
        return jnp.all(_norm(slack[:, 1:]) <= slack[:, 0])

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        centre, spread = _eigenvalues(slack, rate)
        return -reach(jnp.max(spread - centre)), reach(jnp.max(spread + centre))

    def hit(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        centre, spread = _eigenvalues(slack, rate)
        speeds = centre + spread
        cone = jnp.argmax(speeds)
        t = reach(speeds[cone])
        contact = (slack - jnp.where(jnp.isfinite(t), t, 0) * rate)[cone, 1:]
        dual = jnp.append(jnp.ones(1, slack.dtype), -contact / _norm(contact))
        return t, self.adjoint(jnp.zeros(slack.shape, slack.dtype).at[cone].set(dual))

    def walls(self, slack: Array) -> Walls:
        head, length = slack[:, :1], _norm(slack[:, 1:])[:, None]
        determinant = jnp.where(head > length, (head - length) * (head + length), jnp.nan)
        inverse = jnp.concatenate([head, -slack[:, 1:]], 1) / determinant
        return self.adjoint(2 * inverse), lambda rate: jnp.max(sum(_eigenvalues(slack, rate)))

    def violations(self, x: Array) -> Array:
        slack = self.slack(x)
        return _norm(slack[:, 1:]) - slack[:, 0]

    def pullback(self, origin: Array, matrix: Array) -> "Cones":
        return Cones(self.slack(origin), dot(self.stacked().matrix, matrix))

    def localize(self, x: Array, rounding: Array | None) -> "Cones":
        moved = Cones(self.slack(x), times(self.stacked().matrix, rounding))
        boosted = jax.vmap(lambda rate: boost(moved.constant, rate), -1, -1)
        identity = jnp.zeros_like(moved.constant).at[:, 0].set(1)
        # With this factor the barrier -log(s[0]^2 - |s[1:]|^2) has a unit Hessian.
        return Cones(2**0.5 * identity, 2**0.5 * boosted(moved.matrix))

    def speeds(self, v: Array) -> tuple[Array, Array]:
        rate = self.rate(v)
        spread = _norm(rate[:, 1:])
        speeds = jnp.concatenate([rate[:, 0] + spread, rate[:, 0] - spread]) / 2**0.5
        return speeds, jnp.ones_like(speeds)

    def with_identity_slack(self) -> "Cones":
        cones = self.stacked()
        return Cones(jnp.zeros_like(cones.constant).at[:, 0].set(1), cones.matrix)

    def in_cone(self, slack: Array, margin: np.ndarray) -> bool:
        return bool(np.all(slack[:, 0] - np.linalg.norm(slack[:, 1:], axis=1) >= margin.sum(1)))

    def functionals(self) -> np.ndarray:
        return np.asarray(self.stacked().matrix).reshape(-1, self.dim)

    def relaxed(self) -> "Cones":
        cones = self.stacked()
        xp = namespace(cones)
        head = xp.broadcast_to(xp.arange(cones.constant.shape[1]) == 0, cones.constant.shape)
        return Cones(cones.constant, xp.concatenate([cones.matrix, -1.0 * head[..., None]], -1))


class Cones(Lorentz):
    """Cones of one size, with the slack `constant - matrix @ x`."""

    constant: Array  # (cones, 1 + p)
    matrix: Array  # (cones, 1 + p, n)

    @property
    def dim(self) -> int:
        return self.matrix.shape[-1]

    def stacked(self) -> "Cones":
        return self

    def slack(self, x: Array) -> Array:
        return self.constant - self.rate(x)

    def rate(self, v: Array) -> Array:
        return dot(self.matrix, v)

    def gram(self, dtype: Any) -> Array:
        return gram(cast(self.matrix, dtype).reshape(-1, self.dim).T)

    def work(self) -> float:
        return 4.0 * self.matrix.size + 30 * self.constant.size


class SecondOrderCone(Cones):
    """The set `|A x + b| <= c.x + d`, for `A` of shape (p, n).

    >>> cone = SecondOrderCone([[1, 0]], [0], [0, 1], 0)  # |x[0]| <= x[1]
    >>> [float(t) for t in cone.chord([0, 2], [1, 0])]
    [-2.0, 2.0]
    """

    def __init__(
        self,
        A: Float[ArrayLike, "p n"],
        b: Float[ArrayLike, " p"],
        c: Float[ArrayLike, " n"],
        d: Scalar,
    ) -> None:
        A = as_array(A, "A", (None, None))
        if 0 in A.shape:
            raise ValueError(f"A must have at least one row and column, but has shape {A.shape}")
        b, c = as_array(b, "b", (len(A),)), as_array(c, "c", (A.shape[1],))
        d = as_array(d, "d", ())
        xp = namespace(A, b, c, d)
        self._set(
            constant=xp.concatenate([d[None], b])[None],
            matrix=-xp.concatenate([c[None], A])[None],
        )


def _norm(vectors: Array) -> Array:
    """The Euclidean norm over the last axis, with a finite derivative at zero."""
    return jnp.sqrt(jnp.maximum(jnp.sum(vectors**2, -1), jnp.finfo(vectors.dtype).tiny))


def boost(slack: Array, rate: Array) -> Array:
    """`rate` under the automorphism of each cone that takes `slack` to (1, 0, ..., 0)."""
    head, length = slack[:, :1], _norm(slack[:, 1:])[:, None]
    scale = jnp.where(head > length, jnp.sqrt((head - length) * (head + length)), jnp.nan)
    head, tail = head / scale, slack[:, 1:] / scale
    along = head * rate[:, :1] - jnp.sum(tail * rate[:, 1:], 1, keepdims=True)
    across = rate[:, 1:] - tail * (rate[:, :1] + along) / (1 + head)
    return jnp.concatenate([along, across], 1) / scale


def _eigenvalues(slack: Array, rate: Array) -> tuple[Array, Array]:
    """Each cone's pencil has the two eigenvalues `centre +- spread`."""
    boosted = boost(slack, rate)
    return boosted[:, 0], jnp.linalg.norm(boosted[:, 1:], axis=1)
