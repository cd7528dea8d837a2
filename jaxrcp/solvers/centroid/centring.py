"""The walked part of a centre-of-gravity iteration: project, cut, and find the new centre."""

import jax
import jax.numpy as jnp

from jaxrcp.barrier import narrowed
from jaxrcp.bodies import AffineImage, Body, advance, rows
from jaxrcp.bodies.base.line_search import search_exit
from jaxrcp.core import Array, Pytree, dot, key_from_words, static
from jaxrcp.runtime import DeviceLayout, footprint_of
from jaxrcp.walks.billiard.approximate import approximate_billiard

# Bits of mantissa to which the boundary is found; a step stops well short of it anyway.
_REACH_BITS = 7


class CentringProblem(Pytree):
    """A rounded set about a centre at zero. Nothing here needs more than float32.

    Attributes:
        axes: A root of the inverse Hessian.
        c: The objective.
        descent: The inverse Hessian times `-c`, of unit length in the Hessian's norm.
        fractions: For each cut to be made, how much of the way to the boundary its projection goes.
    """

    body: Body
    axes: Array
    c: Array
    descent: Array
    fractions: Array
    chains: int = static(kw_only=True)
    steps: int = static(kw_only=True)

    def solve(self, words: Array, layout: DeviceLayout) -> Array:
        """The centre of gravity after the last cut. `words` are those of a key."""
        n, rate = len(self.c), self.body.rate(self.descent)
        tests = jnp.finfo(self.c.dtype).nexp + _REACH_BITS

        def cut(centre: Array, leg: tuple[Array, Array]) -> tuple[jax.Array, None]:
            key, fraction = leg
            slack, limit = self.body.slack(centre), jnp.full((), jnp.inf, centre.dtype)
            room = search_exit(lambda t: self.body.holds(advance(slack, rate, t)), limit, tests)
            start, height = (
                centre + fraction * room * self.descent,
                -dot(self.c, self.descent) * room,
            )
            # A centre of gravity lies 1 / n of the height below its cut, so the cut goes that far
            # behind the start. The axes are from before the step, when the set was larger.
            row = self.c * n / ((1 - fraction) * height)
            left = self.body & rows(row[None], 1 + dot(row, start)[None])
            region = AffineImage(left, start, narrowed(self.axes, self.c * n / (2 * height)))
            found = region.lift(_centre_of_gravity(key, region, self.chains, self.steps, layout))
            return jnp.where(room > 0, found, centre), None

        keys = jax.random.split(key_from_words(words), len(self.fractions))
        return jax.lax.scan(cut, jnp.zeros_like(self.c), (keys, self.fractions))[0]


def _centre_of_gravity(
    key: Array, region: AffineImage, chains: int, steps: int, layout: DeviceLayout
) -> Array:
    """The path average of antithetic pairs of walks from the region's origin."""
    origin = jnp.zeros_like(region.origin)
    if not steps:
        return origin
    v = jax.random.normal(key, (chains // 2, 1, len(origin)), origin.dtype)
    v = v / jnp.linalg.norm(v, axis=-1, keepdims=True)
    slack = region.slack(origin)
    moment, mass = layout.map(
        lambda v: approximate_billiard(region, slack, v, steps),
        jnp.concatenate([v, -v], 1).reshape(chains, -1),
        footprint=footprint_of(lambda: slack),
    )
    return moment.sum(0) / mass.sum()
