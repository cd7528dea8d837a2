"""Frozen records that JAX can trace."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax
import numpy as np

from jaxrcp.core.typing import Array


def static(**kwargs: Any) -> Any:
    """Declare a field that is part of the compiled program, not an input to it."""
    return dataclasses.field(metadata={"static": True}, **kwargs)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Pytree:
    """Base class that makes each subclass a frozen dataclass and a pytree.

    A subclass may define `__init__` or `__post_init__` to check its input. JAX rebuilds trees
    around tracers and placeholders, so rebuilding and `replace` bypass both.
    """

    def __init_subclass__(cls) -> None:
        # A subclass that adds no field keeps the constructor it inherits.
        needs_init = bool(cls.__annotations__) and "__init__" not in cls.__dict__
        dataclasses.dataclass(cls, frozen=True, eq=False, init=needs_init)  # type: ignore[call-overload]
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = tuple(f.name for f in fields if f.metadata.get("static"))
        traced = tuple(f.name for f in fields if not f.metadata.get("static"))

        def flatten(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
            return [_stored(tree, k) for k in traced], tuple(getattr(tree, k) for k in fixed)

        def unflatten(settings: tuple[Any, ...], leaves: Any) -> Any:
            return cls._from_fields(**dict(zip(fixed + traced, (*settings, *leaves), strict=True)))

        def flatten_with_names(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
            leaves, settings = flatten(tree)
            return list(zip(map(jax.tree_util.GetAttrKey, traced), leaves, strict=True)), settings

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_names, unflatten, flatten)

    @classmethod
    def _from_fields(cls, **fields: Any) -> Self:
        tree = object.__new__(cls)
        tree._set(**fields)
        return tree

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        fields = {f.name: _stored(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]
        if unknown := changes.keys() - fields.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)!r}")
        return self._from_fields(**{**fields, **changes})


def _stored(tree: Any, name: str) -> Any:
    """A field as it is kept, which may be more compact than what reading it gives."""
    fields = tree.__dict__
    return fields[name] if name in fields else getattr(tree, name)


def cast(tree: Any, dtype: Any) -> Any:
    """Convert the floating-point arrays of a tree, and leave its other leaves alone."""

    def convert(leaf: Any) -> Any:
        is_float = hasattr(leaf, "dtype") and jax.dtypes.issubdtype(leaf.dtype, np.floating)
        is_done = isinstance(leaf, np.ndarray) and leaf.dtype == dtype  # NumPy would copy it
        return leaf.astype(dtype) if is_float and not is_done else leaf

    return jax.tree.map(convert, tree)


def select(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`where` over two trees of the same structure."""
    return jax.tree.map(lambda a, b: jax.numpy.where(condition, a, b), if_true, if_false)
