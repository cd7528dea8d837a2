"""Derivatives of a solution by the problem's data, from the conditions for an optimum.

The value's is that of the Lagrangian `c.x - <z, slack(x)>` with `x` and `z` held still. Those of
`x` and `z` solve the linearised equations of the central path. None depends on how the solver got
there. One that does not exist is NaN, but only for the entries of the data concerned.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.optimum import Optimum, Slacks, adjoint, refine
from jaxrcp.bodies import Body, Intersection, MatrixInequality
from jaxrcp.core import Array, dot, is_traced
from jaxrcp.core.transforms import on_each_shard
from jaxrcp.solvers.loop.result import Result, Stop

Data = tuple[Array, Intersection]

NO_DERIVATIVE = (
    "a solution has derivatives only for a linear objective and a body with a barrier (linear, "
    "cone or matrix inequalities). Restate the problem so, with a variable that bounds a nonlinear "
    "objective, or pass its data through jax.lax.stop_gradient"
)


def with_derivatives(result: Result, c: Array, body: Body, x0: Array) -> Result:
    """The same result, which came from constants, as a function of `c` and of the body's arrays."""
    parts = (p.explicit(x0) if isinstance(p, MatrixInequality) else p for p in body.parts)
    data = c, Intersection._from_fields(members=tuple(parts))
    if not is_traced(data):
        return result
    is_solved = (result.status == Stop.GAP_PROVEN) | (result.status == Stop.GAP_ESTIMATED)
    outputs = result.x, result.value, result.lower_bound, (result.history, result.ray)
    x, value, bound, (history, ray) = _attached(data, outputs, jax.lax.stop_gradient(x0), is_solved)
    return result.replace(x=x, value=value, lower_bound=bound, history=history, ray=ray)


@jax.jit
def _solution_tangents(data: Data, change: Data, optimum: Optimum) -> tuple[Array, Slacks]:
    """From `c + rate'(z) = 0` and `z = mu / slack`."""
    _, body = still = jax.lax.stop_gradient(data)
    dc, dslack, dadjoint, drate = _changes(still, change, optimum.x, optimum.z)
    shift = optimum.whitened(dslack)
    # The optimum moves with its walls, and gives way to a change of the force that presses on them.
    force = dot(dc + dadjoint, optimum.rounding) / optimum.mu
    v = optimum.response(body, shift, 0 * force)[0] - optimum.yielding(body, force)
    dz = optimum.response(body, shift, force)[1]
    flaw = _undefined((dc, drate), ~optimum.is_smooth) + _unclear(
        dslack, optimum, optimum.is_smooth
    )
    # Round-off would swamp a further derivative, by another factor of 1 / mu.
    last = 1 + _no_slope(data)
    return jax.tree.map(lambda d: last * (d + _spread(flaw, d)), (dot(optimum.rounding, v), dz))


@jax.custom_jvp
def _attached(data: Data, outputs: Any, x0: Array, is_solved: Array) -> Any:
    return outputs


@_attached.defjvp
def _attached_tangents(primals: Any, tangents: Any) -> tuple[Any, Any]:
    (data, outputs, x0, is_solved), change = primals, tangents[0]
    with jax.default_matmul_precision("highest"):
        optimum = on_each_shard(refine, *jax.lax.stop_gradient((*data, outputs[0], x0)), is_solved)
        dx, _ = _solution_tangents(data, change, optimum)
        dvalue = _value_tangent(data, change, optimum)
    # The history and the ray are the solver's own doing.
    rest = jax.tree.map(lambda leaf: _spread(_no_slope_tangent(change), leaf), outputs[3])
    return _attached(*primals), (dx, dvalue, dvalue, rest)


@jax.jit
def _value_tangent(data: Data, change: Data, optimum: Optimum) -> Array:
    x, z = _solution(data, optimum)
    dc, dslack, _, drate = _changes(data, change, x, z)
    slope = dot(dc, x) - sum(jnp.sum(a * b) for a, b in zip(z, dslack, strict=True))
    needs_x = optimum.is_flat | ~optimum.is_found
    return slope + _undefined((dc, drate), needs_x) + _unclear(dslack, optimum, optimum.is_found)


@jax.custom_jvp
def _solution(data: Data, optimum: Optimum) -> tuple[Array, Slacks]:
    """`x` and `z`, whose derivatives are the value's second ones."""
    return optimum.x, optimum.z


@_solution.defjvp
def _solution_with_tangents(primals: Any, tangents: Any) -> tuple[Any, Any]:
    return _solution(*primals), _solution_tangents(primals[0], tangents[0], primals[1])


def _changes(data: Data, change: Data, x: Array, z: Slacks) -> tuple[Any, ...]:
    """Of `c`, of the slack at `x`, of `rate'(z)`, and of the rate along some general direction."""
    direction = np.random.default_rng(0).uniform(1, 2, len(x)).astype(x.dtype)

    def terms(c: Array, body: Intersection) -> tuple[Any, ...]:
        return c, body.slack(x), adjoint(body, z, x), body.rate(jnp.asarray(direction))

    return jax.jvp(terms, data, change)[1]


def _unclear(dslack: Slacks, optimum: Optimum, is_known: Array) -> Array:
    """NaN if the slack changes in an entry whose multiplier is not unique, and otherwise zero."""
    pairs = zip(dslack, optimum.is_ambiguous, strict=True)
    return sum(
        (_undefined(d, mask | ~is_known) for d, mask in pairs), jnp.zeros((), optimum.x.dtype)
    )


def _undefined(tangents: Any, mask: Any) -> Any:
    """NaN if a tangent is not zero somewhere in `mask`, and otherwise zero."""
    return sum(_times_nan(leaf, mask).sum() for leaf in jax.tree.leaves(tangents))


def _spread(flaw: Array, like: Array) -> Array:
    """A zero or a NaN in every entry. Cotangents of opposite signs do not cancel in it."""
    return _times_nan(jnp.broadcast_to(flaw.astype(like.dtype), like.shape), True)


def _times_nan(tangent: Array, mask: Any) -> Array:
    """The product with NaN in `mask` and with zero elsewhere, where zero times NaN is zero.

    So what the caller does not vary, or does not use, spoils nothing. Stated as a symmetric solve,
    it is its own transpose.
    """

    def multiply(_: Any, vector: Array) -> Array:
        return jnp.where(mask & (vector != 0), jnp.nan, jnp.zeros_like(vector))

    return jax.lax.custom_linear_solve(lambda vector: vector, tangent, multiply, symmetric=True)


@jax.custom_jvp
def _no_slope(data: Data) -> Array:
    """Zero, with NaN for a derivative."""
    return jnp.zeros_like(data[0][0])


def _no_slope_tangent(change: Data) -> Array:
    leaves = [leaf for leaf in jax.tree.leaves(change) if leaf.dtype != jax.dtypes.float0]
    parts = [(leaf.real, leaf.imag) if jnp.iscomplexobj(leaf) else leaf for leaf in leaves]
    return _undefined(parts, True).astype(change[0].dtype)


_no_slope.defjvp(lambda primals, tangents: (_no_slope(*primals), _no_slope_tangent(*tangents)))
