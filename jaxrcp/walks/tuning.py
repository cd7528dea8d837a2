"""The `Tuning` of each walk for which that of a Metropolis walk will not do."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrcp.bodies import Body, is_rows
from jaxrcp.core import Array, Scalar, is_traced, namespace
from jaxrcp.core.limits import memory_limit
from jaxrcp.linalg.batched import inverse
from jaxrcp.runtime.emulation import emulated_memory
from jaxrcp.walks.adaptation import Tuning, tuning_of
from jaxrcp.walks.base import Walk
from jaxrcp.walks.billiard import Billiard
from jaxrcp.walks.billiard.accelerated import OwnReflectionTables, ReflectionTables, count_near
from jaxrcp.walks.billiard.interleaved import InterleavedBilliard, lines_per_move
from jaxrcp.walks.coordinate import Coordinate
from jaxrcp.walks.dense_sweep import sweep_draws
from jaxrcp.walks.hit_and_run import HitAndRun
from jaxrcp.walks.multi_point import MultiPoint
from jaxrcp.walks.sweep import ColumnTables, is_product
from jaxrcp.walks.targets import Target, Uniform, has_gradient

# Draws are best nearly independent: closer ones add less to the tails than they cost.
_BILLIARD_JUMP = 0.95
# The time after which a particle in a round body has forgotten where it was. Where walls turn it
# more often, as in a polytope, that takes longer.
_QUARTER_TURN = 1.85
# A rejection reverses the velocity and so undoes progress: accept more than plain HMC would.
_BILLIARD_ACCEPTANCE = 0.9
# Drawing one coordinate of a velocity takes as long as this many operations of a chord.
_NOISE_WORK = 200
# On an accelerator a step's own launches are about half a chord's, so the best count of chords is
# the root of a move's reflections. More than this save little.
_MOST_ACCELERATED_CHORDS = 4
# Shrinkage goes furthest for its calls when it needs about this many a move.
_CALLS_PER_MOVE = 2.2
# The length of the shrinkage loop on accelerators. At the tuned width few moves need more.
_FIXED_TRIES = 6
# A sweep through a polytope's columns costs less than keeping and checking its draw.
_SWEEP_JUMP = 0.8
# The share of the memory limit that a table of reflections may take. Two exist at a time.
_TABLE_SHARE = 1 / 8
# The most rows of a pure chain's table of reflections. Each member of a batch has its own.
_MOST_ROWS = 1024
# Beside slice moves, a step is never tuned below this over the fourth root of the dimension. It
# suits a smooth density, and none is short enough for a pole.
_LEAST_STEP = 0.4


@tuning_of.register(HitAndRun)
class HitAndRunTuning(Tuning):
    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        shrinks = not ("chord" in body.capabilities and target.closed_form)
        return self.walk.replace(tries=_FIXED_TRIES if accelerated else None, shrinks=shrinks)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 6, n

    def spacing_range(self, n: int) -> tuple[float, float]:
        return 1, (10 + n) * n

    def scale_error(self, statistic: Scalar) -> Scalar:
        if not self.walk.shrinks:
            return 0
        # A narrow window misses in proportion to its width, and a wide one to the log of it.
        xp = namespace(statistic)
        misses, wanted = xp.maximum(statistic - 1, 1e-3), _CALLS_PER_MOVE - 1
        return xp.where(misses < wanted, xp.log(misses / wanted), (misses - wanted) / 1.5)


@tuning_of.register(MultiPoint)
class MultiPointTuning(HitAndRunTuning):
    needs_peers = True


@tuning_of.register(Coordinate)
class CoordinateTuning(HitAndRunTuning):
    def __init__(self, walk: Coordinate) -> None:
        self.walk, self.is_quick = walk, walk.by_columns
        self.jump = _SWEEP_JUMP if walk.by_columns else Tuning.jump

    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        by_columns = is_rows(body) and not accelerated
        if by_columns and not isinstance(target, Uniform):
            # Traced data cannot be searched for zeros.
            by_columns = not is_traced(body) and is_product(target, body.dim)
        return super().suited(body, target, accelerated).replace(by_columns=by_columns)

    def tabulated(self, coordinates: Any, target: Target, dtype: Any, before: Body) -> Body:
        body = coordinates.body(dtype)
        if self.walk.by_columns and is_rows(body) and is_product(target, body.dim):
            return ColumnTables.of(body, target, dtype)
        return body

    def all_at_once(self, body: Body, target: Target) -> Callable[..., Array] | None:
        is_plain = type(self.walk) is Coordinate and self.walk.by_columns
        is_uniform_in_rows = isinstance(target, Uniform) and is_rows(body) and len(body.b) > 0
        return sweep_draws if is_plain and is_uniform_in_rows else None

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 6, 1

    def spacing_range(self, n: int) -> tuple[float, float]:
        return 1, 20 + 2 * n


@tuning_of.register(Billiard)
class BilliardTuning(Tuning):
    jump, is_quick = _BILLIARD_JUMP, True

    def lacks(self, body: Body, target: Target) -> list[str]:
        is_smooth = has_gradient(target, body.dim)
        return super().lacks(body, target) + ["the target's gradient"] * (not is_smooth)

    def unattended(self, target: Target) -> Walk:
        # Nobody would hear of divergences, so the slice moves that mend them are always made.
        if target.closed_form or type(self.walk) is not Billiard:
            return self.walk
        return InterleavedBilliard._from_fields(**vars(self.walk))

    def traced_tables(self, body: Body) -> Body:
        if self.walk.by_facets and is_rows(body) and 0 < len(body.b) <= _MOST_ROWS:
            return OwnReflectionTables.traced(body)
        return body

    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        # More chords a step save random numbers and launches, and waste half a step at the end of
        # each move.
        if accelerated:
            chords = min(round(1.25 * body.dim**0.25), _MOST_ACCELERATED_CHORDS)
            # Unrolling changes no result, and a CPU that stands in would only compile for longer.
            unrolled = "barrier" in body.capabilities and not emulated_memory.value
            return self.walk.replace(chords=chords, unrolled=unrolled, by_facets=False)
        best = body.dim * math.sqrt(_NOISE_WORK / (2 * body.work() + 2e4))
        chords = max(1, round(best), round(body.dim**0.5 / 4))
        return self.walk.replace(chords=chords, unrolled=False, by_facets=is_rows(body))

    def tabulated(self, coordinates: Any, target: Target, dtype: Any, before: Body) -> Body:
        if self.walk.by_facets:
            body = coordinates.body(np.float64)
            near = count_near(body, before)
            if near**2 * np.dtype(dtype).itemsize <= _TABLE_SHARE * memory_limit():
                return ReflectionTables.of(body, near, dtype)
        return coordinates.body(dtype)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 2 if isinstance(target, Uniform) else 1, _QUARTER_TURN

    def spacing_range(self, n: int) -> tuple[float, float]:
        return _QUARTER_TURN, 2 * _QUARTER_TURN

    def moves_per_draw(self, scale: Scalar, spacing: Scalar) -> tuple[Scalar, Scalar]:
        # A longer flight, with no fresh velocity on the way, tends to come back to where it began.
        xp = namespace(scale, spacing)
        moves = xp.ceil(_QUARTER_TURN / scale * (1 - 1e-6))
        return _QUARTER_TURN / moves, moves * xp.round(spacing / _QUARTER_TURN)

    def spacing_error(self, jump: Scalar) -> Scalar:
        # A particle covers distance in proportion to time, where a random walk needs its square.
        return super().spacing_error(jump) / 2

    def scale_error(self, statistic: Scalar) -> Scalar:
        # The rejections grow with between the first and the third power of the step.
        xp = namespace(statistic)
        excess = xp.maximum(1 - statistic, 1e-3) / (1 - _BILLIARD_ACCEPTANCE)
        return xp.where(statistic < 0.1, 2, xp.log(excess) / 2)


@tuning_of.register(InterleavedBilliard)
class InterleavedTuning(BilliardTuning):
    mends_divergences = True

    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        walk = super().suited(body, target, accelerated)
        assert isinstance(walk, Billiard)
        # Slice moves follow every step, so a step should seldom leave its flight unfinished.
        tries = _FIXED_TRIES if accelerated else None
        return walk.replace(chords=max(walk.chords, 4), tries=tries, unrolled=False)

    def oriented(self, rounding: Array, peers: Array | None = None, is_fixed: bool = False) -> Walk:
        xp, n = namespace(rounding), len(rounding)
        rounding = xp.diag(rounding) if rounding.ndim == 1 else rounding
        invert: Any = np.linalg.inv if xp is np else inverse
        axes = invert(rounding / xp.abs(rounding).max(1, keepdims=True)).T
        axes = axes / xp.linalg.norm(axes, axis=1, keepdims=True)
        # A fixed count of slice moves is compiled anew only if `thin` doubles or halves.
        lines = lines_per_move(n, 2 ** (int(self.walk.thin).bit_length() - 1)) if is_fixed else None
        return self.walk.replace(axes=axes, lines=lines)

    def spacing_range(self, n: int) -> tuple[float, float]:
        return _QUARTER_TURN, _QUARTER_TURN

    def least_scale(self, n: int) -> float:
        return _LEAST_STEP / n**0.25
