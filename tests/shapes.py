"""Holds every call that the tests make to the shapes that the package's signatures declare.

jaxtyping's own import hook would refuse the lists and sparse matrices that users may pass, and
would raise its error before ours for bad input. So the check runs after a call has succeeded, on
stand-ins with the arguments' shapes.
"""

import dataclasses
import functools
import inspect
import sys
import typing

import numpy as np
from jaxtyping import AbstractArray, jaxtyped


def _declared(annotation):
    """The array types in an annotation, which may be a union."""
    members = typing.get_args(annotation) or [annotation]
    return tuple(m for m in members if isinstance(m, type) and issubclass(m, AbstractArray))


def _is_worth_checking(function):
    annotations, result = function.__annotations__, function.__annotations__.get("return")
    is_whole = dataclasses.is_dataclass(result) and not function.__name__.startswith("_")
    fields = dataclasses.fields(result) if is_whole else ()
    return any(map(_declared, [*annotations.values(), *(field.type for field in fields)]))


def _shape(value):
    if isinstance(value, list | tuple):
        return (len(value), *(_shape(value[0]) if value else ()))
    return np.shape(value)


def _pairs(name, value, annotation):
    """Each array in `value` that has a declared shape, with its name and that declaration."""
    if typing.get_origin(annotation) is tuple:
        for item, inner in zip(value, typing.get_args(annotation), strict=False):
            yield from _pairs(name, item, inner)
    elif dataclasses.is_dataclass(annotation) and isinstance(value, annotation):
        for field in dataclasses.fields(annotation):
            if _declared(field.type) or dataclasses.is_dataclass(field.type):
                inner = getattr(value, field.name)
                yield from _pairs(f"{name}.{field.name}", inner, field.type)
    elif _declared(annotation) and value is not None and not callable(value):
        shape, types = _shape(value), _declared(annotation)
        is_vector = all(len(each.dims) == 1 for each in types)
        if is_vector and len(shape) == 2 and 1 in shape and not name.startswith("return"):
            shape = (max(shape),)  # users may give a vector as a row or a column
        if shape or float not in typing.get_args(annotation):
            yield name, shape, types


def checked(function):
    """`function`, such that an axis must have one length wherever its name appears."""
    signature, annotations = inspect.signature(function), function.__annotations__

    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        result = function(*args, **kwargs)
        values = {**signature.bind(*args, **kwargs).arguments, "return": result}
        found = [
            pair
            for name, value in values.items()
            if name == "return" or _declared(annotations.get(name))
            for pair in _pairs(name, value, annotations.get(name))
        ]
        with jaxtyped("context"):
            for name, shape, types in found:
                assert isinstance(np.broadcast_to(0.0, shape), types), (
                    f"{function.__qualname__}: {name} has shape {shape}, not "
                    f"({types[0].dim_str.strip()}), in a call with {[pair[:2] for pair in found]}"
                )
        return result

    return wrapper


def install():
    """Replace each function, method and property that declares a shape by its checked form."""
    import jaxrcp.exports

    folder = jaxrcp.__path__[0]

    @functools.cache
    def replacement(thing):
        if isinstance(thing, property):
            getter = replacement(thing.fget)
            return thing if getter is thing.fget else property(getter)
        if isinstance(thing, classmethod):
            method = replacement(thing.__func__)
            return thing if method is thing.__func__ else classmethod(method)
        # Generated constructors are left out: a record is checked when it is returned whole.
        is_ours = inspect.isfunction(thing) and thing.__code__.co_filename.startswith(folder)
        if is_ours and _is_worth_checking(thing):
            return checked(thing)
        return thing

    modules = [module for name, module in sys.modules.items() if name.startswith("jaxrcp")]
    classes = {
        thing
        for module in modules
        for thing in vars(module).values()
        if isinstance(thing, type) and thing.__module__.startswith("jaxrcp")
    }
    for holder in (*modules, *classes):
        for name, thing in list(vars(holder).items()):
            is_candidate = inspect.isfunction(thing) or isinstance(thing, property | classmethod)
            if is_candidate and replacement(thing) is not thing:
                setattr(holder, name, replacement(thing))
