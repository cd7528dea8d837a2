"""One chain from start to finish in compiled code: rounding, warm-up, and then the draws.

Warm-up runs in stages whose draws are thrown away. Each one re-rounds the body by the covariance
of its draws, and corrects the walk's settings. Both are frozen before the first draw that is kept.
"""

import enum
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier import gradient_of
from jaxrcp.bodies import Affine, Body, Intersection, Polytope, as_body, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array, Pytree, as_count, as_key, as_start, cast, dot, is_traced, select
from jaxrcp.core.transforms import hoisted, in_any_member, on_each_shard, without_derivative
from jaxrcp.linalg.batched import inverse_root
from jaxrcp.linalg.cpu.lanes import is_partitioned
from jaxrcp.runtime import DeviceLayout, in_chunks
from jaxrcp.walks.adaptation import WalkSettings, check_needs, tuning_of
from jaxrcp.walks.covariance import estimate, moments
from jaxrcp.walks.resolution import is_resolved
from jaxrcp.walks.start import affine_hull, first_rounding
from jaxrcp.walks.targets import Target, as_target

# A stage is worth so many independent draws for each dimension, and at least so many in all.
_DRAWS_PER_DIMENSION, _FEWEST_DRAWS = 8, 64
# A stage stretches an axis at least twofold, so these cover any shape that float64 can hold.
_MOST_STAGES = 60
# Stages with a good rounding after which the settings are left as they are.
_PATIENCE = 4
# A correction of the settings' logs that is smaller than this needs no further stage to check it.
_LAST_CHANGE = 1.2
# A billiard's moves for a draw grow as its scale shrinks, so the scale has a floor.
_LEAST_SCALE = 1e-3
# The steps between two tests of whether the chains are done.
_STEPS = 8
# The chains of a `vmap` that a CPU takes at a time: they then stay in its cache.
_CPU_BATCH = 64
# The greatest share of the draws that round-off may put outside, each to be replaced by a repeat.
_MOST_OUTSIDE = 0.25
# So many equal draws show that a chain is stuck. If it accepts a quarter of its moves, as a tuned
# walk does at least, they have a chance of 0.75^64 = 1e-8.
_STUCK_DRAWS = 64

_NO_DERIVATIVE = (
    "draws have no derivative, since a walk accepts and rejects; pass the body, the target and x0 "
    "through jax.lax.stop_gradient"
)


class Failure(enum.IntEnum):
    NONE = 0
    OUTSIDE = 1
    UNSETTLED = 2
    ROUND_OFF = 3


_MESSAGES = {
    Failure.OUTSIDE: "x0 must be strictly inside the body, where the target's density is positive",
    Failure.UNSETTLED: "warm-up found no steady shape: the target is not integrable on the set, or "
    "the set is flat, or too thin for this precision. jaxrcp.sample presolves it, and says more",
    Failure.ROUND_OFF: "round-off is too coarse for these draws: the target is not integrable on "
    "the set, or is too narrow for its distance from the origin. Shift the set, or use float64",
}


def sample_chain(walk: Any, key: Any, body: Any, x0: Any, draws: int, target: Any) -> Array:
    """`Walk.sample`."""
    body = as_body(body, jnp.asarray(x0).size)
    x0, key, draws = as_start(x0, body.dim), as_key(key), as_count(draws, "draws")
    target = as_target(target, body.dim)
    parts = (*body.parts, *target.support())
    equalities = [part for part in parts if isinstance(part, Affine)]
    others = [part for part in parts if not isinstance(part, Affine)]
    body = Intersection(*others or [rows(np.zeros((1, len(x0))), np.ones(1))])
    check_needs(walk, body, target, "HitAndRun")
    leaves = [
        leaf for leaf in jax.tree.leaves((key, body, x0, target)) if isinstance(leaf, jax.Array)
    ]
    accelerated = DeviceLayout.on().accelerated or any(map(is_partitioned, leaves))

    def run() -> tuple[Array, Array]:
        problem = cast(jax.tree.map(jnp.asarray, (body, target, equalities)), x0.dtype)
        hull = affine_hull(equalities, x0) if equalities else None
        chain = functools.partial(_run, draws=draws, accelerated=accelerated)
        return on_each_shard(chain, walk, key, *problem, x0, hull)

    call, arrays = hoisted(run)
    if arrays and not accelerated:
        call = _in_batches(call)
    x, failure = call(without_derivative(arrays, _NO_DERIVATIVE))
    if not is_traced(failure) and failure:
        raise ValueError(_MESSAGES[Failure(int(failure))])
    return x


def _in_batches(call: Any) -> Any:
    """`call`, with a `vmap` that takes `_CPU_BATCH` members at a time."""

    def batched(_: int, is_mapped: Any, arrays: list[Array]) -> tuple[Any, Any]:
        def member(own: list[Array]) -> Any:
            rest = iter(own)
            return call([next(rest) if has else each for each, has in pairs])

        pairs = list(zip(arrays, is_mapped[0], strict=True))
        own = [each for each, has in pairs if has]
        return in_chunks(jax.vmap(member), _CPU_BATCH, own), (True, True)

    chunked = jax.custom_batching.custom_vmap(call)
    chunked.def_vmap(batched)
    return chunked


