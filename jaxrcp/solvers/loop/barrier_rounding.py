"""Rounding by the barrier's Hessian, for the methods that then walk the rounded body."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.barrier import Barrier
from jaxrcp.bodies import Body
from jaxrcp.bodies.lmi.base import is_structured
from jaxrcp.core import Array, cast
from jaxrcp.solvers.loop.artificial_bound import TangentBound
from jaxrcp.solvers.loop.task import Task


def kept_rounding(task: Task) -> Array | None:
    """`None` for sparse and low-rank matrices, which a rounding would fill in.

    A device without float64 can only walk a body that is rounded, and so it always gets one.
    """
    return None if is_structured(task.body) and task.layout.has_float64 else task.rounding


@functools.partial(jax.jit, static_argnames="dtype")
def rounded_at(
    task: Task, x: Array, rounding: Array | None, artificial_bound: TangentBound, dtype: Any
) -> tuple[Barrier, TangentBound]:
    """The barrier at the walks' centre `x`, and the artificial bound, moved out if it binds."""
    barrier = Barrier.at(task.body, x, rounding, dtype)
    most_free = jnp.maximum(len(x), barrier.degree)
    return barrier, artificial_bound.placed(barrier.gradient, barrier.degree, most_free)


def body_to_walk(task: Task, barrier: Barrier, dtype: Any) -> Body:
    """The barrier's body, for vectors of `dtype` on the task's devices."""
    return barrier.body.coarsen(dtype) if task.layout.has_float64 else cast(barrier.body, dtype)
