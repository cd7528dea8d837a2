"""What warm-up must know of each walk: where its settings start, and how to correct them."""

import math
from typing import Any

import numpy as np

from jaxrcp.bodies import Body, Polytope
from jaxrcp.core.limits import memory_limit
from jaxrcp.runtime.emulation import emulated_memory
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.walks import (
    BallWalk,
    Billiard,
    Coordinate,
    HitAndRun,
    InterleavedBilliard,
    Target,
    Uniform,
    Walk,
)
from jaxrcp.walks.billiard.accelerated import ReflectionTables, count_near
from jaxrcp.walks.sweep import ColumnTables, is_product

# The wanted mean squared jump between draws, as a share of that between independent ones.
_JUMP = 0.5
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
# Random-walk Metropolis is most efficient when it accepts between a seventh and a half of moves.
_BALL_ACCEPTANCE = 0.25
# Shrinkage goes furthest for its calls when it needs about this many a move.
_CALLS_PER_MOVE = 2.2
# The length of the shrinkage loop on accelerators. At the tuned width few moves need more.
_FIXED_TRIES = 6
# A sweep through a polytope's columns costs less than keeping and checking its draw.
_SWEEP_JUMP = 0.8
# The share of the memory limit that a table of reflections may take. Two exist at a time.
_TABLE_SHARE = 1 / 8
# Beside slice moves, a step is never tuned below this over the fourth root of the dimension. It
# suits a smooth density, and none is short enough for a pole.
_LEAST_STEP = 0.4


class Tuning:
    """A walk's two settings. The spacing is the effort between draws, in the walk's own unit."""

    def __init__(self, walk: Any) -> None:
        self.walk = walk

    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        """The walk with its static settings fitted to the problem and the device."""
        return self.walk

    def tabulated(
        self, coordinates: RoundedCoordinates, target: Target, dtype: Any, before: Body
    ) -> Body:
        """The rounded body, with what is worth working out once for many steps.

        It keeps the shapes that it had `before` where it can, which saves compiling again.
        """
        return coordinates.body(dtype)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        """The scale and the spacing to begin with in `n` dimensions."""
        raise NotImplementedError

    def spacing_range(self, n: int) -> tuple[float, float]:
        """The spacings that make sense in a rounded body."""
        return 1, (10 + n) * n

    def least_scale(self, n: int) -> float:
        return 0

    def moves_per_draw(self, scale: float, spacing: float) -> tuple[float, int]:
        """The scale and the thinning that give this spacing."""
        return scale, math.ceil(spacing)

    def spacing_error(self, jump: float) -> float:
        """About the log of the factor by which the spacing is too large, from the mean jump."""
        return _log_decay_ratio(jump, _JUMP)

    def scale_error(self, statistic: float) -> float:
        """About the log of the factor by which the scale is too large, from the mean statistic."""
        raise NotImplementedError


class HitAndRunTuning(Tuning):
    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        shrinks = not ("chord" in body.capabilities and target.closed_form)
        return self.walk.replace(tries=_FIXED_TRIES if accelerated else None, shrinks=shrinks)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 6, n

    def scale_error(self, statistic: float) -> float:
        if not self.walk.shrinks:
            return 0
        # A narrow window misses in proportion to its width, and a wide one to the log of it.
        misses, wanted = max(statistic - 1, 1e-3), _CALLS_PER_MOVE - 1
        return math.log(misses / wanted) if misses < wanted else (misses - wanted) / 1.5


class CoordinateTuning(HitAndRunTuning):
    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        by_columns = isinstance(body, Polytope) and is_product(target) and not accelerated
        return super().suited(body, target, accelerated).replace(by_columns=by_columns)

    def tabulated(
        self, coordinates: RoundedCoordinates, target: Target, dtype: Any, before: Body
    ) -> Body:
        body = coordinates.body(dtype)
        if self.walk.by_columns and isinstance(body, Polytope) and is_product(target):
            return ColumnTables.of(body, target, dtype)
        return body

    def spacing_error(self, jump: float) -> float:
        return _log_decay_ratio(jump, _SWEEP_JUMP if self.walk.by_columns else _JUMP)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 6, 1

    def spacing_range(self, n: int) -> tuple[float, float]:
        return 1, 20 + 2 * n


class BallTuning(Tuning):
    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 3 / n**0.5, 4 * n

    def spacing_range(self, n: int) -> tuple[float, float]:
        return 1, 4 * (10 + n) * n

    def scale_error(self, statistic: float) -> float:
        # The acceptance falls about exponentially with the scale.
        return math.log(math.log(min(max(statistic, 1e-9), 0.999)) / math.log(_BALL_ACCEPTANCE))


class BilliardTuning(Tuning):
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
        return self.walk.replace(
            chords=chords, unrolled=False, by_facets=isinstance(body, Polytope)
        )

    def tabulated(
        self, coordinates: RoundedCoordinates, target: Target, dtype: Any, before: Body
    ) -> Body:
        if not self.walk.by_facets:
            return coordinates.body(dtype)
        body = coordinates.body(np.float64)
        assert isinstance(body, Polytope)
        near = count_near(body, len(before.kicks) if isinstance(before, ReflectionTables) else 0)
        if near**2 * np.dtype(dtype).itemsize > _TABLE_SHARE * memory_limit():
            return coordinates.body(dtype)
        return ReflectionTables.of(body, near, dtype)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 2 if isinstance(target, Uniform) else 1, _QUARTER_TURN

    def spacing_range(self, n: int) -> tuple[float, float]:
        return _QUARTER_TURN, 2 * _QUARTER_TURN

    def moves_per_draw(self, scale: float, spacing: float) -> tuple[float, int]:
        # A longer flight, with no fresh velocity on the way, tends to come back to where it began.
        moves = math.ceil(_QUARTER_TURN / scale - 1e-9)
        return _QUARTER_TURN / moves, moves * round(spacing / _QUARTER_TURN)

    def spacing_error(self, jump: float) -> float:
        # A particle covers distance in proportion to time, where a random walk needs its square.
        return _log_decay_ratio(jump, _BILLIARD_JUMP) / 2

    def scale_error(self, statistic: float) -> float:
        # The rejections grow with between the first and the third power of the step.
        if statistic < 0.1:
            return 2
        return math.log(max(1 - statistic, 1e-3) / (1 - _BILLIARD_ACCEPTANCE)) / 2


class InterleavedTuning(BilliardTuning):
    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        walk = super().suited(body, target, accelerated)
        assert isinstance(walk, Billiard)
        # Slice moves follow every step, so a step should seldom leave its flight unfinished.
        tries = _FIXED_TRIES if accelerated else None
        return walk.replace(chords=max(walk.chords, 4), tries=tries, unrolled=False)

    def spacing_range(self, n: int) -> tuple[float, float]:
        return _QUARTER_TURN, _QUARTER_TURN

    def least_scale(self, n: int) -> float:
        return _LEAST_STEP / n**0.25


def tuning_of(walk: Walk) -> Tuning:
    kinds = {
        HitAndRun: HitAndRunTuning,
        Coordinate: CoordinateTuning,
        BallWalk: BallTuning,
        Billiard: BilliardTuning,
        InterleavedBilliard: InterleavedTuning,
    }
    return next(kinds[kind] for kind in type(walk).__mro__ if kind in kinds)(walk)


def _log_decay_ratio(jump: float, wanted: float) -> float:
    """Compares the efforts behind two jumps, where correlation falls exponentially with effort."""
    return math.log(math.log(1 - min(max(jump, 0.01), 0.99)) / math.log(1 - wanted))
