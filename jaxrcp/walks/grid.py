"""The Metropolis walk on a grid of Kannan, Mount and Tayur (1994)."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, dot


class GridWalk(Pytree):
    """A walk on the density `exp(-alpha max(gauge(x) - 1, 0) - beta c.x)`, for `x >= lower`.

    The gauge is the dilation of the body about `anchor` that just holds `x`. The paper finds it
    by bisection. Here a move is tested against one dilation `1 + Exponential / alpha`, which it
    passes with exactly the damping factor as its probability. That keeps detailed balance, and
    costs one membership test.

    Half of the moves go to a neighbouring cell, as in the paper. The others trade up to
    `2^octaves` cells of one coordinate for as many of another, at no change in cost, since single
    cells would take far longer to cross a level set.

    Attributes:
        c: Positive costs (n,). Cells are `cell / c[i]` wide, so that each costs the same.
    """

    c: Array
    anchor: Array
    lower: Array
    alpha: Array
    beta: Array
    cell: Array
    octaves: Array

    def step(self, key: Array, x: Array, body: Body) -> tuple[Array, Array, Array]:
        """The next point; a point of the body if the move found one, else NaN; the calls made."""
        n = len(x)
        first, second, kind, length, bias, damping = jax.random.uniform(key, (6,), x.dtype)
        gains, loses = (jnp.arange(n) == jnp.floor(n * pick) for pick in (first, second))
        trade = jnp.exp2(jnp.floor(length * (self.octaves + 1))) * (1.0 * gains - loses)
        cells = jnp.where(kind < 0.5, jnp.where(kind < 0.25, 1, -1) * gains, trade)
        proposal = x + cells.astype(x.dtype) * self.cell / self.c
        is_asked = jnp.log(bias) < -self.beta * dot(self.c, proposal - x)
        is_asked &= jnp.all(proposal >= self.lower) & jnp.any(cells != 0)
        excess = -jnp.log1p(-damping) / self.alpha
        witness = proposal + (self.anchor - proposal) * excess / (1 + excess)
        # NaN tells a costly oracle not to answer.
        accepted = is_asked & body.contains(jnp.where(is_asked, witness, jnp.nan))
        return jnp.where(accepted, proposal, x), jnp.where(accepted, witness, jnp.nan), is_asked
