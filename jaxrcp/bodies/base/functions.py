"""Users' functions inside bodies: traced by JAX, or called back on the host."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxrcp.core import Array, Pytree, dot, static


def as_function(function: Any, name: str, host: bool = False) -> Partial:
    """`function` as a pytree. The arguments of a traceable `Partial` change without recompiling."""
    if not callable(function):
        raise ValueError(f"{name} must be a function, not {type(function).__name__}")
    return function if isinstance(function, Partial) and not host else Partial(function)


@contextlib.contextmanager
def explaining(requirement: str) -> Iterator[None]:
    """Turn what tracing an unfit function raises into a `ValueError` that says what is required."""
    try:
        yield
    except (TypeError, IndexError) as error:
        raise ValueError(f"{requirement}: {str(error).splitlines()[0].rstrip('.')}") from error


def on_host(function: Callable[[np.ndarray], Any], x: Array, size: int) -> Array:
    """The `size` numbers of `function(x)`, from plain Python, in the dtype of `x`.

    Under `vmap` the whole batch goes to the host at once. A point that is not finite is answered
    with NaN and costs no call, which is how finished chains are skipped.
    """
    dtype = np.dtype(x.dtype)

    def answer(words: Any) -> np.ndarray:
        points = np.ascontiguousarray(words).view(dtype)
        answers = np.full((*points.shape[:-1], size), np.nan, dtype)
        rows, points = answers.reshape(-1, size), points.reshape(-1, points.shape[-1]).astype(float)
        for row in np.flatnonzero(np.isfinite(points).all(1)):
            rows[row] = function(points[row])
        return answers.view(np.uint32)

    # Numbers travel as raw words: callbacks run on threads that a scoped `enable_x64` does not
    # reach, and JAX would round float64 to float32 there.
    shape = jax.ShapeDtypeStruct((size * dtype.itemsize // 4,), jnp.uint32)
    words = jax.lax.stop_gradient(x).view(jnp.uint32)
    return jax.pure_callback(answer, shape, words, vmap_method="expand_dims").view(dtype)


class Composed(Pytree):
    """A user's traceable function of `origin + matrix @ x`, or of plain `x`."""

    fn: Callable[[Array], Any] = static()
    origin: Array | None = None
    matrix: Array | None = None

    def lift(self, x: Array) -> Array:
        return (
            x if self.origin is None or self.matrix is None else self.origin + dot(self.matrix, x)
        )

    def functions(self) -> list[Callable[[Array], Any]]:
        return [lambda x: self.fn(self.lift(x))]

    def pullback(self, origin: Array, matrix: Array) -> Self:
        matrix = matrix if self.matrix is None else dot(self.matrix, matrix)
        return self.replace(origin=self.lift(origin), matrix=matrix)
