"""Whether floating-point numbers are fine enough for the law that a pure chain has settled on.

A chain in an unbounded set runs off until round-off closes the set, and then seems to settle. A
small set far from the origin holds only a few floats. In both, round-off is as large as the law.
"""

import jax.numpy as jnp

from jaxrcp.bodies import Body, conic_parts
from jaxrcp.core import Array, dot
from jaxrcp.linalg.batched import inverse
from jaxrcp.walks.targets import Target

# The most round-off allowed, as a share of a standard deviation, of a slack or of the density. The
# bias that it causes is then within the standard error of the mean of 1,000 independent draws.
_MOST_ROUND_OFF = 1000**-0.5


def is_resolved(
    body: Body, target: Target, origin: Array, rounding: Array, hull: tuple[Array, Array] | None
) -> Array:
    """For a law with the mean `origin` and the covariance `rounding @ rounding.T`.

    These are in the coordinates `y` of the points `hull[0] + hull[1] @ y`, if there is a hull.
    """
    centre, axes, whitening = origin, rounding, inverse(rounding)
    if hull is not None:
        centre, axes = hull[0] + dot(hull[1], origin), dot(hull[1], rounding)
        whitening = dot(whitening, hull[1].T)
    size = jnp.abs(centre) + jnp.abs(axes).max(1)
    # Each is the factor by which the unit round-off is magnified.
    factors = [jnp.linalg.norm(whitening * size[None], axis=1).max()]
    factors += _cancellations(body, origin)
    if not target.closed_form:
        factors.append(jnp.abs(target.log_density(origin)))
    return jnp.stack(factors).max() * jnp.finfo(origin.dtype).eps / 2 < _MOST_ROUND_OFF


def _cancellations(body: Body, x: Array) -> list[Array]:
    """For each curved part, about the size of its slack's entries over its least eigenvalue.

    Far up a parabola that ratio is huge, although the set is wide beside the spacing of floats.
    """
    factors: list[Array] = []
    for part in conic_parts(body):
        if part.is_curved:
            cone, slack = part.cone, part.slack(x)
            diagonal = slack * (cone.interior(slack) != 0)
            factors.append(jnp.abs(cone.whiten(cone.whitener(slack), diagonal)).max())
    return factors