class WarmUp(Pytree):
    """A chain at `origin + rounding @ z`, after so many stages; the last `calm` found it round."""

    origin: Array
    rounding: Array
    z: Array
    settings: WalkSettings
    stages: Array
    calm: Array
    is_settled: Array

    @property
    def is_finite(self) -> Array:
        return jnp.isfinite(self.rounding).all() & jnp.isfinite(self.origin + self.z).all()


@functools.partial(jax.jit, static_argnames=("draws", "accelerated"))
def _run(
    walk: Any,
    key: Array,
    body: Body,
    target: Target,
    equalities: list[Affine],
    x0: Array,
    hull: tuple[Array, Array] | None,
    draws: int,
    accelerated: bool,
) -> tuple[Array, Array]:
    """The draws, which are NaN unless the `Failure` is `NONE`."""
    with jax.default_matmul_precision("highest"):
        start, inner, law = x0, body, target
        if hull is not None:
            x0, start = hull[0], jnp.zeros_like(hull[1][0])
            inner, law = pull_back(body, *hull), target.pullback(*hull)
        is_inside = Intersection(body, *equalities).contains(x0)
        x: Any
        failure: Array
        if len(start) == 0:
            x, failure = jnp.zeros((draws, 0), x0.dtype), jnp.int32(Failure.NONE)
        else:
            walk = tuning_of(walk).unattended(law)
            walk = tuning_of(walk).suited(_merged(inner), law, accelerated)
            first = first_rounding(inner, law, start, accelerated)
            walk = cast(walk, x0.dtype)
            x, failure = _chain(walk, key, inner, law, first, is_inside, draws, hull)
        x = x if hull is None else x0[None] + dot(x, hull[1].T)
        # Round-off may put a draw just outside. The chain is then taken to have stayed put.
        inside = in_chunks(jax.vmap(body.contains), 2**20 / body.work(), x)
        x = jax.lax.cond(in_any_member(~inside), _repeating, lambda x, _: x, x, inside)
    is_spoilt = ~inside.any() | (jnp.sum(~inside) > 1 + _MOST_OUTSIDE * draws)
    if len(start) and draws >= _STUCK_DRAWS:
        is_spoilt |= jnp.all(x == x[:1])
    failure = jnp.where((failure == Failure.NONE) & is_spoilt, Failure.ROUND_OFF, failure)
    failure = jnp.where(is_inside, failure, Failure.OUTSIDE)
    return jnp.where(failure == Failure.NONE, x, jnp.nan), failure


def _repeating(x: Array, inside: Array) -> Array:
    """Each draw that is outside is replaced by the last one inside, or else by the first."""
    return x[jax.lax.cummax(jnp.where(inside, jnp.arange(len(x)), jnp.argmax(inside)))]


def _chain(
    walk: Any,
    key: Array,
    body: Body,
    target: Target,
    start: tuple[Array, Array],
    is_inside: Array,
    draws: int,
    hull: tuple[Array, Array] | None,
) -> tuple[Array, Array]:
    origin, rounding = start
    is_inside &= jnp.isfinite(target.log_density(origin))
    if "barrier" in body.capabilities:
        is_inside &= jnp.isfinite(gradient_of(body.localize(origin, None), origin)).all()
    # Warm-up spaces its own draws, so that a stage is worth the same whatever `thin` is.
    settings = WalkSettings.first(walk.replace(thin=None), len(origin), target, origin)
    count = jnp.int32(0)
    first = WarmUp(origin, rounding, 0 * origin, settings, count, count, jnp.bool_(False))

    def goes_on(state: WarmUp) -> Array:
        return is_inside & state.is_finite & ~state.is_settled & (state.stages < _MOST_STAGES)

    end = jax.lax.while_loop(goes_on, lambda s: _stage(key, body, target, s, goes_on(s)), first)
    tuned = end.settings.replace(given=walk).walk
    z, _ = _record(key, tuned, body, target, end, end.is_settled, draws)
    is_fine = is_resolved(body, target, end.origin, end.rounding, hull)
    failure = jnp.where(is_fine, Failure.NONE, Failure.ROUND_OFF)
    failure = jnp.where(end.is_settled & end.is_finite, failure, Failure.UNSETTLED)
    return end.origin[None] + dot(z, end.rounding.T), jnp.where(is_inside, failure, Failure.OUTSIDE)


