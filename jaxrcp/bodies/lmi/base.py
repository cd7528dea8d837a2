"""The geometry shared by all linear matrix inequalities."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.body import Body
from jaxrcp.bodies.base.conic import Conic
from jaxrcp.bodies.base.image import AffineImage
from jaxrcp.bodies.polytope import reach
from jaxrcp.core import Array, dot
from jaxrcp.linalg.dense import eigenvalues, inverse_root
from jaxrcp.linalg.pencil import is_positive_definite, pencil_range, pencil_top, pencil_top_estimate
from jaxrcp.runtime import in_float64, map_in_chunks


class LMI(Conic):
    """Blocks of one size whose slacks `constant - rate(x)` are positive definite.

    A subclass stores the linear map `rate`, from (n,) to (blocks, m, m).
    """

    constant: Array

    def slack(self, x: Array) -> Array:
        return self.constant - self.rate(x)

    def adjoint(self, matrices: Array) -> Array:
        """The transpose of `rate`, for symmetric matrices."""
        return jax.linear_transpose(self.rate, jnp.zeros(self.dim, matrices.dtype))(matrices)[0]

    def quadratic(self, u: Array) -> Array:
        """`adjoint(u u')`, for one vector a block."""
        return self.adjoint(u[:, :, None] * u[:, None, :])

    def holds(self, slack: Array) -> Array:
        return jnp.all(is_positive_definite(slack))

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        low, high = pencil_range(slack, rate)
        return -reach(_greatest(-low)), reach(_greatest(high))

    def hit(self, slack: Array, rate: Array, rough: bool = False) -> tuple[Array, Array]:
        speeds, vectors = (pencil_top_estimate if rough else pencil_top)(slack, rate)
        if len(speeds) > 1:
            is_first = jnp.arange(len(speeds)) == jnp.argmax(speeds)
            vectors = jnp.where(is_first[:, None], vectors, 0)
        return reach(_greatest(speeds)), self.quadratic(vectors)

    def violations(self, x: Array) -> Array:
        return -eigenvalues(self.slack(x)).ravel()

    def localize(self, x: Array, rounding: Array) -> Body:
        slack = self.slack(x)
        return Whitened(self.replace(constant=slack), inverse_root(slack), rounding)

    def speeds(self, rate: Array) -> Array:
        return eigenvalues(rate).ravel()

    def in_cone(self, slack: Array, margin: np.ndarray) -> bool:
        try:
            diagonal = np.eye(slack.shape[-1]) * (margin - np.finfo(float).tiny ** 0.5)
            return bool(np.isfinite(np.linalg.cholesky(slack - diagonal)).all())
        except np.linalg.LinAlgError:
            return False

    def functionals(self) -> np.ndarray:
        # Twice as many random quadratic forms as variables have the rank of all the entries.
        vectors = np.random.default_rng(0).normal(size=(2 * self.dim + 8, *self.constant.shape[:2]))
        return in_float64(_quadratics, self, vectors)

    def weighted_gram(self, whitener: Array, rounding: Array) -> Array:
        """The Hessian after `rounding`, where the slack's inverse is `whitener' whitener`."""
        return dot(self.weighted_columns(whitener, rounding.T), rounding)

    def weighted_columns(self, whitener: Array, directions: Array) -> Array:
        """The barrier's Hessian times each row of `directions`, a few matrices at a time."""

        def column(v: Array) -> Array:
            return self.adjoint(congruence(whitener.mT, congruence(whitener, self.rate(v))))

        return map_in_chunks(column, whitener.size, directions)

    def gram(self, dtype: Any) -> Array:
        identity = jnp.eye(self.dim, dtype=self.constant.dtype)
        return self.weighted_gram(identity_like(self.constant), identity).astype(dtype)

    def work(self) -> float:
        blocks, m, _ = self.constant.shape
        # Small blocks run far below the processor's peak, hence the square term.
        return blocks * (2.0 * m**3 + 200 * m**2)


class Whitened(LMI):
    """A localized LMI that applies its rounding and whitener on the fly, and so stays sparse."""

    source: LMI
    whitener: Array
    rounding: Array

    def __init__(self, source: LMI, whitener: Array, rounding: Array) -> None:
        constant = identity_like(source.constant)
        self._set(constant=constant, source=source, whitener=whitener, rounding=rounding)

    @property
    def dim(self) -> int:
        return self.rounding.shape[-1]

    def rate(self, v: Array) -> Array:
        return congruence(self.whitener, self.source.rate(dot(self.rounding, v)))

    def gram(self, dtype: Any) -> Array:
        return self.source.weighted_gram(self.whitener, self.rounding).astype(dtype)

    def coarsen(self, dtype: Any) -> Body:
        # Whitening at every step would cost more than walking the source in full precision.
        origin = jnp.zeros_like(self.rounding[:, 0])
        return AffineImage(self.source, origin, self.rounding, jnp.zeros((), dtype))


def congruence(factor: Array, matrices: Array) -> Array:
    return dot(dot(factor, matrices), factor.mT)


def identity_like(blocks: Array) -> Array:
    return jnp.broadcast_to(jnp.eye(blocks.shape[-1], dtype=blocks.dtype), blocks.shape)


def _greatest(values: Array) -> Array:
    """The maximum, or NaN if any value is: a vectorised `max` may drop it."""
    if len(values) == 1:
        return values[0]
    return jnp.where(jnp.isnan(values).any(), jnp.nan, values.max())


def _quadratics(part: LMI, vectors: Array) -> Array:
    return map_in_chunks(part.quadratic, part.constant.size, vectors)
