"""RCP on a body with a barrier: the chains live on, and are lowered under each cut."""

import jax.numpy as jnp

from jaxrcp.bodies import rows
from jaxrcp.core import Array, dot
from jaxrcp.solvers.ensemble.chains import Walked
from jaxrcp.solvers.ensemble.solver import Descent, EnsembleSolver

# The chains contract towards an apex, this fraction of the way from their mean down to the wall.
_APEX = 0.8
# The deepest cut, as a fraction of the way from that mean down to the apex.
_DEEPEST = 0.3
# The cap on the estimated gap against which a cut's depth is measured, in distances from the mean
# down to the wall. That distance is short if the chains have jammed, so the cuts then slow down.
_WIDEST_GAP = 3.0
# The least distance from the highest chain up to the cut, as a fraction of the range of heights.
_CLEARANCE = 0.1


class BarrierRCP(EnsembleSolver):
    """The state's `level` is the height of the cut above the chains' centre."""

    name = "rcp"
    stretch = 2.0
    is_level_a_height = True

    def advance(self, key: Array, now: Descent) -> tuple[Descent, Walked]:
        walker, uphill = now.walker, now.walker.uphill
        # 1. Sample what is left of the set.
        region = walker.body & rows(uphill[None], now.level[None])
        ensemble, walked = walker.walk(key, now.ensemble, region)

        # 2. Cut at the best point that leaves the chains room, if the pace allows a cut.
        mean, heights = ensemble.points.mean(0), dot(ensemble.points, uphill)
        room = walker.room_below(mean, uphill)
        drop = _APEX * room
        has_room = walked.heights > heights.mean() - _DEEPEST * drop
        best = jnp.where(has_room, walked.heights, jnp.inf).min()
        debt = jnp.maximum(now.debt, 0) - now.allowance
        cuts = (debt < 0) & (drop > 0) & (best < now.level)

        # 3. Lower the chains under the cut, by drawing them towards an apex. In a cone, what is
        # left is such a scaled copy of what there was, and so they would stay uniform.
        top = jnp.minimum(now.level, heights.max() + _CLEARANCE * jnp.ptp(heights))
        share = jnp.where(cuts & (top > best), (top - best) / (top - heights.mean() + drop), 0)
        gap = jnp.clip(now.depth + heights.mean(), room, _WIDEST_GAP * room)
        shrinking = jnp.where(share > 0, -jnp.log1p(-share * drop / gap), 0)
        return now.replace(
            ensemble=ensemble.contracted(mean - drop * uphill, share),
            level=jnp.where(cuts, best, now.level),
            debt=debt + shrinking,
        ), walked
