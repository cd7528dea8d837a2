"""A walk over the corners of a set of stocks that may miss some of their scenarios."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxrcp.core import Array, Pytree, dot, select, static

# Bits in a word of a chain's table. Every device has integers of this width.
_BITS = 32


class ExchangeWalk(Pytree):
    """A walk on the density `exp(-beta c.x)`, restricted to the corners of the set.

    A chain drops `misses` scenarios, and its corner is the least stock that meets all the others.
    The set is the union of the orthants above such corners, and the mass of each orthant is in
    proportion to the density at its corner.

    A move takes back one dropped scenario. It then drops one of those that bind in some
    coordinate, which may be the same, with odds `exp(beta * saving)`. That is the heat-bath form of
    Metropolis's rule. It keeps detailed balance as long as the corner misses all that is dropped;
    a dropped scenario that the corner meets anyway is always exchanged. `GridWalk` would have to
    raise all the coordinates of a scenario at once to take it back, which it seldom does.

    Attributes:
        order, levels: The scenario of rank `r` in coordinate `i`, and its need, at `[r, i]`. Rank
            0 has the greatest need.
        ranks: The rank of scenario `s` in coordinate `i`, at `[s, i]`.
        accelerated: Whether to prefer a few wide kernels to the least arithmetic.
    """

    c: Array
    beta: Array
    misses: Array
    order: Array
    levels: Array
    ranks: Array
    accelerated: bool = static()

    @classmethod
    def of(
        cls, c: Array, beta: Array, needs: Array, misses: Array, accelerated: bool
    ) -> "ExchangeWalk":
        """For the stocks that meet all but `misses` of the columns of `needs` (n, scenarios)."""
        order = jnp.argsort(-needs, axis=1).astype(jnp.int32)
        levels = jnp.take_along_axis(needs, order, 1)
        ranks = jnp.argsort(order, axis=1).astype(jnp.int32)
        return cls(c, beta, misses.astype(jnp.int32), order.T, levels.T, ranks.T, accelerated)

    def run(self, key: Array, x: Array, steps: Array | int) -> tuple[Array, Array]:
        """Make `steps` moves from a corner below the stock `x`: the last and cheapest corners."""

        def move(turn: Array, chain: tuple) -> tuple:
            dropped, kept, last, _, best = chain
            slot = turn % jnp.maximum(self.misses, 1)
            kept, first, second = self._exchanged(kept, last, dropped[slot])
            last, x = self._drop_one(jax.random.fold_in(key, turn), first, second)
            best = jnp.where(dot(self.c, x) < dot(self.c, best), x, best)
            return dropped.at[slot].set(last), kept, last, x, best

        # The first `misses` entries are dropped: all that `x` misses, and any others to fill up.
        is_met = jnp.all(self.ranks >= jnp.sum(self.levels > x, 0), 1)
        dropped = jnp.argsort(is_met).astype(jnp.int32)
        # The last drop enters `kept` only with the next move, which saves a pass over it.
        is_kept = (jnp.argsort(dropped) >= self.misses).at[dropped[0]].set(True)
        highest = self.levels[0]
        chain = dropped, _packed(is_kept[self.order]), dropped[0], highest, highest
        *_, x, best = lax.fori_loop(0, steps, move, chain)
        return select(self.misses > 0, (x, best), (highest, highest))

    def _exchanged(self, kept: Array, leaving: Array, returning: Array) -> tuple[Array, ...]:
        """`kept` after an exchange, and the first two ranks that it keeps in each coordinate.

        `kept` (words, n) has a bit for each rank and coordinate. Both answers are among the first
        `misses + 1` ranks. A CPU reads only the words that hold those, one by one, and an
        accelerator reads all the words at once.
        """
        changes = self.ranks[leaving], self.ranks[returning]
        none = jnp.full(len(self.c), len(self.order), jnp.int32)
        count = len(kept) if self.accelerated else 1

        def read(start: Array, found: tuple) -> tuple:
            kept, first, second = found
            rows = start + jnp.arange(count, dtype=jnp.int32)[:, None]
            one, other = (jnp.where(r // _BITS == rows, _bit(r % _BITS), 0) for r in changes)
            words = lax.dynamic_slice_in_dim(kept, start, count) ^ one ^ other
            kept = lax.dynamic_update_slice_in_dim(kept, words, start, 0)
            # Read back, since XLA would copy the whole table to keep the old words.
            words = lax.dynamic_slice_in_dim(kept, start, count)
            lead, following = (
                jnp.where(bits != 0, rows * _BITS + lax.clz(bits).astype(jnp.int32), none)
                for bits in (words, words & ~_bit(lax.clz(words)))
            )
            first = jnp.minimum(first, lead.min(0))
            second = jnp.minimum(second, jnp.where(lead == first, following, lead).min(0))
            return kept, first, second

        if self.accelerated:
            return read(jnp.int32(0), (kept, none, none))
        return lax.fori_loop(jnp.int32(0), self.misses // _BITS + 1, read, (kept, none, none))

    def _drop_one(self, key: Array, first: Array, second: Array) -> tuple[Array, Array]:
        """A binding scenario, drawn by the heat bath, and the corner without it."""
        binding = _at_ranks(self.order, first)
        high, low = _at_ranks(self.levels, first), _at_ranks(self.levels, second)
        # Positive, so that a scenario that is tied with the next can be dropped too.
        gains = jnp.maximum(self.c * (high - low), jnp.finfo(low.dtype).eps / self.beta)
        if self.accelerated:  # where a scatter that adds in a fixed order takes dozens of kernels
            savings = jnp.where(binding[:, None] == binding, gains, 0).sum(1)
        else:
            savings = jnp.zeros(len(self.order), low.dtype).at[binding].add(gains)[binding]
        # The coordinates in which a scenario binds share its odds.
        odds = jnp.cumsum(jnp.exp(self.beta * (savings - savings.max())) * (gains / savings))
        drawn = binding[jnp.argmax(odds > jax.random.uniform(key, (), low.dtype) * odds[-1])]
        return drawn, jnp.where(binding == drawn, low, high)


def dispersed_stocks(c: Array, needs: Array, misses: Array, count: int) -> Array:
    """Starts for `count` chains, each of which spends all its misses on one coordinate.

    Exchanges cannot find a group of equal needs, such as a recurring bulk order, that saves nothing
    until all of it is dropped. A chain that starts without such a group keeps it out if that pays.
    The coordinates that save most are taken first.
    """
    levels = -jnp.sort(-needs, axis=1)
    most, least = levels[:, 0], levels[:, misses]
    lowered = jnp.argsort(c * (least - most))[jnp.arange(count) % len(c)]
    return jnp.where(jnp.arange(len(c)) == lowered[:, None], least, most)


def _at_ranks(table: Array, ranks: Array) -> Array:
    """`table[ranks[i], i]` for each `i`. Plain indexing fails on a table that devices share."""
    return jnp.take_along_axis(table, ranks[None], 0, mode="clip")[0]


def _bit(place: Array) -> Array:
    """A word with one bit set. Places count from the highest bit, as `clz` does."""
    return jnp.uint32(2 ** (_BITS - 1)) >> place.astype(jnp.uint32)


def _packed(flags: Array) -> Array:
    """Booleans (ranks, n) as words, each of which holds `_BITS` ranks of one coordinate."""
    flags = jnp.pad(flags, ((0, -len(flags) % _BITS), (0, 0))).reshape(-1, _BITS, flags.shape[1])
    return jnp.sum(flags * _bit(jnp.arange(_BITS))[:, None], 1, jnp.uint32)
