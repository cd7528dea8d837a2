"""The reasons outside a run for which it stops: the clock and Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any, Self

from jaxrcp.core import as_array

INTERRUPTED = "the run was interrupted"


class Deadline:
    """The time limit and Ctrl-C, which a run asks about between rounds."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self.interrupted = False

    @classmethod
    def after(cls, time_limit: Any) -> Self:
        """From a user's `time_limit`, which is checked."""
        if time_limit is None:
            return cls()
        if (seconds := float(as_array(time_limit, "time_limit", (), infinite=True))) < 0:
            raise ValueError(f"time_limit must not be negative, but is {seconds}")
        return cls(seconds)

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def reason(self) -> str | None:
        """Why to stop now, if at all."""
        if self.interrupted:
            return INTERRUPTED
        return "the time limit was reached" if self.remaining <= 0 else None

    def expire(self) -> None:
        self.deadline = -math.inf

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
