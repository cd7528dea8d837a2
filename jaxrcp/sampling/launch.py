"""From a user's body to chains that are ready to be warmed up."""

from typing import Any

import jax
import numpy as np

from jaxrcp.core.limits import require_memory
from jaxrcp.core.pytree import Array
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.presolve.recession import find_ray
from jaxrcp.presolve.redundancy import without_redundant_rows
from jaxrcp.runtime.compiling import in_float64
from jaxrcp.runtime.devices import DeviceLayout, footprint_of
from jaxrcp.sampling import choices
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.rounding import RoundedCoordinates, first_space
from jaxrcp.sampling.tuning import tuning_of
from jaxrcp.walks import Boltzmann, Gaussian, Target, Walk

# Points tried, at random sizes about the start, for one where the density is positive.
_SUPPORT_TRIES = 4096


def is_integrable(prepared: Presolved, target: Target) -> bool:
    """Whether the target is known to be integrable. `ValueError` if it is known not to be."""
    assert prepared.body is not None
    if isinstance(target, Gaussian) or prepared.source.outer_ball() is not None:
        return True
    cost = None
    if isinstance(target, Boltzmann):
        cost = -target.theta if prepared.basis is None else -target.theta @ prepared.basis
    if (ray := find_ray(prepared, cost)) is None:
        return "barrier" in prepared.body.capabilities
    if not target.closed_form:
        return False
    ray = ray if prepared.basis is None else prepared.basis @ ray
    text = np.array2string(ray / np.abs(ray).max() + 0.0, precision=3, threshold=8)
    raise ValueError(
        f"the set is unbounded along {text}, where the density does not decay; intersect it with "
        "a Box or Ball"
    )


def launch(
    prepared: Presolved,
    target: Target,
    integrable: bool,
    key: Array,
    *,
    fleet: DeviceLayout,
    dtype: Any,
    walk: str | Walk = "auto",
    chains: int | None = None,
    fewest: int = 1,
    target_ess: float | None = None,
) -> tuple[ChainSet, int]:
    """Chains at the centre of a first rounding, and how many of them were asked for."""
    assert prepared.body is not None
    seed = np.asarray(jax.random.key_data(key)).tolist()
    space = first_space(prepared, target, integrable)
    prepared = without_redundant_rows(prepared, space.origin, space.frame)
    space = RoundedCoordinates(prepared, space.origin, space.frame)
    if not target.closed_form:
        space = _in_support(space, target, seed)
    body, local = space.body(dtype), space.target(target, dtype)
    walk = tuning_of(choices.as_walk(walk, body, local)).suited(body, local, fleet.accelerated)
    chains = chains or max(fewest, choices.default_chains(body, local, walk, fleet, target_ess))
    crew = choices.plan_batches(body, local, walk, fleet, chains, dtype)
    slack = footprint_of(body.slack, np.zeros(space.dim, dtype))
    require_memory(64.0 * crew.chains * space.dim + crew.width * slack, f"{chains} chains")
    z = np.zeros((crew.chains // crew.hosts, space.dim))
    return ChainSet(crew, space, body, local, walk, z, seed), chains


def _in_support(space: RoundedCoordinates, target: Target, seed: list[int]) -> RoundedCoordinates:
    """The space about a point where the log-density is finite: its origin, if that is one."""
    rng = np.random.default_rng(seed)
    start = np.linalg.solve(space.frame, space.prepared.point - space.origin)
    sizes = 10 ** rng.uniform(-2, 2, (_SUPPORT_TRIES, 1))
    guesses = [0 * start[None], start[None], sizes * rng.normal(size=(len(sizes), space.dim))]
    for z in guesses:
        z = z[space.contains(z)]
        values = in_float64(_log_densities, space.target(target), z)
        if (finite := np.isfinite(values)).any():
            return space.moved(z[finite][values[finite].argmax()], np.eye(space.dim))
    raise ValueError("target is not finite at any point tried; pass an x0 where it is")


def _log_densities(target: Target, z: Array) -> Array:
    return jax.vmap(target.log_density)(z)
