"""The dual bound: a proof, from the barrier at one point, that no point is better than a value.

In a localized body the slack is `e - A z` with `e` the cone's identity. Any `Z` in the cone with
`A'Z = -c` shows that `c.z >= -<Z, e>`. The family `Z = mu P + Q` meets the equality for every
`mu`, where `P` is `e` less its projection on the range of `A`, and `Q` is the element of that
range that stands for `-c`. It remains to find a small `mu` that puts `Z` in the cone.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.hessian import Barrier, inner
from jaxrcp.core import Array, Pytree, dot

# The values of mu to try, as multiples of the one that best fits the central path.
_TRIALS = np.append([1e-3, 1e-2, 0.05], np.geomspace(1 / 6, 10, 11))
# Each turn gains the digits of the Hessian's precision. What is left goes into the margin.
_REFINEMENTS = 2
# Covers the round-off in localizing the body, which is relative to the gap.
_SAFETY = 1.01
# A ray's rates and slope must stand this far clear of zero, beside their own size.
_CLEAR_RAY = 1e-2
# Slacks of more entries are tried one at a time, to save memory.
_LARGE_SLACK = 2**16


class Certificate(Pytree):
    """What the barrier proves about `c.z`, in its own coordinates.

    Attributes:
        gap: No point is more than this below zero; infinite if nothing is proven.
        weight: The `mu` of the proof, whose `Z / mu` is the slack at `reflected`.
        descent: The inverse Hessian times `-c`.
        outward: The direction in which the barrier falls fastest.
        is_ray: Whether `outward` leads into the recession cone's interior, and lowers `c.z`.
    """

    gap: Array
    weight: Array
    reflected: Array
    descent: Array
    outward: Array
    is_ray: Array


class DualPoint(Pytree):
    """A dual solution in short: `weight * H (slack at reflected)`, in each cone.

    `H` is the cone's barrier Hessian at the slack of `point`: for a matrix, `S^-1 (.) S^-1`.
    """

    point: Array
    reflected: Array
    weight: Array


def certify(barrier: Barrier, c: Array) -> Certificate:
    body, identity = barrier.body, barrier.identity
    sides = jnp.stack([barrier.gradient, c])

    def refine(carry: tuple, _: None) -> tuple[tuple, None]:
        solved, residual, _ = carry
        solved += jax.vmap(barrier.solve)(residual)
        rates = jax.vmap(body.rate)(solved)
        return (solved, sides - jax.vmap(barrier.adjoint)(rates), rates), None

    rates = jax.tree.map(lambda leaf: jnp.zeros((2, *leaf.shape), leaf.dtype), identity)
    start = jnp.zeros_like(sides), sides, rates
    (solved, residual, rates), _ = jax.lax.scan(refine, start, length=_REFINEMENTS)
    P = jax.tree.map(lambda e, rate: e - rate[0], identity, rates)
    Q = jax.tree.map(lambda rate: -rate[1], rates)
    norm, trace = jnp.sqrt(inner(Q, Q)), inner(Q, identity)
    fitted = norm**2 / jnp.maximum(trace, norm / 2)

    # Mending the equality would move Z by the residual's norm, so Z must be that far inside.
    # The factor 2 allows for a Hessian that is only trusted to that factor.
    misfit = 2 * jnp.linalg.norm(dot(residual, barrier.root), axis=1)
    round_off = jnp.finfo(c.dtype).eps ** 0.6
    mu = fitted * _TRIALS.astype(c.dtype)
    margin = mu * (misfit[0] + round_off) + misfit[1] + round_off * norm

    def in_cone(p: Array, q: Array, e: Array) -> Array:
        return body.holds(jax.tree.map(lambda x, y, z: p * x + q * y + e * z, P, Q, identity))

    # One more trial, of e - P, tests whether every slack grows along the outward direction.
    trials = (
        jnp.append(mu, -1),
        jnp.append(jnp.ones_like(mu), 0),
        jnp.append(-margin, 1 - _CLEAR_RAY),
    )
    if sum(leaf.size for leaf in jax.tree.leaves(identity)) > _LARGE_SLACK:
        valid = jax.lax.map(lambda trial: in_cone(*trial), trials) & barrier.trusted
    else:
        valid = jax.vmap(in_cone)(*trials) & barrier.trusted
    gaps = mu * inner(P, identity) + trace + margin * jnp.sqrt(barrier.degree)
    gaps = jnp.where(valid[:-1], _SAFETY * gaps, jnp.inf)
    best = jnp.argmin(gaps)
    reflected = solved[0] + solved[1] / mu[best]
    is_ray = valid[-1] & (trace < -_CLEAR_RAY * norm)
    return Certificate(gaps[best], mu[best], reflected, -solved[1], -solved[0], is_ray)


def proven(
    c: Array, offset: Array, x: Array, rounding: Array, found: Certificate
) -> tuple[Array, DualPoint]:
    """The lower bound on `c.x + offset` that a certificate at `x` gives, and its dual solution."""
    terms = dot(jnp.abs(c), jnp.abs(x)) + jnp.abs(offset)
    bound = dot(x, c) + offset - found.gap - 4 * jnp.finfo(x.dtype).eps * terms
    return bound, DualPoint(x, x + dot(rounding, found.reflected), found.weight)
