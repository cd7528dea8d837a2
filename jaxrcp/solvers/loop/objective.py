"""What is minimised: a linear function, or any quasi-convex one."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxrcp.barrier import Barrier, CompactDual, certify, proven
from jaxrcp.bodies import Body, rows
from jaxrcp.bodies.base.functions import Composed
from jaxrcp.core import Array, Pytree, as_array, dot


class Linear(Pytree):
    """`c.x + offset`."""

    c: Array
    offset: Array

    def __call__(self, x: Array) -> Array:
        return dot(x, self.c) + self.offset

    def gradient(self, x: Array) -> Array:
        return self.c

    def below(self, level: Array) -> Body:
        """The set where the objective is at most `level`."""
        return rows(self.c[None], (level - self.offset)[None])

    def pullback(self, origin: Array, matrix: Array) -> "Linear":
        return Linear(dot(self.c, matrix), self(origin))


class Nonlinear(Composed):
    """A quasi-convex function."""

    fn: Partial

    @classmethod
    def of(cls, fn: Callable[[Array], Any], n: int) -> "Nonlinear":
        """The arrays of a `Partial` are inputs, which change without recompiling, if it allows."""
        if isinstance(fn, Partial):
            with contextlib.suppress(TypeError, IndexError):
                if all(hasattr(leaf, "dtype") for leaf in jax.tree.leaves(fn)):
                    jax.eval_shape(lambda fn, x: fn(x), fn, np.zeros(n))
                    return cls(fn)
            fn = functools.partial(fn.func, *fn.args, **fn.keywords)
        return cls(Partial(fn))

    def __call__(self, x: Array) -> Array:
        return self.fn(self.lift(x))

    def gradient(self, x: Array) -> Array:
        return jax.grad(self.__call__)(x)

    def below(self, level: Array) -> Body:
        return _LevelSet(self, level)


Objective = Linear | Nonlinear


def as_objective(c: Any, n: int) -> Objective:
    return Nonlinear.of(c, n) if callable(c) else Linear(as_array(c, "c", (n,)), np.zeros(()))


class _LevelSet(Body):
    """A function's sublevel set. It joins an intersection that is made by `cut`."""

    objective: Nonlinear
    level: Array

    def contains(self, x: Array) -> Array:
        return self.objective(x) <= self.level

    @property
    def capabilities(self) -> frozenset[str]:
        return frozenset()

    def separate(self, x: Array) -> tuple[Array, Array]:
        """The cut through `x`, which suits a quasi-convex function; NaN where it is level."""
        value, gradient = jax.value_and_grad(self.objective)(x)
        is_better = value < self.level
        # Far out in a tail the gradient's squares would underflow.
        return jnp.where(is_better, 0, gradient / jnp.abs(gradient).max()), -1.0 * is_better


def dual_bound(
    objective: Objective, body: Body, x: Array, rounding: Array
) -> tuple[Array, CompactDual]:
    """A proven lower bound, or `-inf`, from a central point `x` and a rough rounding there."""
    if not isinstance(objective, Linear) or "barrier" not in body.capabilities:
        return jnp.full((), -jnp.inf, x.dtype), CompactDual.unset(x)
    barrier = Barrier.at(body, x, rounding)
    found = certify(barrier, dot(objective.c, rounding))
    return proven(objective.c, objective.offset, x, rounding, barrier.root, found)
