"""The Metropolis walk on a grid of Kannan, Mount and Tayur (1994)."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, dot

# The most cells in a climb. A cell costs half the temperature, so longer ones are seldom taken.
_CLIMB = 8
# The longest trade, in standard deviations of the density along its line. On 50 stocks, both 1.3
# and 4 need a third more tests.
_TRADE = 2.0
# A trade is `longest ** (1 - u ** _SKEW)` cells for a uniform u. Most are near the longest, and the
# rest serve a narrow valley, which is far thinner than its spread.
_SKEW = 4
# The share of moves that make no trade. At a corner of the set, few trades are accepted.
_WITHOUT_TRADE = 0.25


class GridWalk(Pytree):
    """A walk on the density `exp(-alpha max(gauge(x) - 1, 0) - beta c.x)`, for `x >= lower`.

    The gauge is the dilation of the body about `anchor` that just holds `x`. The paper finds it
    by bisection. Here a move is tested against one dilation `1 + Exponential / alpha`, which it
    passes with exactly the damping factor as its probability. That keeps detailed balance, and
    costs one membership test.

    A move *climbs* a few cells up or down one coordinate, if Metropolis's rule for the cost allows.
    Most moves also *trade* cells of that coordinate for as many of another, at no change in cost,
    since climbs would take far longer to cross a level set. One test then decides on both, so
    nearly every move has a use for the test that a batch of chains makes anyway.

    Attributes:
        c: Positive costs (n,). Cells are `cell / c[i]` wide, so that each costs the same.
        spread: Roughly the density's standard deviations (n,), which size the trades.
    """

    c: Array
    anchor: Array
    lower: Array
    alpha: Array
    beta: Array
    cell: Array
    spread: Array

    def run(
        self, key: Array, x: Array, body: Body, best: Array, steps: int
    ) -> tuple[Array, Array, Array, Array]:
        """The end of a walk; its last and its cheapest point of the body, or `best`; the calls."""

        def move(turn: Array, chain: tuple) -> tuple:
            x, inside, best, calls = chain
            x, found, is_asked = self.step(jax.random.fold_in(key, turn), x, body)
            best = jnp.where(dot(self.c, found) < dot(self.c, best), found, best)
            return x, jnp.where(jnp.isnan(found), inside, found), best, calls + is_asked

        return jax.lax.fori_loop(0, steps, move, (x, best, best, jnp.zeros((), x.dtype)))

    def step(self, key: Array, x: Array, body: Body) -> tuple[Array, Array, Array]:
        """The next point; a point of the body if the move found one, else NaN; the calls made."""
        n = len(x)
        first, second, kind, length, height, bias, damping = jax.random.uniform(key, (7,), x.dtype)
        gains, loses = (jnp.arange(n) == jnp.floor(n * pick) for pick in (first, second))

        climb = jnp.floor(2 * _CLIMB * height) - _CLIMB
        climb = jnp.where(climb < 0, climb, climb + 1)
        climb = jnp.where(jnp.log(bias) < -self.beta * self.cell * climb, climb, 0)

        precisions = jnp.maximum(self.c * self.spread / self.cell, 1) ** -2
        longest = _TRADE / jnp.sqrt(jnp.sum(jnp.where(gains | loses, precisions, 0)))
        sign = jnp.sign(kind - 0.5) * (jnp.abs(2 * kind - 1) > _WITHOUT_TRADE)
        trade = sign * jnp.round(longest ** (1 - length**_SKEW))

        cells = climb * gains + trade * (1.0 * gains - loses)
        proposal = x + cells.astype(x.dtype) * self.cell / self.c
        is_asked = jnp.all(proposal >= self.lower) & jnp.any(cells != 0)
        excess = -jnp.log1p(-damping) / self.alpha
        witness = proposal + (self.anchor - proposal) * excess / (1 + excess)
        # NaN tells a costly oracle not to answer.
        accepted = is_asked & body.contains(jnp.where(is_asked, witness, jnp.nan))
        return jnp.where(accepted, proposal, x), jnp.where(accepted, witness, jnp.nan), is_asked
