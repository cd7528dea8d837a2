"""Users' own objects that answer like a body without deriving from `Body`."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.bodies.base.body import Body
from jaxrcp.core.pytree import Array, static


def as_body(body: Any, dim: int | None = None) -> Body:
    """`body` itself, or an adapter for any object with `contains` and, if `dim` is unset, `dim`."""
    if isinstance(body, Body):
        return body
    if not callable(getattr(body, "contains", None)):
        raise ValueError(f"body must be a convex set such as a Polytope, not {type(body).__name__}")
    if (dim := getattr(body, "dim", dim)) is None:
        raise ValueError(f"body needs a dim attribute, which {type(body).__name__} lacks")
    # A closure makes a plain object part of the program. A new one each time means that code
    # compiled for the object is not reused after its attributes have changed.
    is_plain = jax.tree_util.treedef_is_leaf(jax.tree.structure(body))
    holder = jax.tree_util.Partial(lambda: body) if is_plain else jax.tree_util.Partial(_same, body)
    return Foreign(holder, dim)


def _same(body: Any) -> Any:
    return body


class Foreign(Body):
    """Forwards whichever of `contains`, `chord`, `normal` and `separate` an object has."""

    unwrap: Any
    size: int = static()

    @property
    def dim(self) -> int:
        return self.size

    @property
    def capabilities(self) -> frozenset[str]:
        offers = {name for name in ("chord", "normal", "separate") if hasattr(self.unwrap(), name)}
        if "separate" in offers:
            offers.add("normal")
        return frozenset(offers if "chord" in offers else offers - {"normal"})

    def contains(self, x: Array) -> Array:
        return jnp.asarray(self.unwrap().contains(x))

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        if "chord" not in self.capabilities:
            return super().span(slack, rate)
        low, high = self.unwrap().chord(slack, -rate)
        return jnp.asarray(low, slack.dtype), jnp.asarray(high, slack.dtype)

    def normal(self, x: Array) -> Array:
        body = self.unwrap()
        return body.normal(x) if hasattr(body, "normal") else body.separate(x)[0]

    def separate(self, x: Array) -> tuple[Array, Array]:
        return self.unwrap().separate(x)

    def inner_point(self) -> Array | None:
        return getattr(self.unwrap(), "interior_point", None)
