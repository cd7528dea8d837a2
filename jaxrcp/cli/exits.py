"""Exit codes."""

import contextlib
import enum
import warnings
from collections.abc import Iterator
from typing import Any

from jaxrcp.runtime.deadline import INTERRUPTED
from jaxrcp.sampling.convergence import MixingWarning


class Exit(enum.IntEnum):
    """Each `Status` has its name here. 1 is a Python crash; the last two are 128 plus a signal."""

    SUCCESS = OPTIMAL = CONVERGED = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    NO_INTERIOR = 5
    STALLED = 6
    LIMIT = 7
    NOT_MIXED = 8
    WRITTEN_ELSEWHERE = 9
    CHECK_FAILED = 10
    INTERRUPTED = 130
    CLOSED_PIPE = 141


@contextlib.contextmanager
def mixing_warnings() -> Iterator[list[str]]:
    """Collect each `MixingWarning` as it is shown, whatever the user's filters say."""
    doubts, show = list[str](), warnings.showwarning

    def note(message: Any, category: type[Warning], *where: Any) -> None:
        if issubclass(category, MixingWarning):
            doubts.append(str(message))
        show(message, category, *where)

    with warnings.catch_warnings(action="always", category=MixingWarning):
        warnings.showwarning = note  # type: ignore[assignment]
        yield doubts


def mixing_exit(doubts: list[str]) -> Exit:
    if any(INTERRUPTED in doubt for doubt in doubts):
        return Exit.INTERRUPTED
    return Exit.NOT_MIXED if doubts else Exit.SUCCESS
