"""Checks that turn what users pass into arrays and keys, or say what is wrong with it."""

import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.core.arrays import is_traced
from jaxrcp.core.limits import require_memory
from jaxrcp.core.typing import Array


def is_sparse(value: Any) -> bool:
    """Whether `value` is a scipy.sparse matrix, without importing that package."""
    return hasattr(value, "tocoo")


def as_array(
    value: Any,
    name: str,
    shape: tuple[int | None, ...],
    infinite: bool = False,
    allow_complex: bool = False,
) -> Array:
    """Copy `value` to a float64 NumPy array of `shape`, where `None` matches any length.

    A vector may come as one column or row, and a number as an array of one entry. A traced value
    keeps its dtype, and only its shape can be checked.
    """
    array: Array
    if is_traced(value):
        array = jnp.asarray(value)
        if jnp.iscomplexobj(array) and not allow_complex:
            raise ValueError(f"{name} must be a rectangular array of real numbers")
        array = array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)
    else:
        array = _to_float64(value, name, allow_complex)
    if len(shape) == 1 and array.ndim == 2 and 1 in array.shape and shape[0] in (None, array.size):
        array = array.reshape(-1)
    elif not shape and array.size == 1:
        array = array.reshape(())
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        lengths = ", ".join("any" if length is None else str(length) for length in shape)
        expected = f"have shape ({lengths}{',' * (len(shape) == 1)})" if shape else "be a number"
        raise ValueError(f"{name} must {expected}, but has shape {array.shape}")
    if isinstance(array, np.ndarray):
        bad = np.isnan(array) if infinite else ~np.isfinite(array)
        if bad.any():
            index = tuple(np.argwhere(bad)[0]) if shape else ()
            kind = "a number" if infinite else "finite"
            raise ValueError(f"{entry(name, index)} is {array[index]}, but must be {kind}")
    return array


def as_start(x0: Any, n: int) -> jax.Array:
    """The `x0` of a pure function, whose dtype is that of the whole run."""
    start = jnp.asarray(x0)
    start = start if jnp.issubdtype(start.dtype, jnp.floating) else start.astype(float)
    if start.shape not in ((n,), (n, 1), (1, n)):
        raise ValueError(f"x0 must have shape ({n},), but has shape {start.shape}")
    # `astype` also clears JAX's weak typing, under which a loop's state would change its dtype.
    return start.reshape(n).astype(jnp.promote_types(start.dtype, jnp.float32))


def _to_float64(value: Any, name: str, allow_complex: bool) -> np.ndarray:
    if is_sparse(value):
        require_memory(8.0 * np.prod(value.shape, dtype=float), f"{name} as a dense array")
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and allow_complex:
            return array.astype(np.complex128) if array.imag.any() else array.real.astype(float)
        if array.dtype.kind not in "cSU" and value is not None:
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    kind = "real or complex" if allow_complex else "real"
    raise ValueError(f"{name} must be a rectangular array of {kind} numbers")


def entry(name: str, index: tuple[int, ...]) -> str:
    """`name[i, j]`, for messages."""
    return f"{name}[{', '.join(str(i) for i in index)}]" if index else name


def as_count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def as_positive(value: Any, name: str) -> Array:
    """A finite number above zero."""
    number = as_array(value, name, ())
    if isinstance(number, np.ndarray) and number <= 0:
        raise ValueError(f"{name} must be positive, not {number}")
    return number


def as_key(key: Any) -> Array:
    """A typed JAX key from a seed, a typed key or a raw one."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        seed = (int(key) + jax.config.values["jax_random_seed_offset"]) % 2**64
        words: Array = np.array([seed >> 32, seed & 0xFFFFFFFF], np.uint32)
        return key_from_words(words)
    if hasattr(key, "dtype"):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return key
        if key.dtype == np.uint32 and key.shape == (2,):
            return key_from_words(key)
        if jax.dtypes.issubdtype(key.dtype, np.integer) and key.shape == ():
            return jax.random.key(key)
    raise ValueError(f"key must be an integer or one JAX key, not {key!r}")


def key_from_words(words: Array) -> jax.Array:
    """The key with these two raw words, the form in which keys are saved and sent to devices."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")
