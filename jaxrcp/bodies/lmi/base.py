"""The geometry shared by all linear matrix inequalities."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.body import Body, Walls
from jaxrcp.bodies.base.conic import STILL, Conic, reach
from jaxrcp.bodies.base.image import AffineImage
from jaxrcp.bodies.lmi.cone import Semidefinite
from jaxrcp.core import Array, dot, lifted, times
from jaxrcp.linalg.batched import inverse_root, orthogonal_factor, triangular_gram
from jaxrcp.linalg.lanczos import quadrature, rough_top
from jaxrcp.linalg.pencil import is_positive_definite, pencil_range, pencil_top
from jaxrcp.runtime import in_float64, map_in_chunks

# For larger blocks, a line search estimates the spectrum by Lanczos's method.
_LARGEST_EXACT = 192


class LMI(Conic):
    """Blocks of one size whose slacks `constant - rate(x)` are positive definite.

    A subclass stores the linear map `rate`, from (n,) to (blocks, m, m).
    """

    cone = Semidefinite()
    takes_longdouble = False
    # Whether the Hessian is formed in the body's own coordinates, so that no rounding makes it
    # more accurate.
    is_structured: ClassVar[bool] = False

    constant: Array

    @property
    def block_size(self) -> int:
        return self.constant.shape[-1]

    def slack(self, x: Array) -> Array:
        return self.constant - self.rate(x)

    def quadratic(self, u: Array) -> Array:
        """`adjoint(u u')`, for one vector a block."""
        return self.adjoint(u[:, :, None] * u[:, None, :])

    def adjoint_of_inverse(self, whitener: Array) -> Array:
        """`adjoint(whitener' whitener)`: the barrier's gradient, if that is the slack's inverse."""
        return self.adjoint(triangular_gram(whitener))

    def holds(self, slack: Array) -> Array:
        return jnp.all(is_positive_definite(slack))

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        low, high = pencil_range(slack, rate)
        return -reach(_greatest(-low)), reach(_greatest(high))

    def hit(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        speeds, vectors = pencil_top(slack, rate)
        if len(speeds) > 1:
            is_first = jnp.arange(len(speeds)) == jnp.argmax(speeds)
            vectors = jnp.where(is_first[:, None], vectors, 0)
        return reach(_greatest(speeds)), self.quadratic(vectors)

    def walls(self, slack: Array) -> Walls:
        whitener = inverse_root(slack)
        gradient = self.adjoint_of_inverse(whitener)
        return gradient, lambda rate: jax.vmap(rough_top)(whitener, rate).max()

    def pullback(self, origin: Array, matrix: Array) -> Body | None:
        return None

    def relaxed(self) -> "LMI | None":
        return None

    def localize(self, x: Array, rounding: Array | None) -> Body:
        slack = self.slack(x)
        return Whitened(self.replace(constant=slack), inverse_root(slack), rounding)

    def with_constant(self, constant: Array) -> "LMI":
        return self.replace(constant=constant)

    def survives_round_off(self, x: np.ndarray) -> bool:
        # The error of an eigenvalue solver goes with the norm, unlike that of Cholesky's method.
        values = np.linalg.eigvalsh(np.asarray(self.slack(x)))
        return bool(values[:, 0].min() > 4 * np.finfo(float).eps * values.max())

    def adjoint_factors(self, multiplier: np.ndarray) -> tuple[Array, Any] | None:
        return None

    def restricted(self, face: Array) -> "LMI":
        vectors = np.random.default_rng(0).normal(size=(8, *face.shape[:2], 1))
        whole, part = (
            np.abs(in_float64(_quadratics, self, u[..., 0])).max(0)
            for u in (vectors, face @ vectors)
        )
        constant = self.cone.on_face(np.asarray(self.constant), face)
        return Restricted(constant, self, face, 1.0 * (part > STILL * whole))

    def functionals(self) -> np.ndarray:
        # Twice as many random quadratic forms as variables have the rank of all the entries.
        vectors = np.random.default_rng(0).normal(size=(2 * self.dim + 8, *self.constant.shape[:2]))
        return in_float64(_quadratics, self, vectors)

    def entries(self, chosen: Array) -> np.ndarray:
        rows = np.zeros((chosen.sum(), self.dim))
        for functional, (block, row, column) in zip(rows, np.argwhere(chosen), strict=True):
            selector = np.zeros(self.constant.shape)
            selector[block, row, column] += 0.5
            selector[block, column, row] += 0.5
            functional[:] = self.adjoint(selector)
        return rows

    def weighted_gram(self, whitener: Array, rounding: Array | None) -> Array:
        """The Hessian after `rounding`, where the slack's inverse is `whitener' whitener`."""
        axes = jnp.eye(self.dim, dtype=whitener.dtype) if rounding is None else rounding.T
        return times(self.weighted_columns(whitener, axes), rounding)

    def weighted_columns(self, whitener: Array, directions: Array) -> Array:
        """The barrier's Hessian times each row of `directions`, a few matrices at a time."""

        def column(v: Array) -> Array:
            whitened = self.cone.whiten(whitener, self.rate(v))
            return self.adjoint(self.cone.as_dual(whitener, whitened))

        return map_in_chunks(column, whitener.size, directions)

    def hessian_work(self) -> float:
        blocks, m, _ = self.constant.shape
        return 8.0 * self.dim * blocks * m**3

    def work(self) -> float:
        blocks, m, _ = self.constant.shape
        # Small blocks run far below the processor's peak, hence the square term.
        return blocks * (2.0 * m**3 + 200 * m**2)


class Whitened(LMI):
    """A localized LMI that applies its rounding and whitener on the fly, and so stays sparse."""

    source: LMI
    whitener: Array
    rounding: Array | None

    def __init__(self, source: LMI, whitener: Array, rounding: Array | None) -> None:
        constant = self.cone.identity(whitener)
        self._set(constant=constant, source=source, whitener=whitener, rounding=rounding)

    @property
    def dim(self) -> int:
        return self.source.dim if self.rounding is None else self.rounding.shape[-1]

    def rate(self, v: Array) -> Array:
        return self.cone.whiten(self.whitener, self.source.rate(lifted(self.rounding, v)))

    def barrier_gradient(self, like: Array) -> Array:
        return times(self.source.adjoint_of_inverse(self.whitener), self.rounding)

    def speeds(self, v: Array) -> tuple[Array, Array]:
        if self.constant.shape[-1] <= _LARGEST_EXACT:
            return super().speeds(v)
        rate = self.source.rate(lifted(self.rounding, v))
        nodes, weights = jax.vmap(quadrature)(self.whitener, rate)
        return nodes.ravel(), weights.ravel()

    def gram(self, dtype: Any) -> Array:
        return self.source.weighted_gram(self.whitener, self.rounding).astype(dtype)

    def coarsen(self, dtype: Any) -> Body:
        # Whitening at every step would cost more than walking the source in full precision.
        if self.rounding is None:
            return self.source
        origin = jnp.zeros_like(self.rounding[:, 0])
        return AffineImage(self.source, origin, self.rounding, jnp.zeros((), dtype))


class Restricted(LMI):
    """`P S(x) P` for a slack `S` and a projector `P`, made constant on the null space of `P`.

    `seen` is zero for the variables that `P` hides, whose matrices would be round-off alone.
    """

    source: LMI
    projector: Array
    seen: Array

    @property
    def dim(self) -> int:
        return self.source.dim

    @property
    def is_structured(self) -> bool:  # type: ignore[override]
        return self.source.is_structured

    def rate(self, v: Array) -> Array:
        return self.cone.sandwich(self.projector, self.source.rate(self.seen * v))

    def quadratic(self, u: Array) -> Array:
        return self.seen * self.source.quadratic(dot(self.projector, u[..., None])[..., 0])

    def weighted_gram(self, whitener: Array, rounding: Array | None) -> Array:
        # The source takes a lower triangular whitener: the L of a QL factorisation.
        mirrored = dot(whitener, self.projector)[..., ::-1]
        lower = jnp.triu(dot(orthogonal_factor(mirrored).mT, mirrored))[..., ::-1, ::-1]
        if rounding is not None:
            return self.source.weighted_gram(lower, self.seen[:, None] * rounding)
        return self.source.weighted_gram(lower, None) * self.seen * self.seen[:, None]

    def work(self) -> float:
        return 3 * self.source.work()

    def hessian_work(self) -> float:
        return self.source.hessian_work() + self.work()


def _greatest(values: Array) -> Array:
    """The maximum, or NaN if any value is: a vectorised `max` may drop it."""
    if len(values) == 1:
        return values[0]
    return jnp.where(jnp.isnan(values).any(), jnp.nan, values.max())


def _quadratics(part: LMI, vectors: Array) -> Array:
    return map_in_chunks(part.quadratic, part.constant.size, vectors)


def is_structured(body: Body) -> bool:
    """Whether a part forms its Hessian unrounded, so that no rounding makes it more accurate."""
    parts = [part.body if isinstance(part, AffineImage) else part for part in body.parts]
    return any(
        isinstance(inner, LMI) and inner.is_structured for part in parts for inner in part.parts
    )
