"""Sets known by a separation oracle."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.functions import explaining, on_host
from jaxrcp.bodies.oracle import HOST_ADVICE, Enclosed, require_interior
from jaxrcp.core import Array, ArrayLike, Scalar, as_array, is_staging, is_traced


class SeparationOracle(Enclosed):
    """The convex set of points within `radius` of `center` that `separate` does not cut off.

    For a point `x` (n,) outside the set, `separate(x)` returns a vector `a` such that every `y` of
    the set has `a.y <= a.x`; inside, it returns zeros. It may instead always return a pair
    `(a, excess)` with `a.(y - x) <= -excess`, where `excess` is positive just for points outside:
    the gradient and value of a convex function are such a pair. With `host=True` it may be any
    Python function of a NumPy point, and may return `None` inside.

    `center` need not be in the set. Without an `interior_point`, one is sought by the method of
    Bertsimas and Vempala (2004).

    >>> def separate(x):
    ...     return np.sign(x) if abs(x).sum() > 1 else None
    >>> diamond = SeparationOracle(separate, [3, 3], 10, host=True)
    >>> diamond.separate([2, -1])[0].tolist()
    [1.0, -1.0]
    """

    point: Array | None

    def __init__(
        self,
        separate: Callable[[Array], Any],
        center: Float[ArrayLike, " n"],
        radius: Scalar,
        interior_point: Float[ArrayLike, " n"] | None = None,
        host: bool = False,
    ) -> None:
        center = as_array(center, "center", (None,))
        self._enclose(separate, "separate", center, radius, host)
        if interior_point is not None:
            interior_point = as_array(interior_point, "interior_point", center.shape)
        self._set(point=interior_point)
        if not host:
            requirement = f"separate must be traceable by JAX on {self.dim} numbers{HOST_ADVICE}"
            with explaining(requirement):
                jax.eval_shape(self._answer, jax.ShapeDtypeStruct(center.shape, jnp.float32))
        elif not (is_traced(self) or is_staging()):
            self._answer(center.copy())  # a fault in it then keeps its own traceback
        if interior_point is not None:
            require_interior(self, interior_point, "separate", host)

    def inner_point(self) -> Array | None:
        return self.point

    def contains(self, x: Array) -> Array:
        return self._query(x)[2]

    def separate(self, x: Array) -> tuple[Array, Array]:
        return self._query(x)[:2]

    def _query(self, x: Array) -> tuple[Array, Array, Array]:
        beyond = self._beyond(x)
        near = beyond <= 0
        if self.host:
            answer = on_host(self._answer, jnp.where(near, x, jnp.nan), self.dim + 2)
        else:
            answer = self._answer(x).astype(x.dtype)
        outward = (x - self.center) / (self.radius + beyond)
        a, excess = jnp.where(near, answer[:-2], outward), jnp.where(near, answer[-2], beyond)
        return a, excess, near & (answer[-1] == 1)

    def _answer(self, x: Array) -> Array:
        """The user's answer in one form: the cut, its excess, and 1 if `x` is inside."""
        xp: Any = np if self.host else jnp
        answer = self.function(x)
        answer = np.zeros(self.dim) if answer is None and self.host else answer
        is_pair = isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == 1
        a = xp.asarray(answer[0] if is_pair else answer)
        if a.shape != (self.dim,) or (is_pair and np.ndim(answer[1])):
            raise ValueError(
                f"separate must return a vector of shape ({self.dim},), or one and a number"
            )
        inside = answer[1] <= 0 if is_pair else (a == 0).all()
        # The cut `0 <= 1` holds everywhere, and yields to any real one in an intersection.
        excess = answer[1] if is_pair else -1.0 * inside
        return xp.concatenate([a, xp.asarray([excess, inside])])

    def _accepts(self, x: np.ndarray) -> bool:
        return bool(np.linalg.norm(x - self.center) <= self.radius and self._answer(x)[-1])