def _stage(key: Array, body: Body, target: Target, state: WarmUp, is_wanted: Array) -> WarmUp:
    """Take a stage's draws, and learn the rounding and the settings from them."""
    n, walk, jump = len(state.z), state.settings.walk, tuning_of(state.settings.given).jump
    worth = jump / (2 - jump)
    half = math.ceil(max(_FEWEST_DRAWS, _DRAWS_PER_DIMENSION * n) / worth / 2)
    z, statistic = _record(key, walk, body, target, state, is_wanted, 2 * half)
    # The two halves of the stage stand for two chains.
    found = estimate(moments(z.reshape(2, half, n)), worth)
    # Settings are in units of the rounding: one of the wrong size says nothing about them.
    is_sized = jnp.abs(found.log_size) < math.log(2)
    settings, change = state.settings.learnt(statistic, found)
    settings = settings.replace(logs=jnp.maximum(settings.logs, math.log(_LEAST_SCALE)))
    calm = jnp.where(is_sized & (found.distortion < math.log(2)), state.calm + 1, 0)
    # The mean of points of a set that is only nearly convex may lie outside it.
    centre = state.origin + dot(state.rounding, found.mean)
    shift, origin = select(body.contains(centre), (found.mean, centre), (0 * centre, state.origin))
    half_inverse = inverse_root(found.root)
    return WarmUp(
        origin,
        dot(state.rounding, found.root),
        dot(dot(half_inverse, z[-1] - shift), half_inverse),
        select(is_sized, settings, state.settings),
        state.stages + 1,
        calm,
        (calm > 0) & ((change < _LAST_CHANGE) | (calm >= _PATIENCE)),
    )


def _record(
    key: Array, walk: Any, body: Body, target: Target, state: WarmUp, is_wanted: Array, draws: int
) -> tuple[Array, Array]:
    """Draws in the rounded coordinates, and the walk's mean statistic.

    They are recorded by the count of moves, never of steps. Slow moves take more steps, and so a
    record by steps would favour the places where they begin.
    """
    dtype, key = state.z.dtype, jax.random.fold_in(key, state.stages)
    walk = walk.replace(
        scale=jnp.asarray(walk.scale, dtype), thin=jnp.asarray(walk.thin, jnp.int32)
    )
    walk, body = tuning_of(walk).prepared(_rounded(body, state), state.rounding)
    target = target.pullback(state.origin, state.rounding)
    # Rounding the body anew moves its walls by round-off. A chain left outside could never move.
    start = jnp.where(body.contains(state.z), state.z, 0)
    if all_at_once := tuning_of(walk).all_at_once(body, target):
        return all_at_once(key, body, start, walk.thin * is_wanted, draws), jnp.ones((), dtype)

    def step(carry: tuple, key: Array) -> tuple[tuple, None]:
        chain, z, kept, moves, total = carry
        is_running = kept < draws
        # A chain that waits for the rest of its batch makes moves of no length, which cost little.
        moved, info = walk.replace(scale=walk.scale * is_running).step(key, chain, body, target)
        counts = is_running & info.finished
        total += jnp.where(counts, info.statistic, 0).astype(dtype)
        is_due = counts & (moves + 1 == walk.thin)
        # Each step overwrites the next slot, so that the last move of every `thin` remains.
        z = z.at[kept].set(moved.x, mode="promise_in_bounds")
        return (moved, z, kept + is_due, jnp.where(is_due, 0, moves + counts), total), None

    def steps(carry: tuple) -> tuple:
        key, chain, *rest = carry
        keys = jax.random.split(key, _STEPS + 1)
        return keys[0], *jax.lax.scan(step, (_refreshed(chain, body), *rest), keys[1:])[0]

    # The last slot takes the steps of a chain that is done.
    z, kept = jnp.zeros((draws + 1, len(state.z)), dtype), jnp.int32(draws) * ~is_wanted
    first = key, walk.init(body, target, start), z, kept, jnp.int32(0), jnp.zeros((), dtype)
    _, _, z, _, _, total = jax.lax.while_loop(lambda c: in_any_member(c[3] < draws), steps, first)
    return z[:-1], total / draws / walk.thin


def _refreshed(chain: Any, body: Body) -> Any:
    """The chain without the round-off that its slack has gathered."""
    if chain.slack is None:
        return chain
    slack = body.slack(chain.x)
    return chain.replace(slack=select(body.holds(slack), slack, chain.slack))


def _rounded(body: Body, state: WarmUp) -> Body:
    parts = [
        part.localize(state.origin, state.rounding).coarsen(state.z.dtype)
        if "barrier" in part.capabilities
        else pull_back(part, state.origin, state.rounding)
        for part in body.parts
    ]
    return _merged(Intersection(*parts))


def _merged(body: Body) -> Body:
    """The same set with all its linear rows in one polytope."""
    linear = [part for part in body.parts if isinstance(part, Polytope)]
    parts = [part for part in body.parts if not isinstance(part, Polytope)]
    if linear:
        A, b = zip(*((part.A, part.b) for part in linear), strict=True)
        parts.append(rows(jnp.concatenate(A), jnp.concatenate(b)))
    return parts[0] if len(parts) == 1 else Intersection(*parts)
