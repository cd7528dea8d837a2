"""Where a pure chain begins: within the equalities, at a central point, with a first rounding."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from jaxrcp.barrier import CENTRAL, Potential
from jaxrcp.barrier.newton import newton_step
from jaxrcp.bodies import Affine, Body
from jaxrcp.core import Array, dot, is_traced, select
from jaxrcp.core.transforms import hoisted
from jaxrcp.linalg.batched import inverse, orthogonal_factor
from jaxrcp.walks.targets import Target

_MOST_STEPS = 100
# The potential's weight grows by this factor at each central point, as in path following.
_GROWTH = 8.0


def affine_hull(equalities: list[Affine], x: Array) -> tuple[Array, Array]:
    """The solution of the equalities that is nearest `x`, and a basis (n, dim) of the others.

    The dimension is a shape, so rows that are traced must be independent; if not, it is all NaN.
    """
    A: Any
    basis: Any
    solver: Any
    b = jnp.concatenate([part.b for part in equalities]).astype(x.dtype)
    if not is_traced([part.matrix for part in equalities]):
        import scipy.linalg

        A = np.concatenate([np.asarray(part.A, float) for part in equalities])
        sizes = np.maximum(np.linalg.norm(A, axis=1), np.finfo(float).tiny ** 0.5)
        basis, solver = scipy.linalg.null_space(A / sizes[:, None]), np.linalg.pinv(A.T / sizes).T
        A, basis, solver = (jnp.asarray(each, x.dtype) for each in (A, basis, solver / sizes))
    else:
        A, n = jnp.concatenate([part.A for part in equalities]).astype(x.dtype), len(x)
        if len(A) > n:
            raise ValueError("traced equalities must be independent, but outnumber the variables")
        axes = orthogonal_factor(jnp.pad(A.T, ((0, 0), (0, n - len(A)))))
        across, basis = axes[:, : len(A)], axes[:, len(A) :]
        triangle = dot(A, across)
        sines = jnp.abs(jnp.diag(triangle)) / jnp.linalg.norm(A, axis=1)
        is_independent = jnp.all(sines > jnp.finfo(x.dtype).eps ** 0.6)
        solver = jnp.where(is_independent, dot(across, inverse(triangle)), jnp.nan)
    return x + dot(solver, b - dot(A, x)), basis


def first_rounding(body: Body, target: Target, x: Array, accelerated: bool) -> tuple[Array, Array]:
    """A point and a rounding: from the barrier if Newton's method converges, or else from chords.

    A log-density may be narrow and far from the centre. So it keeps the start `x`, if the density
    times the volume of the rounding is greater there.

    A uniform or Boltzmann law exists just when Newton's method has a minimum to find. Without one
    the rounding is NaN, since a chain that drifts off can seem by chance to have settled.
    """
    lengths = _chord_lengths(body, x) / 12**0.5
    if "barrier" not in body.capabilities:
        return x, jnp.diag(lengths)
    potential = target.potential(x)
    find, arrays = hoisted(lambda: _centre(body, x, lengths, potential))
    # With a potential each step has an SVD, and batched ones can deadlock a CPU.
    is_serial = potential is not None and not accelerated
    centre, rounding, is_central = (sequential_vmap(find) if is_serial else find)(arrays)
    if not target.closed_form:
        here = target.log_density(x) + jnp.log(lengths).sum()
        there = target.log_density(centre) + jnp.log(jnp.linalg.norm(rounding, axis=1)).sum()
        is_central &= jnp.isfinite(there) & ~(jnp.isfinite(here) & (here > there))
    else:
        is_gaussian = potential is not None and jnp.any(potential.curvature != 0)
        lengths = jnp.where(is_gaussian, lengths, jnp.nan)
    return select(is_central, (centre, rounding), (x, jnp.diag(lengths)))


def _chord_lengths(body: Body, x: Array) -> Array:
    """Along each axis. An empty or endless one says nothing, so the point's size stands in."""
    low, high = jax.vmap(lambda axis: body.chord(x, axis))(jnp.eye(len(x), dtype=x.dtype))
    lengths = (high - low).astype(x.dtype)
    is_telling = (lengths > 0) & (lengths < jnp.finfo(x.dtype).max ** 0.25)
    return jnp.where(is_telling, lengths, 1 + jnp.abs(x))


def _centre(
    body: Body, x: Array, lengths: Array, potential: Potential | None
) -> tuple[Array, Array, Array]:
    """The minimum of the barrier plus the potential, its rounding, and whether it was reached."""

    def step(state: tuple) -> tuple:
        count, x, rounding, weight, calm = state
        now, move = newton_step(body, x, rounding, potential, weight)
        is_central = now.decrement < CENTRAL
        # An untrusted Hessian has still improved the rounding, so a second central point will do.
        calm = jnp.where(is_central & (now.weight == 1), calm + 1 + now.trusted, 0)
        weight = jnp.minimum(1, now.weight * jnp.where(is_central, _GROWTH, 1))
        return count + 1, x + move, now.rounding, weight.astype(x.dtype), calm

    def goes_on(state: tuple) -> Array:
        count, x, _, _, calm = state
        return (count < _MOST_STEPS) & (calm < 2) & jnp.isfinite(x).all()

    zero = jnp.int32(0)
    first = zero, x, jnp.diag(lengths), jnp.zeros((), x.dtype), zero
    _, x, rounding, _, calm = jax.lax.while_loop(goes_on, step, first)
    return x, rounding, (calm >= 2) & jnp.isfinite(rounding).all() & body.contains(x)
