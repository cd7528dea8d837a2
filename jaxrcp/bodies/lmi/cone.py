"""The cone of positive semidefinite matrices."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from jaxrcp.bodies.base.algebra import SymmetricCone
from jaxrcp.core import Array, dot, namespace
from jaxrcp.linalg.batched import eigenvalues, inverse_root


class Semidefinite(SymmetricCone):
    """Slacks of shape (blocks, m, m). The whitener is the inverse of the Cholesky factor."""

    def identity(self, like: Array) -> Array:
        xp = namespace(like)
        return xp.broadcast_to(xp.eye(like.shape[-1], dtype=like.dtype), like.shape)

    def product(self, a: Array, b: Array) -> Array:
        return self.symmetrised(dot(a, b))

    def eigenvalues(self, slack: Array) -> Array:
        return eigenvalues(slack)

    def spectral(self, slack: Array, change: Callable[[Array], Array]) -> Array:
        values, vectors = np.linalg.eigh(slack)  # only presolve asks, on the host
        return (vectors * change(values)[:, None]) @ vectors.mT

    def sandwich(self, a: Array, b: Array) -> Array:
        return dot(dot(a, b), a)

    def contains(self, slack: np.ndarray, margin: Array | float = 0.0) -> bool:
        rest = slack - np.eye(slack.shape[-1]) * (margin - np.finfo(float).tiny ** 0.5)
        if rest.dtype != np.float64:  # extended precision, which LAPACK lacks
            while rest.size and np.all((pivot := rest[..., :1, :1]) > 0):
                rest = rest[..., 1:, 1:] - rest[..., 1:, :1] * rest[..., :1, 1:] / pivot
            return not rest.size
        try:
            return bool(np.isfinite(np.linalg.cholesky(rest)).all())
        except np.linalg.LinAlgError:
            return False

    def whitener(self, slack: Array) -> Array:
        if namespace(slack) is not np:
            return inverse_root(slack)
        factors = np.linalg.cholesky(slack.astype(float))
        inverses = [scipy.linalg.lapack.dtrtri(factor, lower=1)[0] for factor in factors]
        return np.array(inverses, slack.dtype)

    def whiten(self, whitener: Array, slack: Array) -> Array:
        return dot(dot(whitener, slack), whitener.mT)

    def as_dual(self, whitener: Array, whitened: Array) -> Array:
        return self.whiten(whitener.mT, whitened)

    def symmetrised(self, array: Array) -> Array:
        return (array + array.mT) / 2

    def diagonal(self, slack: np.ndarray) -> np.ndarray:
        return np.diagonal(slack, axis1=1, axis2=2)

    def entry_scales(self, terms: np.ndarray) -> np.ndarray:
        # Scaling each row and column by its diagonal's terms takes out their units.
        roots = np.sqrt(self.diagonal(terms))
        return roots[:, :, None] * roots[:, None]

    def dual_scales(self, whitener: Array, change: Array) -> Array:
        norms = namespace(whitener).linalg.norm(whitener, axis=1, keepdims=True)
        return self.as_dual(whitener / norms, change)
