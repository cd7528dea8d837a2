"""What the user asked for, checked, and what suits the problem where nothing was asked."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxrcp.bodies import Body, is_conic, is_rows
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import as_array, as_count, as_positive
from jaxrcp.runtime import DeviceLayout, calls_python, footprint_of
from jaxrcp.sampling.batches import ChainBatches
from jaxrcp.sampling.samples import check_size
from jaxrcp.walks import BallWalk, Billiard, Coordinate, HitAndRun, MultiPoint, Target, Walk
from jaxrcp.walks.adaptation import check_needs, tuning_of

WALKS = {
    "billiard": Billiard,
    "hit_and_run": HitAndRun,
    "coordinate": Coordinate,
    "ball": BallWalk,
    "multi_point": MultiPoint,
}
_NAMES = ("auto", *WALKS)
# The operations in a step of a batch of chains, from which it hides the runtime's overhead.
_BATCH_WORK = 2e6
# The fewest and the most chains in a group on a CPU.
_WIDTHS = (8, 64)
# R-hat needs about this ESS of every chain, so more chains would only overshoot a target.
_ESS_PER_CHAIN = 100
# Rows of a polytope from which a reflection is much quicker in float32.
_MANY_ROWS = 256
# The same for the size of an LMI's blocks.
_LARGE_BLOCK = 24
# The operations in one round of a group, which is then a few seconds long.
_ROUND_WORK = 4e10
# The most draws in a round. It ends with its slowest chain, and the others wait a tenth of it.
_LONGEST_ROUND = 256
# Draws for each chain by default.
_DEFAULT_DRAWS = 500
# The fewest draws for each chain from which an ESS can be trusted.
FEWEST_DRAWS = 50
# Draws of all chains together that a run on accelerators keeps, between those two.
_ACCELERATED_DRAWS = 200_000
# On accelerators, chains save no step once each owes less than this much of a target ESS.
_ESS_PER_ACCELERATED_CHAIN = 32
# The fewest chains on accelerators.
_FEWEST_ACCELERATED = 64
# The most bytes for the first draws. It is fixed, so that every host chooses the same chains.
_FIRST_DRAWS_BYTES = 2e9


@dataclasses.dataclass
class Request:
    """The arguments of `sample` for a set in `n` dimensions, checked. `None` leaves the choice.

    If `x0` has a start for each chain, those become `starts`, and `x0` the first of them.
    """

    n: int
    layout: DeviceLayout
    walk: str | Walk = "auto"
    chains: int | None = None
    draws: int | None = None
    target_ess: float | None = None
    x0: Any = None
    names: Any = None
    dtype: Any = None
    fewest_chains: int = 1
    starts: Any = None

    def __post_init__(self) -> None:
        self.chains = None if self.chains is None else as_count(self.chains, "chains")
        self.draws = None if self.draws is None else as_count(self.draws, "draws")
        if self.target_ess is not None:
            self.target_ess = float(as_positive(self.target_ess, "target_ess"))
        is_named = isinstance(self.walk, str) and self.walk in _NAMES
        if not (is_named or isinstance(self.walk, Walk)):
            names = ", ".join(map(repr, _NAMES))
            raise ValueError(f"walk must be one of {names} or a walk object, not {self.walk!r}")
        if (names := self.names) is not None:
            is_list = np.iterable(names) and not isinstance(names, str)
            self.names = tuple(map(str, names)) if is_list else ()
            if len(self.names) != self.n:
                raise ValueError(f"names must list one name for each of the {self.n} coordinates")
        if self.dtype is not None:
            if self.dtype not in (np.float32, np.float64, "float32", "float64"):
                raise ValueError(f"dtype must be 'float32' or 'float64', not {self.dtype!r}")
            self.dtype = np.dtype(self.dtype).type
        if self.dtype is np.float64 and not self.layout.has_float64:
            raise ValueError(f"dtype must be 'float32' on a {self.layout.first.platform.upper()}")
        # One point may also come as a row or a column.
        if len(shape := np.array(self.x0, object).shape) == 2 and math.prod(shape) != self.n:
            self.starts = as_array(self.x0, "x0", (self.chains, self.n))
            self.x0, self.chains = self.starts[0], as_count(len(self.starts), "chains")
        chains = self.chains or 1
        check_size(chains, max(self.draws or 1, math.ceil((self.target_ess or 0) / chains)), self.n)


def as_walk(walk: str | Walk, body: Body, target: Target) -> Walk:
    """The walk asked for; for "auto", the billiard walk wherever it can run."""
    if walk == "auto":
        return HitAndRun() if tuning_of(Billiard()).lacks(body, target) else Billiard()
    chosen = WALKS[walk]() if isinstance(walk, str) else walk
    check_needs(chosen, body, target, "walk='hit_and_run'")
    return chosen


def default_draws(layout: DeviceLayout, chains: int) -> int:
    """For each chain. Thousands of chains need only be short."""
    most = math.ceil(_ACCELERATED_DRAWS / chains) if layout.accelerated else _DEFAULT_DRAWS
    return int(np.clip(most, FEWEST_DRAWS, _DEFAULT_DRAWS))


def plan_batches(
    body: Body, target: Target, walk: Walk, request: Request
) -> tuple[ChainBatches, int]:
    """How the chains run, and how many of them the caller gets."""
    layout, tuning, n = request.layout, tuning_of(walk), body.dim
    if layout.mesh is not None and layout.mesh.is_multi_process:
        owners = [device.process_index for device in layout.mesh.devices]
        if np.ptp(np.bincount(owners, minlength=jax.process_count())):
            raise ValueError("devices must hold as many from each process, like jax.devices()")
    is_built_in = "barrier" in body.capabilities and target.closed_form
    in_python = not is_built_in and calls_python(
        lambda z: (body.contains(z), target.log_density(z)), np.zeros(n)
    )
    usual = _WIDTHS[0] if in_python else _default_chains(body, tuning.is_quick, request)
    chains = request.chains or max(usual, request.fewest_chains, 4 * (n + 1) * tuning.needs_peers)
    if tuning.needs_peers:
        as_count(chains, "chains, for the multi-point walk,", 2 * (n + 1))
    on_cores = layout.mesh is None and not layout.accelerated
    groups = 2 if tuning.needs_peers else 1
    if on_cores:
        groups = 2 * math.ceil(chains / _batch_width(body.work()) / 2)
    # Warm-up compares two sets of chains.
    width = layout.round_up(math.ceil(max(chains, 2) / groups))
    longest = default_draws(layout, chains)
    if not layout.accelerated and not getattr(walk, "by_columns", False):
        # A draw takes some multiple of the root of the dimension in chords.
        longest = max(16, int(_ROUND_WORK / (width * body.work() * 4 * n**0.5)))
    longest = min(longest, _LONGEST_ROUND)
    dtype = request.dtype or _default_dtype(body, target, walk, layout)
    # A user's Python need not be safe to call from two threads.
    threaded = on_cores and not in_python
    return ChainBatches(layout, groups, width, dtype, threaded, longest), chains


def _default_dtype(body: Body, target: Target, walk: Walk, layout: DeviceLayout) -> Any:
    """On a CPU, float32 where it pays and the rounded problem is well conditioned in it."""

    def is_large(part: Body) -> bool:
        if is_rows(part):
            return len(part.b) >= _MANY_ROWS
        return isinstance(part, LMI) and part.constant.shape[-1] >= _LARGE_BLOCK

    is_plain = "normal" in walk.needs and target.closed_form and is_conic(body)
    pays = layout.accelerated or (is_plain and any(map(is_large, body.parts)))
    return np.float32 if pays else np.float64


def _batch_width(work: float) -> int:
    return int(np.clip(2 ** np.round(np.log2(_BATCH_WORK / work)), *_WIDTHS))


def _default_chains(body: Body, is_quick: bool, request: Request) -> int:
    layout, ess, n = request.layout, request.target_ess or math.inf, body.dim
    if layout.accelerated:
        state = footprint_of(lambda z: (body.slack(z), z), np.zeros(n, np.float32))
        most = min(_FIRST_DRAWS_BYTES, layout.size * layout.budget / 2) / (8 * FEWEST_DRAWS * n)
        most = min(most, 2 * max(ess / _ESS_PER_ACCELERATED_CHAIN, n))
        most = 2 ** int(np.log2(max(most, _FEWEST_ACCELERATED)))
        return min(layout.default_chains(state, body.work()), layout.round_up(most))
    # A random walk takes many times the steps of a billiard to a draw, so it gets fewer chains.
    groups, steps = max(2, layout.size), 1 if is_quick else max(1, n / 4)
    enough = 2 ** np.ceil(np.log2(ess / (groups * _ESS_PER_CHAIN)))
    return groups * int(np.clip(enough, _WIDTHS[0], _batch_width(steps * body.work())))
