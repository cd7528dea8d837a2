"""Annealing on a body with a barrier: the chains cool a little after each short walk."""

import jax.numpy as jnp

from jaxrcp.core import Array, dot
from jaxrcp.solvers.ensemble.chains import Walked
from jaxrcp.solvers.ensemble.solver import LEAST_PACE, EnsembleSolver, Round

# In equilibrium the mean gap is at most n T. At first n T is this many times the estimated gap.
_FIRST_HEAT = 2.0
# Chains whose gap is over this many times n T lag.
_LAG = 2.0
# The most that the temperature rises after one walk, as a logarithm.
_MOST_REHEATING = 0.1
# The apex lies at most this share of the way from the chains' mean to the boundary.
_APEX = 0.8


class BarrierAnnealing(EnsembleSolver):
    """`level` is the temperature."""

    name = "annealing"
    is_level_a_height = False

    def advance(self, key: Array, now: Round) -> tuple[Round, Walked]:
        walker, uphill, (chains, n) = now.walker, now.walker.uphill, now.ensemble.points.shape
        # 1. Walk on exp(-height / T).
        temperature = jnp.where(jnp.isfinite(now.level), now.level, _FIRST_HEAT * now.depth / n)
        ensemble, walked = walker.walk(key, now.ensemble, walker.body, -uphill / temperature)

        # 2. Cooling moves the law's mean along the regression of position on height. The chains
        # measure that well only if they outnumber the dimensions.
        mean, trust = ensemble.points.mean(0), chains / (chains + n)
        heights = dot(ensemble.points - mean, uphill)
        fitted = dot(heights, ensemble.points - mean) / dot(heights, heights)
        path = uphill + trust * jnp.nan_to_num(fitted - uphill)
        room = walker.room_below(mean, path)

        # 3. Cool at the pace, but only at the least one while the chains seem to lag. The gap is
        # at least `room`, so that shows for certain when they lag, and then they are reheated.
        most_gap = _LAG * n * temperature
        headroom = jnp.log(most_gap / jnp.maximum(now.depth + dot(mean, uphill), 0))
        cooling = jnp.minimum(jnp.maximum(headroom, LEAST_PACE * walked.crossings), now.allowance)
        cooling = jnp.minimum(cooling, jnp.maximum(jnp.log(most_gap / room), -_MOST_REHEATING))

        # 4. In a cone the cooler law is the warmer one scaled about the apex, n T below the mean.
        # So the chains draw together, and as far as their regression is trusted, also down.
        apex = mean - jnp.minimum(trust * n * temperature, _APEX * room) * path
        ensemble = ensemble.contracted(apex, -jnp.expm1(-jnp.maximum(cooling, 0)))
        return now.replace(ensemble=ensemble, level=temperature * jnp.exp(-cooling)), walked
