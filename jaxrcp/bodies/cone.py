"""Second-order cone constraints."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeGuard

import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.algebra import Cone, SymmetricCone
from jaxrcp.bodies.base.body import Body
from jaxrcp.bodies.base.conic import Conic, Stacked
from jaxrcp.core import Array, ArrayLike, Scalar, as_array, namespace, static

_ROOT_2 = 2**0.5


class SecondOrder(SymmetricCone):
    """Slacks of shape (cones, 1 + p), with `|s[1:]| <= s[0]` in every row.

    The eigenvalues are `(s[0] +- |s[1:]|) / sqrt(2)`. A slack stands for its own whitener.
    """

    def identity(self, like: Array) -> Array:
        return _ROOT_2 * self.interior(like)

    def product(self, a: Array, b: Array) -> Array:
        head = (a * b).sum(-1, keepdims=True)
        tail = a[..., :1] * b[..., 1:] + b[..., :1] * a[..., 1:]
        return namespace(a, b).concatenate([head, tail], -1) / _ROOT_2

    def eigenvalues(self, slack: Array) -> Array:
        xp = namespace(slack)
        length = xp.linalg.norm(slack[:, 1:], axis=1)
        return xp.stack([slack[:, 0] - length, slack[:, 0] + length], 1) / _ROOT_2

    def spectral(self, slack: Array, change: Callable[[Array], Array]) -> Array:
        xp, length = namespace(slack), _length(slack)
        low, high = xp.split(change(self.eigenvalues(slack)), 2, 1)
        axis = slack[:, 1:] / xp.where(length > 0, length, 1)
        return xp.concatenate([high + low, (high - low) * axis], 1) / _ROOT_2

    def interior(self, like: Array) -> Array:
        xp = namespace(like)
        return xp.broadcast_to(xp.eye(1, like.shape[1], dtype=like.dtype), like.shape)

    def depths(self, slack: Array) -> Array:
        return slack[:, :1] - _length(slack)

    def whitener(self, slack: Array) -> Array:
        return slack

    def whiten(self, whitener: Array, slack: Array) -> Array:
        # A Lorentz boost keeps digits near the boundary that the quadratic representation loses.
        xp, head, length = namespace(whitener, slack), whitener[:, :1], _length(whitener)
        scale = xp.where(head > length, xp.sqrt((head - length) * (head + length)), xp.nan)
        head, tail = head / scale, whitener[:, 1:] / scale
        along = head * slack[:, :1] - xp.sum(tail * slack[:, 1:], 1, keepdims=True)
        across = slack[:, 1:] - tail * (slack[:, :1] + along) / (1 + head)
        return _ROOT_2 * (xp.concatenate([along, across], 1) / scale)

    def diagonal(self, slack: np.ndarray) -> np.ndarray:
        return slack[:, :1]  # a slack is the first row of its arrow matrix


class Cones(Stacked):
    """Second-order cones of one size: `constant` is (cones, 1 + p), `matrix` (cones, 1 + p, n)."""

    cone: Cone = static(default=SecondOrder())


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


def _length(slack: Array) -> Array:
    """The norm of each cone's tail, as a column. In JAX its derivative is finite at zero."""
    xp, squares = namespace(slack), (slack[:, 1:] ** 2).sum(1, keepdims=True)
    return xp.sqrt(squares if xp is np else xp.maximum(squares, xp.finfo(slack.dtype).tiny))


def is_second_order(part: Body) -> TypeGuard[Conic]:
    return isinstance(part, Conic) and part.cone == SecondOrder()


def with_cones_batched(parts: list[Body]) -> list[Body]:
    """The same intersection, with stored cones of similar size padded into one part, and first."""
    groups, others = defaultdict(list), []
    for part in parts:
        if isinstance(part, Stacked) and part.cone == SecondOrder():
            groups[(part.constant.shape[1] - 1).bit_length() // 2].append(part)
        else:
            others.append(part)
    return [*map(_padded, groups.values()), *others]


def _padded(group: list[Stacked]) -> Stacked:
    size = max(part.constant.shape[1] for part in group)

    def pad(array: Array) -> np.ndarray:
        return np.pad(array, [(0, 0), (0, size - array.shape[1]), (0, 0)][: array.ndim])

    constant = np.concatenate([pad(part.constant) for part in group])
    return Stacked(constant, np.concatenate([pad(part.matrix) for part in group]), SecondOrder())
