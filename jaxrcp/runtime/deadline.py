"""The reasons outside a run for which it stops: the clock, Ctrl-C and the user's callback."""

import contextlib
import functools
import math
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any, Self

from jaxrcp.core import as_array
from jaxrcp.runtime.stopwatch import Stopwatch

INTERRUPTED = "the run was interrupted"


class Deadline:
    """The time limit and the requests to stop, which a run asks about between rounds.

    Attributes:
        interrupted: Whether Ctrl-C was pressed.
        called_off: Whether the user's callback has asked to stop.
    """

    interrupted = called_off = False

    def __init__(self, time_limit: float | None = None) -> None:
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit

    @classmethod
    def after(cls, time_limit: Any) -> Self:
        """From a user's `time_limit`, which is checked."""
        if time_limit is None:
            return cls()
        if (seconds := float(as_array(time_limit, "time_limit", (), infinite=True))) < 0:
            raise ValueError(f"time_limit must not be negative, but is {seconds}")
        return cls(seconds)

    @functools.cached_property
    def stopwatch(self) -> Stopwatch:
        """It times the call, from its first use. Pausing it does not extend the time limit."""
        return Stopwatch()

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def reason(self) -> str | None:
        """Why to stop now, if at all."""
        if self.interrupted:
            return INTERRUPTED
        if self.called_off:
            return "the callback ended the run"
        return "the time limit was reached" if self.remaining <= 0 else None

    def expire(self) -> None:
        self.deadline = -math.inf

    @contextlib.contextmanager
    def waived(self, is_waived: bool) -> Iterator[None]:
        """If `is_waived`, there is no time limit within this context. The clock still runs."""
        limit, self.deadline = self.deadline, math.inf if is_waived else self.deadline
        try:
            yield
        finally:
            self.deadline = limit

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C end the run after its current round. A second one is raised."""

        def note(*_: Any) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
