"""Where a pure chain begins: within the equalities, at a central point, with a first rounding."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier import centre, first_rounding
from jaxrcp.bodies import Affine, Body
from jaxrcp.core import Array, dot, is_traced, select
from jaxrcp.linalg.batched import inverse, orthogonal_factor
from jaxrcp.walks.targets import Target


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


def rounded_start(body: Body, target: Target, x: Array) -> tuple[Array, Array]:
    """A point and a rounding: at the centre if Newton's method finds it, or else at `x`.

    A log-density may be narrow and far from the centre. So it keeps the start `x`, if the density
    times the volume of the rounding is greater there.

    A uniform or Boltzmann law exists just when Newton's method has a minimum to find. Without one
    the rounding is NaN, since a chain that drifts off can seem by chance to have settled.
    """
    # This is the standard deviation of a uniform point on each chord.
    rounding = first_rounding(body, x)[0] / 3**0.5
    if "barrier" not in body.capabilities:
        return x, rounding
    found = centre(body, x, target, rounding)
    point = found.x + found.step
    is_better = found.is_centre & found.is_finite & body.contains(point)
    if not target.closed_form:
        here, there = (
            target.log_density(at) + jnp.log(jnp.linalg.norm(root, axis=1)).sum()
            for at, root in ((x, rounding), (point, found.rounding))
        )
        is_better &= jnp.isfinite(there) & ~(jnp.isfinite(here) & (here > there))
    else:
        potential = target.potential(x)
        is_gaussian = potential is not None and jnp.any(potential.curvature != 0)
        rounding = jnp.where(is_gaussian, rounding, jnp.nan)
    return select(is_better, (point, found.rounding), (x, rounding))
