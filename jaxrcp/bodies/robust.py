"""LMIs whose matrices are uncertain."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.body import Body, Slack
from jaxrcp.bodies.base.conic import reach
from jaxrcp.bodies.lmi.symmetric import as_symmetric
from jaxrcp.core import Array, ArrayLike, as_array, dot
from jaxrcp.linalg.batched import eigenvalues
from jaxrcp.linalg.pencil import is_positive_definite, pencil_top

# Pencils that the two ends of a chord usually take.
_PENCILS = 5


class RobustSpectrahedron(Body):
    """The `x` with `F0 + sum x[i] F[i] <= 0` however each matrix moves within its radius.

    `F0` is (m, m) and `F` is (n, m, m). `eps` (n + 1,) holds the radii, in the spectral norm, of
    `F0, F[0], ...`. The set is exactly `F(x) + (eps[0] + sum eps[i + 1] |x[i]|) I <= 0`. The idea
    of a robust chord oracle is from Polyak and Shcherbakov (2007); this version is our own.

    >>> body = RobustSpectrahedron([[-1]], [[[1]]], [0.1, 0.5])  # x + |x| / 2 <= 0.9
    >>> [round(float(t), 12) for t in body.chord([-1], [1])]
    [-inf, 1.6]
    """

    F0: Array
    F: Array
    eps: Array

    def __init__(
        self,
        F0: Float[ArrayLike, "m m"],
        F: Float[ArrayLike, "n m m"],
        eps: Float[ArrayLike, " n+1"],
    ) -> None:
        F0 = as_symmetric(F0, "F0", (None, None))
        F = as_symmetric(F, "F", (None, *F0.shape))
        eps = as_array(eps, "eps", (len(F) + 1,))
        if isinstance(eps, np.ndarray) and eps.min() < 0:
            raise ValueError(f"eps[{eps.argmin()}] is {eps.min()}, but must not be negative")
        self._set(F0=F0, F=F, eps=eps)

    @property
    def dim(self) -> int:
        return self.F.shape[-3]

    def slack(self, x: Array) -> Slack:
        return -self.F0 - self.rate(x)[0], x

    def rate(self, v: Array) -> Slack:
        return dot(v, self.F.reshape(self.dim, -1)).reshape(self.F0.shape), -v

    def holds(self, slack: Slack) -> Array:
        return is_positive_definite(self._worst(slack, jnp.sign(slack[1]))[None])[0]

    def violations(self, x: Array) -> Array:
        return -eigenvalues(self._worst(self.slack(x), jnp.sign(x)))

    def span(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        both = jax.tree.map(lambda leaf: jnp.stack([-leaf, leaf]), rate)
        (back, forth), _ = jax.vmap(lambda rate: self.hit(slack, rate))(both)
        return -back, forth

    def hit(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        # Fixing the signs of x gives an ordinary LMI that holds the set, and agrees with it in
        # that orthant. Taking next the signs at its chord's end moves the end in, past at least
        # one change of sign, until the two agree.
        x, v = slack[1], -rate[1]

        def signs_at(t: Array) -> Array:
            there = jnp.where(v == 0, x, x + t * v)
            return jnp.sign(jnp.where(there == 0, v, there))

        def improve(state: tuple) -> tuple:
            t, *_, count = state
            signs = signs_at(t)
            closing = rate[0] + dot(self.eps[1:], signs * v) * self._identity
            speed, vector = pencil_top(self._worst(slack, signs)[None], closing[None])
            return reach(speed[0]), vector[0], signs, count + 1

        def is_open(state: tuple) -> Array:
            t, _, signs, count = state
            has_crossed = jnp.any(signs_at(t) != signs) & ~jnp.isnan(t)
            return (count == 0) | (has_crossed & (count <= self.dim + 1))

        start = jnp.zeros((), x.dtype), jnp.zeros(len(self.F0), x.dtype), x, 0
        with jax.named_scope("root_finding"):
            t, u, signs, _ = jax.lax.while_loop(is_open, improve, start)
        return t, dot(dot(self.F, u), u) + self.eps[1:] * signs * dot(u, u)

    def _worst(self, slack: Slack, signs: Array) -> Array:
        """The slack under the perturbation that is worst for points of these signs."""
        matrix, x = slack
        return matrix - (self.eps[0] + dot(self.eps[1:], signs * x)) * self._identity

    @property
    def _identity(self) -> Array:
        return jnp.eye(len(self.F0), dtype=self.F0.dtype)

    def work(self) -> float:
        m = len(self.F0)
        return 4.0 * self.F.size + _PENCILS * (2.0 * m**3 + 200 * m**2)
