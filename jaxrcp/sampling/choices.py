"""What the user asked for, checked, and what suits the problem where nothing was asked."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxrcp.bodies import Body, Polytope, is_conic
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import as_count
from jaxrcp.core.limits import memory_limit
from jaxrcp.runtime import DeviceLayout, calls_python, footprint_of
from jaxrcp.sampling.batches import ChainBatches
from jaxrcp.walks import BallWalk, Billiard, Coordinate, HitAndRun, MultiPoint, Target, Walk
from jaxrcp.walks.adaptation import check_needs
from jaxrcp.walks.targets import has_gradient

WALKS = {
    "billiard": Billiard,
    "hit_and_run": HitAndRun,
    "coordinate": Coordinate,
    "ball": BallWalk,
    "multi_point": MultiPoint,
}
# A batch of chains hides the runtime's overhead once a step has about this many operations.
_BATCH_WORK = 2e6
_NARROWEST, _WIDEST = 8, 64
# R-hat needs about this ESS of every chain, so more chains would only overshoot a target.
_ESS_PER_CHAIN = 100
# From so many rows, or blocks of this size, a reflection is much quicker in float32.
_MANY_ROWS, _LARGE_BLOCK = 256, 24
# The operations in one round of a group, which is then a few seconds long.
_ROUND_WORK = 4e10
# Draws for each chain: by default, and the fewest from which an ESS can be trusted.
DEFAULT_DRAWS, FEWEST_DRAWS = 500, 50
# Between those, a run on accelerators keeps about so many draws in all.
_ACCELERATED_DRAWS = 200_000
# Chains beyond one for so much of a target ESS, or for each dimension, save no step.
_ESS_PER_ACCELERATED_CHAIN, _FEWEST_ACCELERATED = 32, 64
# The first draws take at most this share of the host's memory limit.
_HOST_SHARE = 1 / 8


def check_walk(walk: Any) -> None:
    if not (isinstance(walk, Walk) or (isinstance(walk, str) and walk in ("auto", *WALKS))):
        names = ", ".join(map(repr, ("auto", *WALKS)))
        raise ValueError(f"walk must be one of {names} or a walk object, not {walk!r}")


def as_walk(walk: str | Walk, body: Body, target: Target) -> Walk:
    """The walk asked for; for "auto", the billiard walk wherever it can run."""
    is_smooth = has_gradient(target, body.dim)
    if walk == "auto":
        walk = "billiard" if Billiard.needs <= body.capabilities and is_smooth else "hit_and_run"
    chosen = WALKS[walk]() if isinstance(walk, str) else walk
    check_needs(chosen, body, target, "walk='hit_and_run'")
    return chosen


def default_dtype(body: Body, target: Target, walk: Walk, layout: DeviceLayout) -> Any:
    """On a CPU, float32 where it pays and the rounded problem is well conditioned in it."""

    def is_large(part: Body) -> bool:
        if isinstance(part, Polytope):
            return len(part.b) >= _MANY_ROWS
        return isinstance(part, LMI) and part.constant.shape[-1] >= _LARGE_BLOCK

    is_plain = isinstance(walk, Billiard) and target.closed_form and is_conic(body)
    pays = layout.accelerated or (is_plain and any(map(is_large, body.parts)))
    return np.float32 if pays else np.float64


def as_dtype(dtype: Any, layout: DeviceLayout) -> Any:
    if dtype is None:
        return None
    for known in (np.float32, np.float64):
        if dtype in (known, known.__name__):
            if known is np.float64 and not layout.has_float64:
                raise ValueError(f"dtype must be 'float32' on a {layout.first.platform.upper()}")
            return known
    raise ValueError(f"dtype must be 'float32' or 'float64', not {dtype!r}")


def _batch_width(work: float) -> int:
    return int(np.clip(2 ** np.round(np.log2(_BATCH_WORK / work)), _NARROWEST, _WIDEST))


def default_chains(
    body: Body, target: Target, walk: Walk, layout: DeviceLayout, target_ess: float | None
) -> int:
    if _calls_python(body, target):
        chains = _NARROWEST
    elif layout.accelerated:
        chains = _accelerated_chains(body, layout, target_ess)
    else:
        # A random walk takes many times the steps of a billiard to a draw, so it gets fewer chains.
        is_quick = isinstance(walk, Billiard) or (isinstance(walk, Coordinate) and walk.by_columns)
        steps = 1 if is_quick else max(1, body.dim / 4)
        groups, width = max(2, layout.size), _batch_width(steps * body.work())
        if target_ess is not None:
            enough = 2 ** np.ceil(np.log2(target_ess / (groups * _ESS_PER_CHAIN)))
            width = int(np.clip(enough, _NARROWEST, width))
        chains = groups * width
    return max(chains, 4 * (body.dim + 1)) if isinstance(walk, MultiPoint) else chains


def _accelerated_chains(body: Body, layout: DeviceLayout, target_ess: float | None) -> int:
    n = body.dim
    state = footprint_of(lambda z: (body.slack(z), z), np.zeros(n, np.float32))
    most = _HOST_SHARE * memory_limit() / (8 * FEWEST_DRAWS * n)
    if target_ess is not None:
        most = min(most, 2 * max(target_ess / _ESS_PER_ACCELERATED_CHAIN, n))
    most = 2 ** int(np.log2(max(most, _FEWEST_ACCELERATED)))
    return min(layout.default_chains(state, body.work()), layout.round_up(most))


def default_draws(layout: DeviceLayout, chains: int) -> int:
    """For each chain. Thousands of chains need only be short."""
    most = math.ceil(_ACCELERATED_DRAWS / chains) if layout.accelerated else DEFAULT_DRAWS
    return int(np.clip(most, FEWEST_DRAWS, DEFAULT_DRAWS))


def plan_batches(
    body: Body, target: Target, walk: Walk, layout: DeviceLayout, chains: int, dtype: Any
) -> ChainBatches:
    if halves := isinstance(walk, MultiPoint):
        as_count(chains, "chains, for the multi-point walk,", 2 * (body.dim + 1))
    # A user's Python need not be safe to call from two threads.
    serial = _calls_python(body, target)
    batches = ChainBatches.of(
        layout, chains, _batch_width(body.work()), dtype, halves=halves, serial=serial
    )
    if layout.accelerated:
        longest = min(default_draws(layout, chains), batches.longest)
        return dataclasses.replace(batches, longest=longest)
    if isinstance(walk, Coordinate) and walk.by_columns:
        return batches
    # A draw takes some multiple of the root of the dimension in chords.
    each = batches.width * body.work() * 4 * body.dim**0.5
    return dataclasses.replace(
        batches, longest=int(np.clip(_ROUND_WORK / each, 16, batches.longest))
    )


def _calls_python(body: Body, target: Target) -> bool:
    functions = [part.contains for part in body.parts if "barrier" not in part.capabilities]
    functions += [] if target.closed_form else [target.log_density]
    return any(calls_python(f, np.zeros(body.dim)) for f in functions)
