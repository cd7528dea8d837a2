"""What the pure functions need in order to compose with `vmap`, `shard_map` and `grad`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.sharding import PartitionSpec

from jaxrcp.core.arrays import is_traced
from jaxrcp.core.typing import Array


def hoisted(function: Callable[..., Any], *args: Any) -> tuple[Callable[..., Any], list[Array]]:
    """`function(*args)` as `call(arrays, *args)`, and the traced `arrays` that it closes over.

    A custom derivative or batching rule sees only its arguments, and users' functions may close
    over anything. Unlike `jax.closure_convert`, this takes in keys and integers too.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    jaxpr, structure = program.jaxpr, jax.tree.structure(shapes)
    fixed = [None if is_traced(constant) else constant for constant in program.consts]

    def call(arrays: list[Array], *args: Any) -> Any:
        rest = iter(arrays)
        constants = [next(rest) if constant is None else constant for constant in fixed]
        results = jaxpr_as_fun(ClosedJaxpr(jaxpr, constants))(*jax.tree.leaves(args))
        return jax.tree.unflatten(structure, results)

    return call, [constant for constant in program.consts if is_traced(constant)]


def on_each_shard(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, which must not communicate. The results vary wherever an input does.

    `shard_map` wants the state of each loop declared as varying or not before the loop runs. An
    inner `shard_map` over no axes lifts that demand.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return function(*args)

    def unmarked(*args: Any) -> Any:
        return function(*jax.tree.map(_unmarked, args))

    spec = PartitionSpec()
    inner = jax.shard_map(
        unmarked, in_specs=spec, out_specs=spec, axis_names=set(), check_vma=False
    )
    call, arrays = hoisted(lambda: inner(*args))
    axes = frozenset().union(*map(_varying_axes, arrays))
    return jax.tree.map(
        lambda leaf: jax.lax.pcast(leaf, tuple(axes - _varying_axes(leaf)), to="varying"),
        call(arrays),
    )


def _unmarked(leaf: Any) -> jax.Array:
    """Any operation drops an array's mark as varying. This one compiles to nothing."""
    if jax.dtypes.issubdtype(jax.typeof(leaf).dtype, jax.dtypes.prng_key):
        words = _unmarked(jax.random.key_data(leaf))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
    return jax.lax.select(True, leaf, leaf)


def _varying_axes(array: Array) -> frozenset[Any]:
    kind = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def without_derivative(arrays: Any, reason: str) -> Any:
    """The same arrays; an attempt to differentiate through them raises `ValueError(reason)`."""

    def refuse(*_: Any) -> Any:
        raise ValueError(reason)

    identity = jax.custom_jvp(lambda arrays: arrays)
    identity.defjvp(refuse)
    return identity(arrays)


@jax.custom_batching.custom_vmap
def in_any_member(flag: Array) -> Array:
    """Whether `flag` holds anywhere, in all the members of a `vmap` too.

    A loop on this condition has one length for the batch, and so need not copy its whole state at
    each iteration to preserve the members that have finished.
    """
    return jnp.any(flag)


@in_any_member.def_vmap
def _in_any_of_batch(_: int, __: Any, flag: Any) -> tuple[Array, bool]:
    return in_any_member(flag), False
