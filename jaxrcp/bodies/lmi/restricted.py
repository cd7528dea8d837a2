"""An LMI restricted to a subspace, which keeps the structure of its matrices."""

import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.lmi.base import LMI, congruence
from jaxrcp.core import Array, dot, times
from jaxrcp.linalg.dense import orthogonal_factor
from jaxrcp.runtime import in_float64

# A matrix whose restriction is below this share of its size vanishes on the subspace.
_VANISHING = 1e-12


class RestrictedLMI(LMI):
    """`P S(x) P` for a slack `S` and a projector `P`, made constant on the null space of `P`.

    `seen` is zero for the variables that `P` hides, whose matrices would be round-off alone.
    """

    is_structured = True

    source: LMI
    projector: Array
    seen: Array

    @classmethod
    def of(cls, source: LMI, projector: np.ndarray) -> "RestrictedLMI":
        vectors = np.random.default_rng(0).normal(size=(8, *projector.shape[:2], 1))
        whole, part = (
            np.abs([in_float64(type(source).quadratic, source, u[..., 0]) for u in each]).max(0)
            for each in (vectors, projector @ vectors)
        )
        rest = (np.abs(source.constant).max() or 1) * (np.eye(projector.shape[-1]) - projector)
        constant = congruence(projector, source.constant) + rest
        return cls(constant, source, projector, 1.0 * (part > _VANISHING * whole))

    @property
    def dim(self) -> int:
        return self.source.dim

    def rate(self, v: Array) -> Array:
        return congruence(self.projector, self.source.rate(self.seen * v))

    def quadratic(self, u: Array) -> Array:
        return self.seen * self.source.quadratic(dot(self.projector, u[..., None])[..., 0])

    def weighted_gram(self, whitener: Array, rounding: Array | None) -> Array:
        # The source takes a lower triangular whitener: the L of a QL factorisation.
        mirrored = dot(whitener, self.projector)[..., ::-1]
        lower = jnp.triu(dot(orthogonal_factor(mirrored).mT, mirrored))[..., ::-1, ::-1]
        hessian = self.source.weighted_gram(lower, None) * self.seen * self.seen[:, None]
        return times(times(hessian, rounding).T, rounding)

    def work(self) -> float:
        return 3 * self.source.work()

    def hessian_work(self) -> float:
        return self.source.hessian_work() + self.work()
