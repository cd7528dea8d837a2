"""Sets where a convex function is not positive."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float

from jaxrcp.bodies.base.body import Body
from jaxrcp.bodies.base.functions import as_function, explaining
from jaxrcp.bodies.base.line_search import last_inside
from jaxrcp.bodies.oracle import require_interior
from jaxrcp.core import Array, ArrayLike, as_array, as_count, static

# Evaluations of the function and its slope that the two ends of a chord usually take.
_EVALUATIONS = 16


class SublevelSet(Body):
    """The set of `x` in `n` dimensions with `fn(x) <= 0`, for a convex `fn` that JAX can trace.

    `fn` returns a number, or an array of them that must all hold. Chords come from root finding
    to full precision, and normals and cuts from the gradient. Where `fn` is NaN the point is
    outside. The edge of such a domain has no gradient to follow or reflect by, so state it too
    (as a `Box`, say) if the set reaches it, or give an `interior_point` if `fn(0)` is NaN.

    >>> quartic = SublevelSet(lambda x: (x**4).sum() - 16, 2)
    >>> [round(float(t), 12) for t in quartic.chord([1, 0], [1, 0])]
    [-3.0, 1.0]
    """

    fn: Callable[[Array], Array]
    point: Array | None
    size: int = static()

    def __init__(
        self,
        fn: Callable[[Array], Array],
        n: int,
        interior_point: Float[ArrayLike, " n"] | None = None,
    ) -> None:
        fn, n = as_function(fn, "fn"), as_count(n, "n")
        with explaining(f"fn must be traceable by JAX on {n} numbers"):
            answer = jax.eval_shape(lambda: jnp.asarray(fn(jnp.zeros(n))))
        if answer.size == 0 or not jnp.issubdtype(answer.dtype, jnp.floating):
            raise ValueError(
                f"fn must return real numbers, not {answer.dtype} of shape {answer.shape}; "
                "for a test of membership use Oracle"
            )
        if interior_point is not None:
            interior_point = as_array(interior_point, "interior_point", (n,))
        self._set(fn=fn, point=interior_point, size=n)
        if interior_point is not None:
            require_interior(self, interior_point, "fn")

    @property
    def dim(self) -> int:
        return self.size

    def inner_point(self) -> Array | None:
        return self.point

    def functions(self) -> list[Callable[[Array], Any]]:
        return [self.fn]

    def violations(self, x: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            values = jnp.ravel(jnp.asarray(self.fn(jnp.asarray(x)), x.dtype))
        return jnp.where(jnp.isnan(values), jnp.inf, values)

    def contains(self, x: Array) -> Array:
        return jnp.all(self.violations(x) <= 0)

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        (back, forth), _ = jax.vmap(lambda v: self._exit(slack, v))(jnp.stack([rate, -rate]))
        return -back, forth

    def hit(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        t, is_root = self._exit(slack, -rate)
        normal = self.normal(slack - jnp.where(jnp.isfinite(t), t, 0) * rate)
        # At the edge of the domain the move must fail, unless another body states that wall:
        # the edge is put a little further off, so that such a wall is met first.
        further = t * (1 + jnp.finfo(t.dtype).eps ** 0.5)
        return jnp.where(is_root, t, further), jnp.where(is_root, normal, jnp.nan)

    def _exit(self, x: Array, v: Array) -> tuple[Array, Array]:
        scale = (1 + jnp.abs(x).max()) / jnp.abs(v).max()
        # A step below `eps * grain` changes no coordinate.
        grain = jnp.minimum(jnp.min(jnp.where(v == 0, jnp.inf, jnp.abs(x / v))), scale)
        grain = jnp.where(jnp.isfinite(grain), grain, 0)
        return last_inside(lambda t: jnp.max(self.violations(x + t * v)), scale, grain)

    def work(self) -> float:
        return _EVALUATIONS * super().work()
