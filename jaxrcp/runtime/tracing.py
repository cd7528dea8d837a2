"""Making JAX trace users' functions again when what they read has changed.

JAX keys its compiled programs by a function's identity, so it would go on using the numbers that
a closure or a global held at first. Here the function's own trace becomes a part of that key.
"""

import contextlib
import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

# JAX makes this a part of every key. Like its other settings, it belongs to a thread.
fingerprint = jax.make_user_context(default_value="")


@contextlib.contextmanager
def read_afresh(n: int, *holders: Any, x64: bool = True) -> Iterator[None]:
    """A context whose programs see the holders' `functions()`, of `n` numbers, as they are now.

    The holders' own arrays are inputs to those programs, so new values of them compile nothing.
    `x64` must be the setting under which the programs are traced.
    """
    holders = tuple(each for each in holders if hasattr(each, "functions") and each.functions())
    if not holders:
        yield
        return
    with jax.enable_x64(x64):
        traced = jax.make_jaxpr(
            lambda holders, x: [f(x) for each in holders for f in each.functions()]
        )
        program = traced(holders, np.zeros(n))
    digest = hashlib.sha256(re.sub("0x[0-9a-f]+", "", str(program)).encode())
    for constant in constants_of(program):
        digest.update(constant.tobytes())
    # JAX converts a NumPy constant once for all the traces that are alive together. While this one
    # is, a float32 trace cannot leave a rounded copy for the float64 checks to pick up.
    with fingerprint(digest.hexdigest()):
        yield


def calls_python(function: Callable[..., Any], *args: Any) -> bool:
    """Whether compiled code for `function(*args)` would call back to the host."""
    return "callback" in str(jax.make_jaxpr(function)(*args))


def constants_of(program: Any) -> Iterator[np.ndarray]:
    """Every array and number that a traced program holds."""
    if isinstance(program, ClosedJaxpr):
        yield from map(_as_numbers, program.consts)
        program = program.jaxpr
    if isinstance(program, Jaxpr):
        for equation in program.eqns:
            yield from (_as_numbers(v.val) for v in equation.invars if isinstance(v, Literal))
            for parameter in jax.tree.leaves(equation.params):
                yield from constants_of(parameter)


def _as_numbers(constant: Any) -> np.ndarray:
    if isinstance(constant, jax.core.Tracer):  # of a transformation around the call
        return np.asarray(id(constant))
    is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant)
