"""Taking draws to the user's coordinates, and checking them there in float64.

An accelerator with float64 does both, since the host would take far longer than the walks did.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body, is_equality, is_rows
from jaxrcp.core import Array, dot
from jaxrcp.presolve.feasibility import FLAT_TOLERANCE, feasible
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.runtime import DeviceLayout, calls_python, compiled, footprint_of
from jaxrcp.sampling.batches import BatchDraws, local_rows
from jaxrcp.sampling.rounding import RoundedCoordinates

# A part of the set, and for linear constraints, which of them are tight on the whole set.
Constraint = tuple[Body, Array | None]


def lifted_and_checked(
    coordinates: RoundedCoordinates, layout: DeviceLayout, drawn: BatchDraws
) -> tuple[np.ndarray, np.ndarray]:
    """This process's draws in the user's coordinates, and which of them are in the set."""
    if (constraints := device_constraints(coordinates.presolved, layout)) is None:
        x = coordinates.lift(drawn.draws)
        return x, feasible(coordinates.presolved, x)
    data = layout.place((constraints, *coordinates.embedding))
    x, inside = compiled(check_on_device, False, False)(layout, drawn.buffer, *data)
    return local_rows(x)[:, : drawn.count], local_rows(inside)[:, : drawn.count]


def device_constraints(presolved: Presolved, layout: DeviceLayout) -> list[Constraint] | None:
    """The set as `check_on_device` takes it, or `None` if the host must do the check."""
    if not layout.checks_draws:
        return None
    constraints: list[Constraint] = []
    for part, flat in zip(presolved.source.parts, presolved.flat, strict=True):
        if is_rows(part) or is_equality(part):
            if 8 * len(part.b) * part.dim > layout.budget:
                return None
            # A dense product is quicker on a GPU than a sum by segments in a fixed order.
            constraints.append((part.replace(A=part.A), flat))
        elif flat.any() or calls_python(type(part).contains, part, np.zeros(part.dim)):
            return None
        else:
            constraints.append((part, None))
    return constraints


def check_on_device(
    layout: DeviceLayout, z: Array, constraints: list[Constraint], origin: Array, matrix: Array
) -> Any:
    """`origin + matrix @ z` for draws (chains, length, n), and what `feasible` says of each."""

    def check(z: Array) -> tuple[Array, Array]:
        x = origin + dot(matrix, z.astype(origin.dtype))
        verdicts = [_meets(part, flat, x) for part, flat in constraints]
        return x, jnp.isfinite(x).all() & jnp.stack(verdicts).all()

    each = origin.nbytes + sum(_scratch(part, origin) for part, _ in constraints)
    return layout.map(jax.vmap(check), z, footprint=z.shape[1] * each)


def _meets(part: Body, flat: Array | None, x: Array) -> Array:
    if flat is None:
        return part.contains(x)
    assert is_rows(part) or is_equality(part)
    slack = part.b - part.times(x)
    slack = -jnp.abs(slack) if is_equality(part) else slack
    allowance = FLAT_TOLERANCE * (jnp.abs(x).max() * part.row_sizes() + jnp.abs(part.b))
    return jnp.all((slack >= 0) | (flat & (slack >= -allowance)))


def _scratch(part: Body, x: Array) -> int:
    """About the bytes that one test of membership holds."""
    if is_equality(part):
        return part.b.nbytes
    hidden = 0 if "barrier" in part.capabilities else int(part.work())
    return footprint_of(part.slack, x) + hidden
