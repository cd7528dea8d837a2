"""The walked part of a centre-of-gravity iteration: project, cut, and find the new centre."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import AffineImage, Body, advance
from jaxrcp.bodies.base.line_search import search_exit
from jaxrcp.core import Array, Pytree, dot, key_from_words, static
from jaxrcp.runtime import DeviceLayout, footprint_of, in_series
from jaxrcp.walks.billiard.approximate import approximate_billiard

# Bits of mantissa to which the boundary is found; a step stops well short of it anyway.
_REACH_BITS = 5
# Operations per chord from which a CPU walks one chain at a time. XLA would copy the body's matrix
# to multiply a few vectors by it.
_WORTH_A_SERIES = 1e6
# Operations per chord from which it pays to compile a second copy of the walk, for another core.
_WORTH_A_THREAD = 5e6
# Offsets into the fixed Gaussian sequence, among which a key chooses the walks' first directions.
_OFFSETS = 2**12


class CentringProblem(Pytree):
    """A rounded set about a centre at zero. Nothing here needs more than float32.

    Attributes:
        axes: A root of the inverse Hessian.
        uphill: The objective's gradient along those axes, of unit length.
        fractions: For each cut to be made, how much of the way to the boundary its projection goes.
        legs: Each walk makes `legs * steps` reflections.
    """

    body: Body
    axes: Array
    uphill: Array
    fractions: Array
    legs: Array
    chains: int = static(kw_only=True)
    steps: int = static(kw_only=True)

    def solve(self, words: Array, layout: DeviceLayout) -> Array:
        """The centre after the last cut. `words` are the raw data of a random key."""
        descent = -dot(self.axes, self.uphill)
        rate, tests = self.body.rate(descent), jnp.finfo(descent.dtype).nexp + _REACH_BITS

        def cut(centre: Array, turn: tuple[Array, Array]) -> tuple[jax.Array, None]:
            key, fraction = turn
            slack, limit = self.body.slack(centre), jnp.full((), jnp.inf, centre.dtype)
            room = search_exit(lambda t: self.body.holds(advance(slack, rate, t)), limit, tests)
            # What a cut leaves is about a cone, whose centre of gravity lies within 1 / n of its
            # height from the cutting plane. So the walks keep to that plane.
            region = AffineImage(self.body, centre + fraction * room * descent, self.axes)
            found = region.lift(self._path_average(key, region, layout))
            return jnp.where(room > 0, found, centre), None

        keys = jax.random.split(key_from_words(words), len(self.fractions))
        return jax.lax.scan(cut, jnp.zeros_like(descent), (keys, self.fractions))[0]

    def _path_average(self, key: Array, region: AffineImage, layout: DeviceLayout) -> Array:
        """The mean position along antithetic pairs of walks from the region's origin."""
        origin = jnp.zeros_like(region.origin)
        if not self.steps:
            return origin
        slack, legs = region.slack(origin), 1 if layout.accelerated else self.legs

        def walk(v: Array) -> tuple[Array, Array]:
            return approximate_billiard(region, slack, v, self.uphill, self.steps, legs)

        v, work = _directions(key, self.chains // 2, origin), region.work()
        v = jnp.stack([v, -v], 1).reshape(self.chains, -1)
        if layout.accelerated or layout.size > 1 or work < _WORTH_A_SERIES:
            moment, mass = layout.map(walk, v, footprint=footprint_of(lambda: slack))
        else:
            moment, mass = in_series(walk, v, 2 if work > _WORTH_A_THREAD else 1)
        return moment.sum(0) / mass.sum()


def _directions(key: Array, count: int, like: Array) -> Array:
    """Random windows of one fixed Gaussian sequence: a generator takes seconds to compile."""
    n, starts = len(like), _OFFSETS + count
    noise = jnp.asarray(np.random.default_rng(0).normal(size=starts + n), like.dtype)
    first = jax.random.bits(key, (), jnp.uint32) % _OFFSETS
    return noise[first.astype(jnp.int32) + jnp.arange(count)[:, None] + jnp.arange(n)]
