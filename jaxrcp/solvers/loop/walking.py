"""The settings that the methods with random walks share: `chains`, `steps` and `walk`."""

from typing import TYPE_CHECKING, Any

from jaxrcp.core import static
from jaxrcp.solvers.loop.objective import Linear
from jaxrcp.solvers.loop.solver import Solver
from jaxrcp.solvers.loop.task import Task

BILLIARD, HIT_AND_RUN = "billiard", "hit_and_run"
# A setting that may be `None` until `configure` has chosen it. A type checker accepts `None` for
# `int | Any`, and yet lets the methods that run after `configure` use it as an integer.
if TYPE_CHECKING:
    OpenCount = int | Any
else:
    OpenCount = int | None


class WalkingSolver(Solver):
    """A method that walks `chains` chains for `steps` moves at a time."""

    chains: OpenCount = static(default=None)
    steps: OpenCount = static(default=None)

    def __post_init__(self) -> None:
        self._check_counts(chains=1, steps=1)

    def proves(self, task: Task) -> bool:
        return task.has_barrier


def check_walk(walk: object) -> None:
    if not isinstance(walk, str) or walk not in ("auto", BILLIARD, HIT_AND_RUN):
        raise ValueError(f"walk must be 'auto', {BILLIARD!r} or {HIT_AND_RUN!r}, not {walk!r}")


def chosen_walk(walk: str, task: Task, follows_paper: bool) -> str:
    """What "auto" stands for: the billiard where it can run, unless the settings are a paper's."""
    can_reflect = isinstance(task.objective, Linear) and "normal" in task.body.capabilities
    if walk == BILLIARD and not can_reflect:
        raise ValueError(
            "the billiard needs a linear objective, and a body with chords and normals; "
            f"use walk={HIT_AND_RUN!r}"
        )
    if walk == "auto":
        return BILLIARD if can_reflect and not follows_paper else HIT_AND_RUN
    return walk
