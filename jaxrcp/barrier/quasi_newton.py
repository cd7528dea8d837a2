"""Limited-memory BFGS updates, which keep one factored Hessian useful over many steps.

Beside a curved wall the barrier's Hessian turns quickly, but in only a few directions. The changes
of the gradient reveal those. Nocedal, "Updating quasi-Newton matrices with limited storage", 1980.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrcp.core import Array, Pytree, dot

# Pairs of a step and a change of the gradient that are kept.
_MEMORY = 16


class Secants(Pytree):
    """The latest steps and the gradient's changes, newest first, each pair with a product of 1."""

    steps: Array
    changes: Array

    @classmethod
    def none(cls, like: Array) -> "Secants":
        empty = jnp.zeros((_MEMORY, len(like)), like.dtype)
        return cls(empty, empty)

    def with_pair(self, step: Array, change: Array) -> "Secants":
        """A pair that round-off has left without curvature counts for nothing."""
        product = dot(step, change)
        step, change = jnp.where(product > 0, jnp.stack([step, change]) / jnp.sqrt(product), 0)
        return Secants(jnp.vstack([step, self.steps[:-1]]), jnp.vstack([change, self.changes[:-1]]))

    def solve(self, first_solve: Callable[[Array], Array], gradient: Array) -> Array:
        """The updated inverse Hessian times `gradient`, by the two-loop recursion."""

        def remove(rest: Array, pair: tuple) -> tuple[Array, Array]:
            share = dot(pair[0], rest)
            return rest - share * pair[1], share

        def restore(solved: Array, pair: tuple) -> tuple[Array, None]:
            step, change, share = pair
            return solved + (share - dot(change, solved)) * step, None

        rest, shares = jax.lax.scan(remove, gradient, (self.steps, self.changes))
        pairs = self.steps, self.changes, shares
        return jax.lax.scan(restore, first_solve(rest), pairs, reverse=True)[0]
