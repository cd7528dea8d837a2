"""The setting `walk` of RCP and annealing."""

from jaxrcp.solvers.loop.objective import Linear
from jaxrcp.solvers.loop.task import Task

BILLIARD, HIT_AND_RUN = "billiard", "hit_and_run"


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
