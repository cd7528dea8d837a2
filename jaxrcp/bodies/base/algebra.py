"""What a cone knows of itself, apart from any constraint. A new cone starts here.

The methods take a slack: an array whose first axis lists cones of one size. The inner product of
two slacks is the sum of the products of their entries.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxrcp.core import Array, namespace


@dataclasses.dataclass(frozen=True)
class Cone:
    """A closed convex cone with an interior and a logarithmically homogeneous barrier.

    A whitener is a root `W` of the barrier's Hessian at a slack `s`. The rest of the barrier
    follows from it: the Hessian is `W'W`, the gradient `-W'W s`, and the degree `|W s|^2`.
    """

    def interior(self, like: Array) -> Array:
        """A direction into the interior, along which phase I loosens a constraint."""
        raise NotImplementedError

    def depths(self, slack: Array) -> Array:
        """(cones, any). The least in a row is the greatest `t` with `slack - t interior` inside."""
        raise NotImplementedError

    def contains(self, slack: np.ndarray, margin: Array | float = 0.0) -> bool:
        """On the host: whether `slack` is inside by more than `margin`, given entry by entry.

        A negative margin is an allowance, and then the boundary counts as inside.
        """
        margin = np.broadcast_to(margin, slack.shape).sum(entry_axes(slack))
        return bool(np.all(self.depths(slack) >= margin[:, None]))

    def dual_contains(self, multiplier: np.ndarray, margin: Array | float = 0.0) -> bool:
        """`contains`, for the dual cone."""
        raise NotImplementedError

    def whitener(self, slack: Array) -> Array:
        """`W` at an interior slack, in whatever form the next two methods take it."""
        raise NotImplementedError

    def whiten(self, whitener: Array, slack: Array) -> Array:
        """`W slack`."""
        raise NotImplementedError

    def as_dual(self, whitener: Array, whitened: Array) -> Array:
        """`W' whitened`. By default `W` is symmetric."""
        return self.whiten(whitener, whitened)

    def symmetrised(self, array: Array) -> Array:
        """The slack nearest to any array of its shape."""
        return array

    def diagonal(self, slack: np.ndarray) -> np.ndarray:
        """(cones, k): the entries that are never negative; none by default.

        If there are any, each cone's entries in order are the first `k` rows of a matrix with this
        diagonal, and the cone is where that matrix is semidefinite.
        """
        return np.zeros((len(slack), 0), slack.dtype)

    def forced_to_zero(self, is_zero: np.ndarray) -> np.ndarray:
        """The entries in the rows of those entries of `diagonal` that are zero."""
        if not (heads := self.diagonal(is_zero)).size:
            return np.zeros_like(is_zero)
        return np.repeat(heads, is_zero.size // heads.size).reshape(is_zero.shape)

    def entry_scales(self, terms: np.ndarray) -> np.ndarray:
        """The size against which an error in each entry counts, for entries with these terms."""
        return np.broadcast_to(terms.sum(entry_axes(terms), keepdims=True), terms.shape)


class SymmetricCone(Cone):
    """The squares of a Euclidean Jordan algebra. Such a cone is its own dual.

    A subclass defines the first four methods, for NumPy and JAX arrays alike. They are scaled so
    that `|slack|^2` is the sum of the squared eigenvalues, and the barrier is `-sum(log(values))`.
    Whitening maps the cone onto itself, and the whitener's own slack to the identity.
    """

    def identity(self, like: Array) -> Array:
        """The slack whose eigenvalues are all 1."""
        raise NotImplementedError

    def product(self, a: Array, b: Array) -> Array:
        """The Jordan product. Either factor may be a stack of slacks."""
        raise NotImplementedError

    def eigenvalues(self, slack: Array) -> Array:
        """(cones, rank), ascending."""
        raise NotImplementedError

    def spectral(self, slack: Array, change: Callable[[Array], Array]) -> Array:
        """The slack with the same Jordan frame and the eigenvalues `change(eigenvalues)`."""
        raise NotImplementedError

    def sandwich(self, a: Array, b: Array) -> Array:
        """The quadratic representation `a b a`. For an idempotent `a`, it projects on its face."""
        return 2 * self.product(a, self.product(a, b)) - self.product(self.product(a, a), b)

    def idempotent(self, slack: Array, threshold: Array | float) -> np.ndarray:
        """On the host: the part of the identity on which the eigenvalues are at most `threshold`.

        It names a face. Of thresholds given entry by entry, each cone takes its greatest.
        """
        greatest = np.broadcast_to(threshold, slack.shape).max(entry_axes(slack))[:, None]
        return np.asarray(self.spectral(np.asarray(slack), lambda each: 1.0 * (each <= greatest)))

    def on_face(self, slack: Array, face: Array) -> np.ndarray:
        """On the host: the slack's projection on a face, made positive on the opposite face."""
        filler = (np.abs(slack).max() or 1) * (self.identity(face) - face)
        return np.asarray(self.sandwich(face, slack) + filler)

    def dual_scales(self, whitener: Array, change: Array) -> Array:
        """A whitened `change` of a multiplier, entry by entry, relative to the multiplier."""
        return namespace(change).abs(change).max(entry_axes(change), keepdims=True) + 0 * change

    def interior(self, like: Array) -> Array:
        return self.identity(like)

    def depths(self, slack: Array) -> Array:
        return self.eigenvalues(slack)

    def dual_contains(self, multiplier: np.ndarray, margin: Array | float = 0.0) -> bool:
        return self.contains(multiplier, margin)

    def whitener(self, slack: Array) -> Array:
        xp = namespace(slack)
        return self.spectral(slack, lambda values: xp.where(values > 0, values, xp.nan) ** -0.5)

    def whiten(self, whitener: Array, slack: Array) -> Array:
        return self.sandwich(whitener, slack)


def entry_axes(slack: Array) -> tuple[int, ...]:
    """The axes that run over the entries of one cone."""
    return tuple(range(1, slack.ndim))
