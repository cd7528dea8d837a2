"""What the barrier at one point tells the loop, for the methods that are rounded by it."""

import jax
import jax.numpy as jnp

from jaxrcp.barrier import Barrier, LocalBound, certify, proven
from jaxrcp.core import Array, lifted, times
from jaxrcp.solvers.loop.artificial_bound import TangentBound
from jaxrcp.solvers.loop.objective import Linear
from jaxrcp.solvers.loop.result import Stop
from jaxrcp.solvers.loop.task import StepReport, Task


@jax.jit
def barrier_report(
    task: Task, x: Array, rounding: Array | None, barrier: Barrier, artificial_bound: TangentBound
) -> tuple[StepReport, Array]:
    """The report, and the gap at `x` within the artificial bound: infinite if `x` is off centre.

    The whole set is tried first. A bound that needs the artificial one is only an estimate.
    """
    objective = task.objective
    assert isinstance(objective, Linear)
    c = times(objective.c, rounding)

    def attempt(row: Array) -> LocalBound:
        return certify(barrier.with_row(row), c, refine=rounding is not None)

    def unless_proven(last: LocalBound, row: Array) -> tuple[LocalBound, LocalBound]:
        found = jax.lax.cond(jnp.isfinite(last.gap), lambda _: last, attempt, row)
        return found, found

    nothing = LocalBound(jnp.full((), jnp.inf, c.dtype), c[0], c, c, jnp.bool_(False))
    within, both = jax.lax.scan(unless_proven, nothing, jnp.stack([0 * c, artificial_bound.row]))
    whole = jax.tree.map(lambda leaf: leaf[0], both)
    bound, dual = proven(objective.c, objective.offset, x, rounding, barrier.root, within)
    is_proven = jnp.isfinite(whole.gap)
    widening = jnp.where(is_proven, 1, artificial_bound.widening(barrier.degree))
    report = StepReport(
        x=x,
        calls=0,
        lower_bound=jnp.where(is_proven, bound, -jnp.inf),
        estimate=objective(x) - within.gap * widening,
        stop=jnp.where(whole.is_ray, Stop.RAY_FOUND, Stop.RUNNING),
        ray=lifted(rounding, whole.outward),
        dual=dual,
    )
    return report, within.gap
