"""What is minimised: a linear function, or any quasi-convex one."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrcp.barrier.certificate import DualPoint, certify, proven
from jaxrcp.barrier.hessian import Barrier
from jaxrcp.bodies import Body, rows
from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array, Pytree, static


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


class Nonlinear(Pytree):
    """`fn(origin + matrix @ x)`, or plain `fn(x)`, for a traceable and quasi-convex `fn`."""

    fn: Callable[[Array], Array] = static()
    origin: Array | None = None
    matrix: Array | None = None

    def __call__(self, x: Array) -> Array:
        return self.fn(x if self.matrix is None else self.origin + dot(self.matrix, x))

    def gradient(self, x: Array) -> Array:
        return jax.grad(self.__call__)(x)

    def below(self, level: Array) -> Body:
        return _LevelSet(self, level)

    def pullback(self, origin: Array, matrix: Array) -> "Nonlinear":
        if self.matrix is None:
            return Nonlinear(self.fn, origin, matrix)
        return Nonlinear(self.fn, self.origin + dot(self.matrix, origin), dot(self.matrix, matrix))


Objective = Linear | Nonlinear


class _LevelSet(Body):
    """Known by membership alone. It joins an intersection that is made by `cut`."""

    objective: Nonlinear
    level: Array

    def contains(self, x: Array) -> Array:
        return self.objective(x) <= self.level


def dual_bound(objective: Objective, body: Body, x: Array, frame: Array) -> tuple[Array, DualPoint]:
    """A proven lower bound, or `-inf`, from a central point `x` and a rough rounding there."""
    if not isinstance(objective, Linear) or "barrier" not in body.capabilities:
        return jnp.full((), -jnp.inf, x.dtype), DualPoint(x, x, jnp.zeros((), x.dtype))
    found = certify(Barrier.at(body, x, frame), dot(objective.c, frame))
    return proven(objective.c, objective.offset, x, frame, found)
