"""What warm-up must know of each walk: where its settings start, and how to correct them."""

import math
from typing import Any

import numpy as np

from jaxrcp.bodies import Body, Polytope
from jaxrcp.walks import BallWalk, Billiard, Coordinate, HitAndRun, Target, Uniform, Walk
from jaxrcp.walks.billiard.accelerated import MOST_ROWS

# The wanted mean squared jump between draws, as a share of that between independent ones.
_JUMP = 0.5
# Draws are best nearly independent: closer ones add less to the tails than they cost.
_BILLIARD_JUMP = 0.95
# A rejection reverses the velocity and so undoes progress: accept more than plain HMC would.
_BILLIARD_ACCEPTANCE = 0.9
# Drawing one coordinate of a velocity takes as long as this many operations of a chord.
_NOISE_WORK = 200
# Random-walk Metropolis is most efficient when it accepts between a seventh and a half of moves.
_BALL_ACCEPTANCE = 0.25
# Shrinkage goes furthest for its calls when it needs about this many a move.
_CALLS_PER_MOVE = 2.2
# The length of the shrinkage loop on accelerators. At the tuned width few moves need more.
_FIXED_TRIES = 6


class Tuning:
    """A walk's two settings. The spacing is the effort between draws, in the walk's own unit."""

    def __init__(self, walk: Any) -> None:
        self.walk = walk

    def suited(self, body: Body, target: Target, accelerated: bool) -> Walk:
        """The walk with its static settings fitted to the problem and the device."""
        return self.walk

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        """The scale and the spacing to begin with in `n` dimensions."""
        raise NotImplementedError

    def spacing_range(self, n: int) -> tuple[float, float]:
        """The spacings that make sense in a rounded body."""
        return 1, (10 + n) * n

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
    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 6, 1

    def spacing_range(self, n: int) -> tuple[float, float]:
        return 1, 10 + n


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
        is_plain = type(body) is Polytope and body.A.dtype == np.float64
        if is_plain and not accelerated and len(body.b) <= MOST_ROWS:  # type: ignore[attr-defined]
            return self.walk.replace(chords=2 + body.dim // 6 * 2, by_facets=True)
        # More chords a step save random numbers, and waste half a step at the end of each move.
        best = body.dim * math.sqrt(_NOISE_WORK / (2 * body.work() + 2e4))
        return self.walk.replace(chords=1 if accelerated else max(1, round(best)), by_facets=False)

    def first_guess(self, n: int, target: Target) -> tuple[float, float]:
        return 2 if isinstance(target, Uniform) else 1, 1.7

    def spacing_range(self, n: int) -> tuple[float, float]:
        return 1, 1.9

    def moves_per_draw(self, scale: float, spacing: float) -> tuple[float, int]:
        thin = math.ceil(spacing / scale)
        return spacing / thin, thin

    def spacing_error(self, jump: float) -> float:
        # A particle covers distance in proportion to time, where a random walk needs its square.
        return _log_decay_ratio(jump, _BILLIARD_JUMP) / 2

    def scale_error(self, statistic: float) -> float:
        # The rejections grow with between the first and the third power of the step.
        if statistic < 0.1:
            return 2
        return math.log(max(1 - statistic, 1e-3) / (1 - _BILLIARD_ACCEPTANCE)) / 2


def tuning_of(walk: Walk) -> Tuning:
    kinds = {
        HitAndRun: HitAndRunTuning,
        Coordinate: CoordinateTuning,
        BallWalk: BallTuning,
        Billiard: BilliardTuning,
    }
    return next(kinds[kind] for kind in type(walk).__mro__ if kind in kinds)(walk)


def _log_decay_ratio(jump: float, wanted: float) -> float:
    """Compares the efforts behind two jumps, where correlation falls exponentially with effort."""
    return math.log(math.log(1 - min(max(jump, 0.01), 0.99)) / math.log(1 - wanted))
