"""The quick ways to an interior point, which are tried before phase I runs a solver."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jaxrcp.bodies import Body, Intersection, conic_parts, is_conic
from jaxrcp.core import Array
from jaxrcp.presolve.feasibility import feasible, is_clear_inside
from jaxrcp.presolve.presolved import EmptySet, Presolved
from jaxrcp.runtime import in_float64

_STEPS = 200
# The search aims this share of the first violation inside, and then ever less, as sets are thin.
_FIRST_MARGIN, _LAST_MARGIN = 0.1, 1e-4
# A start on the boundary violates nothing, so it takes this share of its largest slack instead.
_BOUNDARY_MARGIN = 1e-2


def nearby_point(presolved: Presolved) -> np.ndarray | None:
    """An interior point among those at hand, or from a smooth search; `None` if both fail."""
    if presolved.body is None:
        if feasible(presolved, presolved.origin):
            return presolved.point
        text = "the set is empty: its equalities leave one point, which breaks another constraint"
        raise EmptySet(text)
    inside = (
        y for y in _candidates(presolved) if np.isfinite(y).all() and not _violated(presolved, y)
    )
    return next(inside, None)


def _violated(presolved: Presolved, y: np.ndarray) -> bool:
    return not all(is_clear_inside(part, presolved.lift(y)) for part in presolved.cleaned.parts)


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
    if measured:
        start = known[-1] if known else presolved.point
        yield smooth_search(Intersection(*measured), start, _preconditioner(measured))


def _preconditioner(parts: list[Body]) -> np.ndarray:
    """Coordinates in which the cones' linear map is orthogonal, so that descent is projection."""
    n = parts[0].dim
    if not is_conic(*parts):
        return np.eye(n)
    matrix = np.vstack([part.functionals() for part in conic_parts(*parts)])
    gram = matrix.T @ matrix
    gram += np.diag(1e-10 * np.diag(gram) + (np.diag(gram) == 0))
    return scipy.linalg.solve_triangular(scipy.linalg.cholesky(gram), np.eye(n))


def smooth_search(body: Body, x: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """A point that may be inside `body`. Steps are taken in the coordinates of `rounding`."""
    return in_float64(_descend, body, x, rounding)


def _descend(body: Body, start: Array, rounding: Array) -> Array:
    import optax

    # Polyak's step size needs no scale. Twice that step is a projection, for a quadratic.
    optimiser = optax.polyak_sgd(max_learning_rate=jnp.inf, scaling=3.0)
    share = optax.exponential_decay(_FIRST_MARGIN, _STEPS, _LAST_MARGIN / _FIRST_MARGIN)

    def loss(z: Array, step: Array, size: Array) -> tuple[Array, tuple[Array, Array]]:
        violations = body.violations(start + rounding @ z)
        worst = jax.lax.stop_gradient(violations.max())
        first = jnp.maximum(worst, _BOUNDARY_MARGIN * jnp.abs(violations.min()))
        first = jax.lax.stop_gradient(jnp.where(jnp.isfinite(first) & (first > 0), first, 1))
        size = jnp.where(step == 0, first, size)
        margin = size * share(step)
        return jnp.sum(jax.nn.relu(violations + margin) ** 2), (worst < -margin / 4, size)

    def descend(carry: tuple) -> tuple:
        step, z, size, _ = carry
        (value, (done, size)), gradient = jax.value_and_grad(loss, has_aux=True)(z, step, size)
        update, _ = optimiser.update(gradient, optimiser.init(z), value=value)
        done |= ~jnp.isfinite(update).all()
        return step + 1, jnp.where(done, z, z + update), size, done

    first = 0, jnp.zeros_like(start), jnp.zeros(()), False
    _, z, *_ = jax.lax.while_loop(lambda c: (c[0] < _STEPS) & ~c[3], descend, first)
    return start + rounding @ z
