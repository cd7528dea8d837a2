"""The time limit, as the many steps of presolve and of the search for a start see it."""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait

from jaxrcp.presolve.presolved import OutOfTime
from jaxrcp.runtime import Deadline

# Seconds, without compilation, that presolve may take whatever the limit, so that a small problem
# always gets a feasible point.
_GRACE = 2.0
# The operations a second that a factorisation on the host is taken to reach at best.
_HOST_RATE = 5e10

_limit: contextvars.ContextVar[tuple[Deadline, float]] = contextvars.ContextVar("time_limit")


@contextlib.contextmanager
def limited_by(deadline: Deadline) -> Iterator[None]:
    """Within this context, `require_time` answers for `deadline`."""
    token = _limit.set((deadline, deadline.stopwatch.running_seconds + _GRACE))
    try:
        yield
    finally:
        _limit.reset(token)


def require_time(work: float = 0.0) -> float:
    """The seconds left; `OutOfTime` if there are none, or too few for `work` operations."""
    if (limit := _limit.get(None)) is None:
        return math.inf
    deadline, end_of_grace = limit
    remaining = 0.0 if deadline.interrupted else deadline.remaining
    seconds = max(remaining, end_of_grace - deadline.stopwatch.running_seconds)
    if seconds <= work / _HOST_RATE:
        reason = deadline.reason or "the time limit would be reached"
        raise OutOfTime(f"{reason} before a feasible point was found")
    return seconds


def run_within_limit(function: Callable[[], None]) -> None:
    """For native code that can be neither predicted nor stopped. At the limit it is left behind.

    Python waits for it when the process exits, since SuperLU does not survive a daemon's end.
    """
    if require_time() == math.inf:
        return function()
    pool = ThreadPoolExecutor(1)
    future = pool.submit(contextvars.copy_context().run, function)
    pool.shutdown(wait=False)
    while not future.done():
        wait([future], min(require_time(), _GRACE))
    return future.result()
