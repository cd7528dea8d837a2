"""The walks of one iteration of RCP in the paper's form, reduced to statistics as they run.

They run in segments, and only one segment's points are ever held, so memory follows the chains and
not their steps. All points are in rounded coordinates, in which the walks start at zero.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array, Pytree, dot
from jaxrcp.runtime import DeviceLayout, footprint_of
from jaxrcp.solvers.loop import Objective
from jaxrcp.walks import Chain, move_along
from jaxrcp.walks.billiard.short_flights import MEMORY, short_flight, stirred

# Where a chord is unknown or infinite, moves stay within this many standard deviations.
_WINDOW = 8.0
# Membership tests per move on an accelerator, whose loops must have a fixed length.
_TRIES = 8
# Directions are stretched by this factor along the objective, where the walk must mix first.
_GRADIENT_STRETCH = 1.5
# The most coordinates that a segment stores, over all its points and chains.
_SEGMENT_ENTRIES = 2**22
# Chord ends that are kept for the restart, the lowest first, over all chains.
_LOWEST_ENDS = 1024
# The fewest that are kept for each chain.
_LOWEST_ENDS_A_CHAIN = 4
# The fewest chains for judging mixing across chains. With fewer it is judged along each path.
ENOUGH_CHAINS = 8
# The most points of a path that are kept for that.
_WAYPOINTS = 200
# The fewest chains of a large run, which shares its directions and thins its points.
_MANY_CHAINS = 256
# The fewest variables of a large run.
_MANY_VARIABLES = 32
# The fewest moves of each chain in a large run, per variable.
_MANY_SWEEPS = 4
# Points that a large run keeps from n moves. More would add little: a chain needs n to decorrelate.
_POINTS_A_SWEEP = 8


class Schedule(NamedTuple):
    """A walk is `segments` of `length` points, with `thin` moves to each.

    Chains that share their directions are independent given those, and the body applies its
    matrices to each direction only once.
    """

    segments: int
    length: int
    thin: int
    shares_directions: bool

    @classmethod
    def of(cls, chains: int, steps: int, n: int) -> "Schedule":
        is_large = chains >= _MANY_CHAINS and n >= _MANY_VARIABLES and steps >= _MANY_SWEEPS * n
        points = math.ceil(steps / (thin := n // _POINTS_A_SWEEP if is_large else 1))
        segments = math.ceil(points / max(1, _SEGMENT_ENTRIES // (chains * n)))
        return cls(segments, math.ceil(points / segments), thin, is_large)

    @property
    def points(self) -> int:
        return self.segments * self.length


class ChainRecord(Pytree):
    """What one chain remembers of its path.

    Attributes:
        best: Its lowest point.
        least, second, greatest: The lowest, next lowest and highest distinct objective values.
        ends, end_values: Its lowest chord ends.
        waypoints: Points of the path, equally spaced in time and ending with the last.
    """

    best: Array
    least: Array
    second: Array
    greatest: Array
    ends: Array
    end_values: Array
    waypoints: Array

    @classmethod
    def empty(cls, origin: Array, dtype: Any, ends: int, waypoints: int) -> "ChainRecord":
        top = jnp.full((), jnp.inf, dtype)
        no_ends, no_waypoints = (jnp.tile(origin, (count, 1)) for count in (ends, waypoints))
        return cls(origin, top, top, -top, no_ends, jnp.full(ends, top), no_waypoints)

    def after(
        self, points: Array, values: Array, ends: Array, end_values: Array, places: Array
    ) -> "ChainRecord":
        """With one more segment. `places` are the waypoints' indices, counted from its start."""
        lows = jnp.where(jnp.isnan(values), jnp.inf, values)
        seen = jnp.concatenate([jnp.stack([self.least, self.second]), lows])
        end_values = jnp.where(jnp.isnan(end_values), jnp.inf, end_values)
        negated, kept = jax.lax.top_k(-jnp.append(self.end_values, end_values), len(self.ends))
        is_here = (places >= 0) & (places < len(points))
        return ChainRecord(
            best=jnp.where(lows.min() < self.least, points[jnp.argmin(lows)], self.best),
            least=seen.min(),
            second=jnp.where(seen > seen.min(), seen, jnp.inf).min(),
            greatest=jnp.maximum(self.greatest, values.max()),
            ends=jnp.concatenate([self.ends, ends])[kept],
            end_values=-negated,
            waypoints=jnp.where(is_here[:, None], points[places % len(points)], self.waypoints),
        )


class _Move(NamedTuple):
    """A chain after a move, with the point that it has sampled and the ends of its chord.

    For the billiard, `ends` are those of its flight, and the next velocity has correlation `kept`
    with `velocity`. For a body without exact chords, both ends are the point itself.
    """

    chain: Chain
    velocity: Array
    kept: Array
    point: Array
    ends: Array


