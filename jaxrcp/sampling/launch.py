"""From a user's body to chains that are ready to be warmed up."""

import dataclasses

import jax
import numpy as np

from jaxrcp.bodies import Polytope
from jaxrcp.core import Array, require_memory
from jaxrcp.presolve.matrices import row_maxima
from jaxrcp.runtime import footprint_of
from jaxrcp.sampling import starts
from jaxrcp.sampling.axes import is_round_and_sparse, sweeps_needed, sweeps_pay
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.choices import Request, as_walk, plan_batches
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import Coordinate, Target, Walk
from jaxrcp.walks.adaptation import tuning_of
from jaxrcp.walks.sweep import is_product


def launch(
    coordinates: RoundedCoordinates, target: Target, key: Array, request: Request
) -> ChainSet:
    """Chains at their starts in a first rounding, with the walk that suits the problem."""
    seed, layout, walk = np.asarray(jax.random.key_data(key)).tolist(), request.layout, request.walk
    if not target.closed_form:
        coordinates = starts.at_the_density(coordinates, target, seed)
    may_sweep = walk in ("auto", "coordinate") or isinstance(walk, Coordinate)
    sweeps = may_sweep and not layout.accelerated and _suits_sweeps(coordinates, target)
    source = coordinates.presolved.body
    assert source is not None
    if sweeps or is_round_and_sparse(source, coordinates.origin, coordinates.rounding):
        peaks = row_maxima(coordinates.rounding)
        lengths = peaks * np.linalg.norm(coordinates.rounding / peaks[:, None], axis=1)
        coordinates = dataclasses.replace(coordinates, rounding=lengths)

    body, local = coordinates.body(request.dtype or np.float64), coordinates.target(target)
    chosen = as_walk(walk, body, local)
    reserve: Walk | None = None
    if walk == "auto" and sweeps:
        chosen, reserve = Coordinate(), chosen
    elif walk == "auto" and (safer := tuning_of(chosen).unattended(local)) is not chosen:
        reserve = safer
    chosen = tuning_of(chosen).suited(body, local, layout.accelerated)
    batches, asked = plan_batches(body, local, chosen, request)
    n, slack = coordinates.dim, footprint_of(body.slack, np.zeros(coordinates.dim, batches.dtype))
    require_memory(64.0 * batches.chains * n + batches.width * slack, f"{asked} chains")

    z = np.zeros((batches.chains, n))  # a log-concave law has one mode, and the origin is central
    if request.starts is not None:
        z = np.resize(starts.as_given(coordinates, target, request.starts), z.shape)
    elif not target.closed_form:
        z = starts.dispersed(coordinates, target, len(z), seed)
    z = np.split(z, batches.hosts)[jax.process_index() % batches.hosts]
    chain_set = ChainSet(batches, coordinates, body, local, chosen, z, seed, target, asked)
    chain_set.reserve = reserve
    chain_set.place(coordinates)
    return chain_set


def _suits_sweeps(coordinates: RoundedCoordinates, target: Target) -> bool:
    """Whether the coordinate walk along the set's own axes should beat the billiard walk."""
    body, origin = coordinates.presolved.body, coordinates.origin
    if not (isinstance(body, Polytope) and target.closed_form):
        return False
    local = dataclasses.replace(coordinates, rounding=np.ones(len(origin))).target(target)
    return is_product(local, len(origin)) and sweeps_pay(
        body, sweeps_needed(body, origin, coordinates.rounding, local)
    )
