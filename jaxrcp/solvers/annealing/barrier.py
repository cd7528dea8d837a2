"""Annealing on a body with a barrier: the chains cool a little after each short walk."""

import jax.numpy as jnp

from jaxrcp.core import Array, dot
from jaxrcp.solvers.ensemble.chains import Walked
from jaxrcp.solvers.ensemble.solver import Descent, EnsembleSolver

# The first value of n T, in estimated gaps. In equilibrium the mean gap is at most n T.
_FIRST_HEAT = 2.0
# The gap, in units of n T, above which the chains are taken to lag behind the cooling.
_LAG = 2.0
# The most that the temperature rises after one walk, as a logarithm.
_MOST_REHEATING = 0.1
# The cap on `debt`, in units of n T. More would go on reheating long after the chains' fall.
_MOST_DEBT = 2.0
# The chains contract towards an apex, at most this fraction of the way from their mean to the wall.
_APEX = 0.8


class BarrierAnnealing(EnsembleSolver):
    """The state's `level` is the temperature."""

    name = "annealing"
    is_level_a_height = False

    def advance(self, key: Array, now: Descent) -> tuple[Descent, Walked]:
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

        # 3. Cool at the pace, but only at the least one while the barrier suggests a lag. Chains
        # that have fallen n T further than the cooling explains lag for certain, and are reheated.
        usual_gap, gap = n * temperature, jnp.maximum(now.depth + dot(mean, uphill), 0)
        cooling = jnp.clip(jnp.log(_LAG * usual_gap / gap), now.least_allowance, now.allowance)
        debt = now.debt + dot(now.ensemble.points.mean(0) - mean, uphill) / usual_gap
        cooling = jnp.minimum(cooling, jnp.maximum(1 - debt, -_MOST_REHEATING))
        debt = jnp.clip(debt - jnp.maximum(_LAG * cooling, -cooling), 0, _MOST_DEBT)

        # 4. In a cone the cooler law is the warmer one scaled about the apex, n T below the mean.
        # So the chains draw together, and as far as their regression is trusted, also down.
        drop = jnp.minimum(trust * usual_gap, _APEX * walker.room_below(mean, path))
        return now.replace(
            ensemble=ensemble.contracted(mean - drop * path, -jnp.expm1(-jnp.maximum(cooling, 0))),
            level=temperature * jnp.exp(-cooling),
            debt=debt,
        ), walked
