"""Sets known only by a test of membership."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies.base.body import Body
from jaxrcp.bodies.base.functions import as_function, explaining, on_host
from jaxrcp.core import (
    Array,
    ArrayLike,
    Scalar,
    as_array,
    as_positive,
    is_staging,
    is_traced,
    static,
)
from jaxrcp.runtime import in_float64, read_afresh

HOST_ADVICE = " (pass host=True for plain Python)"


class Enclosed(Body):
    """A user's function that is asked only about points of a ball."""

    function: Callable[[Array], Any]
    center: Array
    radius: Array
    host: bool = static()

    @property
    def dim(self) -> int:
        return self.center.shape[-1]

    @property
    def capabilities(self) -> frozenset[str]:
        # `span` gives only the ball's chord, which holds the set's.
        return super().capabilities - {"chord", "normal"}

    def outer_ball(self) -> tuple[Array, Array]:
        return self.center, self.radius

    def functions(self) -> list[Callable[[Array], Any]]:
        return [] if self.host else [self.function]

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        speed = jnp.linalg.norm(rate)
        along = jnp.sum((slack - self.center) * rate) / speed
        beyond = self._beyond(slack)
        half = jnp.sqrt(along**2 - beyond * (beyond + 2 * self.radius))
        low, high = (along - half) / speed, (along + half) / speed
        return jnp.where(speed == 0, -jnp.inf, low), jnp.where(speed == 0, jnp.inf, high)

    def _beyond(self, x: Array) -> Array:
        return jnp.linalg.norm(x - self.center) - self.radius

    def _enclose(self, function: Any, name: str, center: Array, radius: Any, host: Any) -> None:
        if len(center) == 0:
            raise ValueError("the set must have at least one dimension")
        if not isinstance(host, bool):
            raise ValueError(f"host must be True or False, not {host!r}")
        radius = as_positive(radius, "radius").astype(center.dtype)
        self._set(function=as_function(function, name, host), center=center, radius=radius)
        self._set(host=host)


class Oracle(Enclosed):
    """The convex set of points within `radius` of `interior_point` for which `contains` is true.

    `contains` maps a point (n,) to one boolean, and is traceable by JAX. With `host=True` it may
    be any Python function: it then gets one NumPy point a call, only from within the ball, and
    must give the same answer each time. A generous `radius` costs little; one that is too small
    cuts the set. Pass a `jax.tree_util.Partial` to change its arrays without recompiling.

    >>> diamond = Oracle(lambda x: abs(x).sum() <= 1, [0, 0], 10, host=True)
    >>> bool(diamond.contains([0.5, 0.4])), bool(diamond.contains([0.5, 0.6]))
    (True, False)
    """

    def __init__(
        self,
        contains: Callable[[Array], Any],
        interior_point: Float[ArrayLike, " n"],
        radius: Scalar,
        host: bool = False,
    ) -> None:
        center = as_array(interior_point, "interior_point", (None,))
        self._enclose(contains, "contains", center, radius, host)
        require_interior(self, center, "contains", host)

    def inner_point(self) -> Array:
        return self.center

    def contains(self, x: Array) -> Array:
        near = self._beyond(x) <= 0
        if not self.host:
            return near & _one_boolean(jnp.asarray(self.function(x)))
        ask = functools.partial(_ask, self.function)
        return on_host(ask, jnp.where(near, x, jnp.nan), 1)[0] == 1

    def _accepts(self, x: np.ndarray) -> bool:
        return _ask(self.function, x)


def require_interior(body: Any, point: Array, name: str, host: bool = False) -> None:
    """Raise unless `point` and its nearest neighbours along each axis are in the body."""
    if is_traced(body, point) or is_staging():
        return
    eps = np.finfo(float).eps
    nudges = np.diag(4 * eps * np.abs(point) + eps**2)
    points = point + np.concatenate([0 * nudges[:1], nudges, -nudges])
    if host:
        # Called directly, so that a fault in the user's function keeps its own traceback.
        answers = map(body._accepts, points)
    else:
        advice = HOST_ADVICE * isinstance(body, Enclosed)
        with (
            explaining(f"{name} must be traceable by JAX on {len(point)} numbers{advice}"),
            read_afresh(len(point), body),
        ):
            answers = iter(in_float64(_contains_each, body, points))
    if not next(answers):
        raise ValueError(f"interior_point is not in the set, according to {name}")
    if not all(answers):
        raise ValueError("interior_point is on the boundary of the set, but must be inside it")


def _contains_each(body: Body, points: Array) -> Array:
    return jax.lax.map(body.contains, points)


def _ask(contains: Callable[[Array], Any], x: np.ndarray) -> bool:
    answer = contains(x)
    return bool(answer if isinstance(answer, bool | np.bool_) else _one_boolean(np.asarray(answer)))


def _one_boolean(answer: Array) -> Array:
    if answer.size != 1 or answer.dtype != bool:
        raise ValueError(
            f"contains must return one boolean, not {answer.dtype} of shape {answer.shape}"
        )
    return answer.reshape(())