class Walks(NamedTuple):
    """The chains' records, and means over all of their points and chord ends."""

    records: ChainRecord
    mean: Array
    mean_value: Array
    end_covariance: Array
    calls: Array


def run_walks(
    key: Array,
    body: Body,
    objective: Objective,
    slope: Array,
    dtype: Any,
    chains: int,
    steps: int,
    layout: DeviceLayout,
    is_billiard: bool = False,
) -> Walks:
    """Walk in `dtype`, and sum in the dtype of `slope`, the objective's unit gradient."""
    n, precise, slope = len(slope), slope.dtype, slope.astype(dtype)
    schedule, origin = Schedule.of(chains, steps, n), jnp.zeros(n, dtype)
    count = min(schedule.points, 2 if chains >= ENOUGH_CHAINS else _WAYPOINTS)
    waypoints = np.arange(1, count + 1) * schedule.points // count - 1
    lowest = min(2 * schedule.points, max(_LOWEST_ENDS // chains, _LOWEST_ENDS_A_CHAIN))
    keys, shared_key = jax.random.split(key, chains), jax.random.fold_in(key, chains)
    tries = _TRIES if layout.accelerated else None

    def hit_and_run(key: Array, turn: Array, last: _Move) -> _Move:
        direction_key, move_key = jax.random.split(jax.random.fold_in(key, turn))
        if schedule.shares_directions:
            direction_key = jax.random.fold_in(shared_key, turn)
        direction = jax.random.normal(direction_key, (n,), dtype) / n**0.5
        direction += (_GRADIENT_STRETCH - 1) * dot(slope, direction) * slope
        chain, line = move_along(move_key, last.chain, direction, body, width=_WINDOW, tries=tries)
        t = jnp.stack([line.low, line.high]) - line.step
        t = jnp.where(jnp.isfinite(t) & ("chord" in body.capabilities), t, 0)
        return last._replace(chain=chain, point=chain.x, ends=chain.x + t[:, None] * direction)

    def billiard(key: Array, turn: Array, last: _Move) -> _Move:
        noise_key, place_key = jax.random.split(jax.random.fold_in(key, turn))
        start, velocity = last.chain.x, stirred(noise_key, last.velocity, last.kept)
        chain, velocity, time = short_flight(last.chain, velocity, body, _WINDOW)
        point = start + jax.random.uniform(place_key, (), dtype) * (chain.x - start)
        kept = jnp.where(time > 0, jnp.exp(-time / MEMORY), 0)
        return _Move(chain, velocity, kept, point, jnp.stack([start, chain.x]))

    def walk(first: Array, key: Array, last: _Move, record: ChainRecord) -> tuple:
        """One chain's segment, from its point number `first` on."""
        move = billiard if is_billiard else hit_and_run

        def to_next_point(last: _Move, point: Array) -> tuple[_Move, Any]:
            turns = point * schedule.thin
            last = jax.lax.fori_loop(0, schedule.thin, lambda i, at: move(key, turns + i, at), last)
            return last, (last.point, last.ends)

        numbers = first + jnp.arange(schedule.length)
        last, (points, ends) = jax.lax.scan(to_next_point, last, numbers)
        ends = ends.reshape(-1, n)
        values, end_values = (
            jax.vmap(objective)(z.astype(precise)).astype(precise) for z in (points, ends)
        )
        record = record.after(points, values, ends, end_values, waypoints - first)
        return last, record, points.mean(0), values.mean(), ends

    def segment(state: tuple, first: Array) -> tuple[tuple, None]:
        *each, sums = state
        footprint = footprint_of(body.slack, origin)
        *each, means, values, ends = layout.map(
            lambda *its: walk(first, *its), keys, *each, footprint=footprint
        )
        products = jnp.einsum("cki,ckj->ij", ends, ends) / (2 * chains * schedule.length)
        new = means.mean(0), values.mean(), ends.mean((0, 1)), products
        sums = tuple(old + part.astype(precise) for old, part in zip(sums, new, strict=True))
        return (*each, sums), None

    def begin(_: Array) -> tuple[_Move, ChainRecord]:
        at_rest = _Move(Chain.at(body, origin), origin, origin[0], origin, jnp.stack([origin] * 2))
        return at_rest, ChainRecord.empty(origin, precise, lowest, count)

    start = layout.map(begin, keys)
    zeros = tuple(jnp.zeros(shape, precise) for shape in (n, (), n, (n, n)))
    firsts = schedule.length * jnp.arange(schedule.segments)
    (last, records, sums), _ = jax.lax.scan(segment, (*start, zeros), firsts)
    mean, value, end, products = (total / schedule.segments for total in sums)
    return Walks(
        records, mean, value, products - jnp.outer(end, end), last.chain.calls.sum(dtype=precise)
    )
