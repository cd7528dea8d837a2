"""LMIs whose matrices are sums of a few outer products."""

import jax.numpy as jnp

from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array, dot, namespace, times


class LowRankLMI(LMI):
    """One block with `F[i] = sum_k weights[i, k] vectors[i, k] vectors[i, k]' + shift[i] I`."""

    is_structured = True

    vectors: Array  # (n, rank, m)
    weights: Array  # (n, rank)
    shift: Array  # (n,)

    @property
    def dim(self) -> int:
        return self.weights.shape[-2]

    @property
    def _factors(self) -> Array:
        return self.vectors.reshape(-1, self.vectors.shape[-1])

    def rate(self, v: Array) -> Array:
        scaled = self._factors * (self.weights * v[:, None]).reshape(-1, 1)
        identity = namespace(self, v).eye(scaled.shape[1], dtype=scaled.dtype)
        return (dot(scaled.T, self._factors) + dot(self.shift, v) * identity)[None]

    def quadratic(self, u: Array) -> Array:
        return jnp.sum(self.weights * dot(self.vectors, u[0]) ** 2, 1) + self.shift * jnp.sum(u**2)

    def weighted_gram(self, whitener: Array, rounding: Array | None) -> Array:
        n, rank = self.weights.shape
        inverse = dot(whitener[0].T, whitener[0])
        whitened = dot(self._factors, whitener[0].T)
        overlaps = (dot(whitened, whitened.T) ** 2).reshape(n, rank, n, rank)
        hessian = jnp.sum(overlaps * self.weights[:, :, None, None] * self.weights, (1, 3))
        # The identity's share: half of its own term goes to each side of the symmetric sum.
        across = jnp.sum(self.weights * jnp.sum(dot(self.vectors, inverse) ** 2, -1), 1)
        mixed = jnp.outer(self.shift, across + self.shift * jnp.sum(inverse**2) / 2)
        return times(times(hessian + mixed + mixed.T, rounding).T, rounding)

    def relaxed(self) -> "LowRankLMI":
        xp = namespace(self)
        vectors = xp.pad(self.vectors, ((0, 1), (0, 0), (0, 0)))
        weights = xp.pad(self.weights, ((0, 1), (0, 0)))
        return LowRankLMI(self.constant, vectors, weights, xp.append(self.shift, -1.0))

    def work(self) -> float:
        return super().work() + 0.5 * self.vectors.size * self.vectors.shape[-1]

    def hessian_work(self) -> float:
        count, m = self._factors.shape
        return 2.0 * count * m * (2 * m + count) + 100 * count**2
