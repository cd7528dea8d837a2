"""From a user's body to chains that are ready to be warmed up."""

from typing import Any

import jax
import numpy as np

from jaxrcp.core import Array, require_memory
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.recession import find_ray
from jaxrcp.presolve.redundancy import without_redundant_rows
from jaxrcp.runtime import DeviceLayout, footprint_of, in_float64
from jaxrcp.sampling import choices
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.rounding import RoundedCoordinates, first_rounding
from jaxrcp.sampling.tuning import tuning_of
from jaxrcp.walks import Boltzmann, Gaussian, Target, Walk

# Points tried, at random sizes about the start, for one where the density is positive.
_SUPPORT_TRIES = 4096


def is_integrable(presolved: Presolved, target: Target) -> bool:
    """Whether the target is known to be integrable. `ValueError` if it is known not to be."""
    assert presolved.body is not None
    if isinstance(target, Gaussian) or presolved.source.outer_ball() is not None:
        return True
    cost = None
    if isinstance(target, Boltzmann):
        cost = -target.theta if presolved.basis is None else -target.theta @ presolved.basis
    if (ray := find_ray(presolved, cost)) is None:
        return "barrier" in presolved.body.capabilities
    if not target.closed_form:
        return False
    ray = ray if presolved.basis is None else presolved.basis @ ray
    text = np.array2string(ray / np.abs(ray).max() + 0.0, precision=3, threshold=8)
    raise ValueError(
        f"the set is unbounded along {text}, where the density does not decay; intersect it with "
        "a Box or Ball"
    )


def launch(
    presolved: Presolved,
    target: Target,
    integrable: bool,
    key: Array,
    *,
    layout: DeviceLayout,
    dtype: Any,
    walk: str | Walk = "auto",
    chains: int | None = None,
    fewest: int = 1,
    target_ess: float | None = None,
) -> tuple[ChainSet, int]:
    """Chains at the centre of a first rounding, and how many of them were asked for."""
    assert presolved.body is not None
    seed = np.asarray(jax.random.key_data(key)).tolist()
    coordinates = first_rounding(presolved, target, integrable)
    presolved = without_redundant_rows(presolved, coordinates.origin, coordinates.rounding)
    coordinates = RoundedCoordinates(presolved, coordinates.origin, coordinates.rounding)
    if not target.closed_form:
        coordinates = _in_support(coordinates, target, seed)
    body, local = coordinates.body(dtype), coordinates.target(target, dtype)
    walk = tuning_of(choices.as_walk(walk, body, local)).suited(body, local, layout.accelerated)
    chains = chains or max(fewest, choices.default_chains(body, local, walk, layout, target_ess))
    batches = choices.plan_batches(body, local, walk, layout, chains, dtype)
    slack = footprint_of(body.slack, np.zeros(coordinates.dim, dtype))
    require_memory(
        64.0 * batches.chains * coordinates.dim + batches.width * slack, f"{chains} chains"
    )
    z = np.zeros((batches.chains // batches.hosts, coordinates.dim))
    return ChainSet(batches, coordinates, body, local, walk, z, seed), chains


def _in_support(
    coordinates: RoundedCoordinates, target: Target, seed: list[int]
) -> RoundedCoordinates:
    """The coordinates about a point where the log-density is finite: its origin, if that is one."""
    rng = np.random.default_rng(seed)
    start = np.linalg.solve(coordinates.rounding, coordinates.presolved.point - coordinates.origin)
    sizes = 10 ** rng.uniform(-2, 2, (_SUPPORT_TRIES, 1))
    guesses = [0 * start[None], start[None], sizes * rng.normal(size=(len(sizes), coordinates.dim))]
    for z in guesses:
        z = z[coordinates.contains(z)]
        values = in_float64(_log_densities, coordinates.target(target), z)
        if (finite := np.isfinite(values)).any():
            return coordinates.moved(z[finite][values[finite].argmax()], np.eye(coordinates.dim))
    raise ValueError("target is not finite at any point tried; pass an x0 where it is")


def _log_densities(target: Target, z: Array) -> Array:
    return jax.vmap(target.log_density)(z)
