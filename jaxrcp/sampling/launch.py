"""From a user's body to chains that are ready to be warmed up."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Polytope
from jaxrcp.core import Array, require_memory
from jaxrcp.presolve.matrices import row_maxima
from jaxrcp.runtime import DeviceLayout, footprint_of, in_float64
from jaxrcp.sampling import choices
from jaxrcp.sampling.axes import is_round_and_sparse, sweeps_needed, sweeps_pay
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.rounding import RoundedCoordinates, first_coordinates
from jaxrcp.walks import Billiard, Coordinate, Gaussian, InterleavedBilliard, Target, Walk
from jaxrcp.walks.adaptation import tuning_of
from jaxrcp.walks.sweep import is_product

# Points tried, at random sizes about the start, for one where the density is positive.
_SUPPORT_TRIES = 4096
# A set this wide may owe its size to bounds that stand for none, and the density be far narrower.
_WIDE = 1e3
# Points at which a first rounding is scored, for that case.
_SCORING_POINTS = 32


def launch(
    coordinates: RoundedCoordinates,
    target: Target,
    key: Array,
    *,
    layout: DeviceLayout,
    dtype: Any = None,
    walk: str | Walk = "auto",
    chains: int | None = None,
    fewest: int = 1,
    target_ess: float | None = None,
) -> tuple[ChainSet, int]:
    """Chains at the origin of a first rounding, and how many of them were asked for."""
    seed = np.asarray(jax.random.key_data(key)).tolist()
    if not target.closed_form:
        coordinates = _in_support(_at_the_density(coordinates, target), target, seed)
    may_sweep = walk in ("auto", "coordinate") or isinstance(walk, Coordinate)
    sweeps = may_sweep and not layout.accelerated and _suits_sweeps(coordinates, target)
    source = coordinates.presolved.body
    assert source is not None
    if sweeps or is_round_and_sparse(source, coordinates.origin, coordinates.rounding):
        peaks = row_maxima(coordinates.rounding)
        lengths = peaks * np.linalg.norm(coordinates.rounding / peaks[:, None], axis=1)
        coordinates = dataclasses.replace(coordinates, rounding=lengths)

    body, local = coordinates.body(dtype or np.float64), coordinates.target(target)
    chosen = choices.as_walk(walk, body, local)
    reserve: Walk | None = None
    if walk == "auto" and sweeps:
        chosen, reserve = Coordinate(), chosen
    elif walk == "auto" and isinstance(chosen, Billiard) and not target.closed_form:
        reserve = InterleavedBilliard()
    chosen = tuning_of(chosen).suited(body, local, layout.accelerated)
    dtype = dtype or choices.default_dtype(body, local, chosen, layout)
    chains = chains or max(fewest, choices.default_chains(body, local, chosen, layout, target_ess))
    batches = choices.plan_batches(body, local, chosen, layout, chains, dtype)
    slack = footprint_of(body.slack, np.zeros(coordinates.dim, dtype))
    require_memory(
        64.0 * batches.chains * coordinates.dim + batches.width * slack, f"{chains} chains"
    )
    z = np.zeros((batches.chains // batches.hosts, coordinates.dim))
    chain_set = ChainSet(batches, coordinates, body, local, chosen, z, seed, reserve=reserve)
    chain_set.place(coordinates, target)
    return chain_set, chains


def _suits_sweeps(coordinates: RoundedCoordinates, target: Target) -> bool:
    """Whether the coordinate walk along the set's own axes should beat the billiard walk."""
    body, origin = coordinates.presolved.body, coordinates.origin
    if not (isinstance(body, Polytope) and target.closed_form):
        return False
    local = dataclasses.replace(coordinates, rounding=np.ones(len(origin))).target(target)
    return is_product(local) and sweeps_pay(
        body, sweeps_needed(body, origin, coordinates.rounding, local)
    )


def _at_the_density(coordinates: RoundedCoordinates, target: Target) -> RoundedCoordinates:
    """In a wide set, whichever fits a log-density best: these coordinates, or those for a unit
    Gaussian about the user's origin or about the start."""
    presolved = coordinates.presolved
    assert presolved.body is not None
    point, matrix = coordinates.embedding
    if np.abs(matrix).max() < _WIDE or "barrier" not in presolved.body.capabilities:
        return coordinates

    def evidence(candidate: RoundedCoordinates) -> float:
        """A lower bound on the log of the density's integral, up to a constant."""
        z = np.random.default_rng(0).normal(size=(_SCORING_POINTS, candidate.dim))
        z /= 2 * np.linalg.norm(z, axis=1, keepdims=True)
        values = in_float64(_log_densities, candidate.target(target), z)
        middle = np.median(np.where(np.isfinite(values), values, -np.inf))
        return float(middle + candidate.log_jacobian)

    means = 0 * point, presolved.lift(presolved.point)
    with np.errstate(over="ignore", invalid="ignore"):
        others = [first_coordinates(presolved, Gaussian(mean, 1))[0] for mean in means]
        return max([coordinates, *others], key=evidence)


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
