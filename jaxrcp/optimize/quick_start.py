"""The quick ways to an interior point, which are tried before phase I runs a solver."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jaxrcp.barrier import Barrier
from jaxrcp.bodies import Body, Intersection, conic_parts, is_conic
from jaxrcp.core import Array
from jaxrcp.presolve.clock import require_time
from jaxrcp.presolve.feasibility import feasible, is_clear_inside
from jaxrcp.presolve.presolved import EmptySet, Presolved
from jaxrcp.runtime import in_float64

if TYPE_CHECKING:
    import optax

# The most gradient steps of the smooth search.
_STEPS = 200
# It first aims inside by this fraction of the first violation.
_FIRST_MARGIN = 0.1
# By the last step that has fallen to this fraction, since the set may be thin.
_LAST_MARGIN = 1e-4
# A start on the boundary violates nothing. This fraction of its largest slack stands in for that.
_BOUNDARY_MARGIN = 1e-2
# From blocks of this order, the smooth search's eigenvalues cost more than Newton's steps do.
_LARGE_BLOCK = 64
# How often the step along the identity may double before it is given up.
_LENGTHS = 20


def nearby_point(presolved: Presolved) -> np.ndarray | None:
    """An interior point among those at hand, or from a smooth search; `None` if both fail."""
    if presolved.body is None:
        if feasible(presolved, presolved.origin):
            return presolved.point
        text = "the set is empty: its equalities leave one point, which breaks another constraint"
        raise EmptySet(text)
    for y in _candidates(presolved):
        x, parts = presolved.lift(y), presolved.cleaned.parts
        if np.isfinite(y).all() and all(is_clear_inside(part, x) for part in parts):
            return y
    return None


def along_identity(body: Body) -> np.ndarray | None:
    """An interior point of a large conic body, where one direction loosens all of its constraints.

    That direction is sought by least squares, as the one that adds the identity to every slack.
    Success also shows that the body is not flat and holds no line.
    """
    blocks = [part.block_size for part in conic_parts(body)]
    if not is_conic(body) or max(blocks, default=0) < _LARGE_BLOCK:
        return None
    if all(is_clear_inside(part, np.zeros(body.dim)) for part in body.parts):
        return None
    require_time(body.hessian_work() + body.dim**3)
    direction, is_unique = in_float64(_identity_direction, body)
    parts = conic_parts(body)
    if not (
        is_unique and all(p.in_cone(-np.asarray(p.rate(direction)), np.zeros(())) for p in parts)
    ):
        return None
    largest = max(np.abs(part.slack(0 * direction)).max() for part in parts) or 1.0
    for length in largest * 2.0 ** np.arange(-1, _LENGTHS):
        if all(is_clear_inside(part, length * direction) for part in parts):
            return 2 * length * direction
    return None


def _identity_direction(body: Body) -> tuple[Array, Array]:
    zero = jnp.zeros(body.dim)
    unit = Intersection(*(part.with_identity_slack() for part in conic_parts(body)))
    barrier = Barrier.at(unit, zero, None)
    return -barrier.solve(barrier.gradient), barrier.error < 1e-3


def _candidates(presolved: Presolved) -> Iterator[np.ndarray]:
    assert presolved.body is not None
    yield presolved.point
    known = [
        presolved.project(np.asarray(point, float))
        for part in presolved.source.parts
        if (point := part.inner_point()) is not None
    ]
    yield from known
    # Where a known point is on the boundary of the rest, a small move from it is often inside.
    for share in (0.5, 1e-1, 1e-2, 1e-3):
        yield from (point + share * (presolved.point - point) for point in known)
    measured = [part for part in presolved.body.parts if "violations" in part.capabilities]
    is_large = any(part.work() > 2 * _LARGE_BLOCK**3 + 200 * _LARGE_BLOCK**2 for part in measured)
    if measured and not (is_large and "barrier" in presolved.body.capabilities):
        require_time(_STEPS * presolved.body.work())
        start = known[-1] if known else presolved.point
        yield in_float64(smooth_search, Intersection(*measured), start, _preconditioner(measured))


def _preconditioner(parts: list[Body]) -> np.ndarray:
    """Coordinates in which the cones' linear map is orthogonal, so that descent is projection."""
    n = parts[0].dim
    if not is_conic(*parts):
        return np.eye(n)
    matrix = np.vstack([part.functionals() for part in conic_parts(*parts)])
    gram = matrix.T @ matrix
    gram += np.diag(1e-10 * np.diag(gram) + (np.diag(gram) == 0))
    return scipy.linalg.solve_triangular(scipy.linalg.cholesky(gram), np.eye(n))


def _overrelaxed_polyak() -> "optax.GradientTransformationExtraArgs":
    """Three times Polyak's step, which needs no scale. Twice is a projection, for a quadratic."""
    import optax

    # The `scaling` of `polyak_sgd` multiplies the gradient, and so divides the step.
    return optax.chain(optax.polyak_sgd(max_learning_rate=jnp.inf), optax.scale(3.0))


def smooth_search(body: Body, start: Array, rounding: Array) -> Array:
    """A point that may be inside `body`. Steps are taken in the coordinates of `rounding`."""
    import optax

    optimiser = _overrelaxed_polyak()
    share = optax.exponential_decay(_FIRST_MARGIN, _STEPS, _LAST_MARGIN / _FIRST_MARGIN)

    def loss(z: Array, step: Array, size: Array) -> tuple[Array, tuple[Array, Array]]:
        violations = body.violations(start + rounding @ z)
        worst = jax.lax.stop_gradient(violations.max())
        first = jnp.maximum(worst, _BOUNDARY_MARGIN * jnp.abs(violations.min()))
        first = jax.lax.stop_gradient(jnp.where(jnp.isfinite(first) & (first > 0), first, 1))
        size = jnp.where(step == 0, first, size)
        margin = size * share(step)
        # Divided by the size, the gradient is never so small that optax takes it for zero.
        return jnp.sum(jax.nn.relu(violations + margin) ** 2) / size, (worst < -margin / 4, size)

    def descend(carry: tuple) -> tuple:
        step, z, size, _ = carry
        (value, (done, size)), gradient = jax.value_and_grad(loss, has_aux=True)(z, step, size)
        update, _ = optimiser.update(gradient, optimiser.init(z), value=value)
        done |= ~jnp.isfinite(update).all()
        return step + 1, jnp.where(done, z, z + update), size, done

    first = 0, jnp.zeros_like(start), jnp.zeros(()), False
    _, z, *_ = jax.lax.while_loop(lambda c: (c[0] < _STEPS) & ~c[3], descend, first)
    return start + rounding @ z
