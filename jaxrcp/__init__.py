"""Sample convex bodies and optimise over them with parallel random walks, on JAX.

The names here, in `jaxrcp.problems`, in `jaxrcp.theory` and in the modules of `jaxrcp.interop` are
the public interface. Every other module is private.
"""

import importlib as _importlib
import importlib.util as _util
import typing as _typing

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from jaxrcp.exports import *  # noqa: F403
else:
    # The exports, and JAX with them, are imported on first use. This file runs before any line of
    # the command does, so a Ctrl-C during an import here could not be caught.

    def __getattr__(name: str) -> object:
        if name == "__all__" or (name.isidentifier() and not name.startswith("_")):
            if _util.find_spec(f"jaxrcp.{name}"):
                return _importlib.import_module(f"jaxrcp.{name}")
            exports = _importlib.import_module("jaxrcp.exports")
            if name in (*exports.__all__, "__all__"):
                return globals().setdefault(name, getattr(exports, name))
        raise AttributeError(f"module 'jaxrcp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
