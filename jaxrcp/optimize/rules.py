"""What follows a stage: a pure function of its outcome, by one table of rules.

`search.py` gathers the facts. A new reason for a further stage is a row of `RULES`, with a test in
`tests/optimize/test_rules.py` that reaches it from `minimize`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxrcp.core import Array
from jaxrcp.solvers.interior_point import InteriorPoint


class Stage(NamedTuple):
    """All that sets a stage apart, so that a checkpoint can begin it again.

    `widenings` counts how often the artificial bound is moved out before the stage begins.
    """

    number: int
    method: str
    start: Array
    widenings: int = 0


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The facts about a stage that has ended. Points are in the presolved coordinates.

    Attributes:
        ray: In the user's coordinates, a recession direction of falling objective.
        handover_point: If the cuts that `method="auto"` chose have stalled, a point near their
            best one, but clear of the boundary.
        is_held_back: Whether the stage has gained on those before it, and has ended against its
            artificial bound.
        is_unconfirmed: Whether, within a wider artificial bound, it has fallen short of them.
        better_point: A point below the stage's estimate of the optimum, if a probe has found one.
        is_level: Whether the objective had one value at every point that was tried.
    """

    stage: Stage
    ray: Array | None = None
    handover_point: Array | None = None
    is_held_back: bool = False
    is_unconfirmed: bool = False
    better_point: Array | None = None
    is_level: bool = False


class Rule(NamedTuple):
    """If it `applies` to an outcome, a stage follows with these `changes` to the last one."""

    name: str
    applies: Callable[[Outcome], bool]
    changes: Callable[[Outcome], dict[str, Any]]


RULES = (
    # Cuts jam where the centre of gravity is far from the barrier's centre. Newton steps do not.
    Rule(
        "hand over",
        lambda outcome: outcome.handover_point is not None,
        lambda outcome: {"method": InteriorPoint.name, "start": outcome.handover_point},
    ),
    # The optimum may lie beyond the artificial bound.
    Rule(
        "widen",
        lambda outcome: outcome.is_held_back,
        lambda outcome: {"widenings": outcome.stage.widenings + 1},
    ),
    # The estimate was wrong, as happens where a quasi-convex function is nearly level.
    Rule(
        "restart lower",
        lambda outcome: outcome.better_point is not None,
        lambda outcome: {"start": outcome.better_point, "widenings": 0},
    ),
)


def next_stage(outcome: Outcome) -> Stage | None:
    """By the first rule that applies; `None` if the search is over."""
    for rule in RULES:
        if outcome.ray is None and rule.applies(outcome):
            return outcome.stage._replace(number=outcome.stage.number + 1, **rule.changes(outcome))
    return None
