"""LMIs given by a function, such as Lyapunov and Riccati inequalities in a matrix variable."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.functions import Composed, explaining
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.bodies.lmi.hermitian import InRealForm, complex_form, real_form
from jaxrcp.bodies.lmi.symmetric import as_symmetric
from jaxrcp.core import Array, as_count, is_staging, static
from jaxrcp.core.transforms import hoisted
from jaxrcp.runtime import in_float64, read_afresh

# How far from affine, relative to its size, round-off can make a function look.
_AFFINE_TOLERANCE = 1e-9


class MatrixInequality(LMI):
    """The set of `x` in `n` dimensions where the matrix `fn(x)` is negative semidefinite.

    `fn` is affine, traceable by JAX, and returns a symmetric or Hermitian matrix. Chords apply it
    to the direction and normals apply its transpose, so the `n` coefficient matrices are never
    stored. The idea of such an oracle is from Polyak and Shcherbakov (2007); this version is ours.

    >>> from jaxrcp.linalg.packing import smat
    >>> A = np.array([[-1.0, 2.0], [0.0, -1.0]])
    >>> lyapunov = MatrixInequality(lambda x: A @ smat(x) + smat(x) @ A.T + np.eye(2), 3)
    >>> bool(lyapunov.contains([4.0, 0.0, 1.0]))
    True
    """

    fn: Callable[[Array], Array] = static()
    size: int = static()

    def __init__(self, fn: Callable[[Array], Array], n: int) -> None:
        if not callable(fn):
            raise ValueError(f"fn must be a function, not {type(fn).__name__}")
        n = as_count(n, "n")
        with explaining(f"fn must be traceable by JAX on {n} numbers"):
            is_concrete = not (is_staging() or hoisted(lambda: fn(jnp.zeros(n)))[1])
        F0 = _probe(fn, n) if is_concrete else _as_matrix(fn(jnp.zeros(n)))
        if F0.dtype.kind == "c":
            F0, fn = real_form(F0), InRealForm(fn)
        self._set(constant=-F0[None], fn=fn, size=n)

    @property
    def is_hermitian(self) -> bool:
        return isinstance(self.fn, InRealForm)

    def multiplier(self, of_parts: list[np.ndarray]) -> Any:
        Z = super().multiplier(of_parts)
        return complex_form(Z) if self.is_hermitian else Z

    def explicit(self, like: Array) -> LMI:
        """The same set, with the traced arrays that `fn` closes over as its own."""
        call, arrays = hoisted(self.rate, like)
        return ExplicitInequality(self.constant, arrays, call, self.size, self.is_hermitian)

    @property
    def dim(self) -> int:
        return self.size

    def functions(self) -> list[Callable[[Array], Any]]:
        return [self.fn]

    def refreshed(self) -> "MatrixInequality":
        return MatrixInequality(self.fn, self.size)

    def rate(self, v: Array) -> Array:
        # The derivative is the linear part without the cancellation in fn(v) - fn(0).
        with jax.default_matmul_precision("highest"):
            matrix = jax.jvp(self.fn, (jnp.zeros_like(v),), (jnp.asarray(v),))[1]
        return ((matrix + matrix.T) / 2).astype(v.dtype)[None]

    def adjoint(self, matrices: Array) -> Array:
        return jax.vjp(self.rate, jnp.zeros(self.size, matrices.dtype))[1](matrices)[0]

    def relaxed(self) -> "MatrixInequality":
        return self.replace(fn=_loosened(self.fn), size=self.size + 1)


class ExplicitInequality(LMI):
    """An LMI whose rate is `call(arrays, v)`, so that it can be differentiated by those arrays."""

    arrays: list[Array]
    call: Callable[[list[Array], Array], Array] = static()
    size: int = static()
    is_hermitian: bool = static()

    @property
    def dim(self) -> int:
        return self.size

    def rate(self, v: Array) -> Array:
        return self.call(self.arrays, v)

    adjoint = MatrixInequality.adjoint  # type: ignore[assignment]


def _as_matrix(value: Any) -> Array:
    """A complex `fn` stays complex, even where its value happens to be real."""
    matrix = as_symmetric(value, "fn(x)", (None, None), allow_complex=True)
    return matrix + 0j if jnp.iscomplexobj(value) else matrix


@functools.lru_cache(maxsize=16)
def _loosened(fn: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def loosened(point: Array) -> Array:
        matrix = fn(point[:-1])
        return matrix - point[-1] * jnp.eye(len(matrix), dtype=matrix.dtype)

    return loosened


def _probe(fn: Callable[[Array], Any], n: int) -> Array:
    """`fn(0)`, once a few points have shown `fn` to be symmetric and affine."""
    u, v = np.random.default_rng(0).normal(size=(2, n))
    with explaining(f"fn must be traceable by JAX on {n} numbers"), read_afresh(n, Composed(fn)):
        values = [in_float64(fn, point) for point in (np.zeros(n), u, v, -3 * (u + v))]
    F0, *others = (_as_matrix(value) for value in values)
    bend = 3 * (others[0] + others[1]) + others[2] - 7 * F0
    if np.abs(bend).max() > _AFFINE_TOLERANCE * np.abs(others).max():
        raise ValueError("fn must be affine in x; for a convex scalar function use SublevelSet")
    return F0
