"""The dual bound: a proof, from the barrier at one point, that no point is better than a value.

In a localized body the slack is `e - A z` with `e` the cone's identity. Any `Z` in the cone with
`A'Z = -c` shows that `c.z >= -<Z, e>`. The family `Z = mu P + Q` meets the equality for every
`mu`, where `P` is `e` less its projection on the range of `A`, and `Q` is the element of that
range that stands for `-c`. It remains to find a small `mu` that puts `Z` in the cone.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.hessian import Barrier
from jaxrcp.core import Array, Pytree, dot, lifted

# The values of mu to try, as multiples of the one that best fits the central path.
_TRIALS = np.append([1e-3, 1e-2, 0.05], 1.5 ** np.arange(-4, 7))
# Steps of iterative refinement of the Newton systems. The residual left goes into the margin.
_REFINEMENTS = 2
# The factor on the gap that covers the round-off in localizing the body.
_SAFETY = 1.01
# The least rate of opening and of descent along a ray, relative to the size of each.
_CLEAR_RAY = 1e-2
# For a slack of more entries than this, each trial is a costly factorisation.
_LARGE_SLACK = 2**14
# The trials that a bisection then makes, in place of all of them.
_BISECTIONS = 3


class LocalBound(Pytree):
    """What the barrier proves about `c.z`, in its own coordinates.

    Attributes:
        gap: No point is more than this below zero; infinite if nothing is proven.
        weight: The `mu` of the proof, whose `Z / mu` is the slack at `reflected`.
        outward: The direction in which the barrier falls fastest.
        is_ray: Whether `outward` leads into the recession cone's interior, and lowers `c.z`.
    """

    gap: Array
    weight: Array
    reflected: Array
    outward: Array
    is_ray: Array


class CompactDual(Pytree):
    """A dual solution, given by two points: `weight * H (slack at reflected)`, in each cone.

    `H` is the cone's barrier Hessian at the slack of `point`: for a matrix, `S^-1 (.) S^-1`.
    `rounding` is a root of the inverse of the whole barrier's Hessian there.
    """

    point: Array
    reflected: Array
    weight: Array
    rounding: Array

    @classmethod
    def unset(cls, x: Array) -> "CompactDual":
        return cls(x, x, jnp.zeros((), x.dtype), jnp.zeros((len(x), len(x)), x.dtype))


def certify(barrier: Barrier, c: Array, refine: bool = True) -> LocalBound:
    """Without `refine`, the Hessian's ridge must bound all of its error."""
    sides = jnp.stack([barrier.gradient, c])
    if refine:
        solved, misfit = _refined(barrier, sides)
    else:
        solved = jax.vmap(barrier.solve)(sides)
        misfit = jnp.sqrt(barrier.error * dot(solved**2, barrier.ridge))
    # P = e - A solved[0] and Q = -A solved[1], whose inner products follow from the gradient.
    norm, trace = jnp.sqrt(dot(c, solved[1])), -dot(barrier.gradient, solved[1])
    mu = norm**2 / jnp.maximum(trace, norm / 2) * _TRIALS.astype(c.dtype)

    # Mending the equality would move Z by the residual's norm, so Z must be that far inside.
    # The factor 2 allows for a Hessian that is only trusted to that factor.
    round_off = jnp.finfo(c.dtype).eps ** 0.6
    margin = mu * (2 * misfit[0] + round_off) + 2 * misfit[1] + round_off * norm
    # A cone is invariant under whitening, so a sparse body is tested as it is stored.
    body = barrier.body.coarsen(c.dtype)
    slack = body.slack(jnp.zeros_like(c))

    def in_cone(e: Array, p: Array, q: Array) -> Array:
        rate = body.rate(p * solved[0] + q * solved[1])
        return body.holds(jax.tree.map(lambda s, r: e * s - r, slack, rate)) & barrier.trusted

    # One more trial tests whether every slack grows along the outward direction.
    trials = jnp.append(mu - margin, -_CLEAR_RAY), jnp.append(mu, -1), jnp.append(0 * mu + 1, 0)
    falls = trace < -_CLEAR_RAY * norm
    if sum(leaf.size for leaf in jax.tree.leaves(slack)) > _LARGE_SLACK:
        valid = _bisected(lambda i: in_cone(*(column[i] for column in trials)), len(mu), falls)
    else:
        valid = jax.vmap(in_cone)(*trials)
    degree = barrier.degree
    gaps = mu * (degree - dot(barrier.gradient, solved[0])) + trace + margin * jnp.sqrt(degree)
    gaps = jnp.where(valid[:-1], _SAFETY * gaps, jnp.inf)
    best = jnp.argmin(gaps)
    reflected = solved[0] + solved[1] / mu[best]
    return LocalBound(gaps[best], mu[best], reflected, -solved[0], valid[-1] & falls)


def _refined(barrier: Barrier, sides: Array) -> tuple[Array, Array]:
    """The Hessian's inverse times each of `sides`, and the residuals' norms in that inverse."""

    def refine(carry: tuple, _: None) -> tuple[tuple, None]:
        solved = carry[0] + jax.vmap(barrier.solve)(carry[1])
        images = jax.vmap(lambda z: barrier.adjoint(barrier.body.rate(z)))(solved)
        return (solved, sides - images), None

    solved, residual = jax.lax.scan(refine, (jnp.zeros_like(sides), sides), length=_REFINEMENTS)[0]
    return solved, jnp.linalg.norm(dot(residual, barrier.root), axis=1)


def _bisected(is_valid: Callable[[Array], Array], count: int, try_ray: Array) -> Array:
    """Which trials are found valid, by a search from the fitted `mu`; the last is the ray's."""

    def test(turn: Array, state: tuple) -> tuple:
        valid, index, stride = state
        index = jnp.where(try_ray & (turn == _BISECTIONS - 1), count, index)
        holds = is_valid(index)
        return valid.at[index].set(holds), index + jnp.where(holds, -stride, stride), stride // 2

    first = jnp.zeros(count + 1, bool), jnp.int32(np.searchsorted(_TRIALS, 1)), jnp.int32(3)
    return jax.lax.fori_loop(0, _BISECTIONS, test, first)[0]


def proven(
    c: Array, offset: Array, x: Array, rounding: Array | None, root: Array, found: LocalBound
) -> tuple[Array, CompactDual]:
    """The lower bound on `c.x + offset` that a local bound at `x` gives, and its dual solution."""
    terms = dot(jnp.abs(c), jnp.abs(x)) + jnp.abs(offset)
    bound = dot(x, c) + offset - found.gap - 4 * jnp.finfo(x.dtype).eps * terms
    reflected = x + lifted(rounding, found.reflected)
    return bound, CompactDual(x, reflected, found.weight, lifted(rounding, root))
