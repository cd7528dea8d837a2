"""The reasons outside a run for which it stops: the clock, Ctrl-C and the user's callback."""

import contextlib
import functools
import math
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any, Self

import jax
import numpy as np

from jaxrcp.core import as_array, dot
from jaxrcp.runtime.compiling import host_device
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.runtime.stopwatch import Stopwatch

INTERRUPTED = "the run was interrupted"
# So many operations take about a second, which is too little to be worth a prediction.
_TRIFLING = 2e10
# A solver's operations run at no more than this fraction of a large product's speed, by precision.
_SHARE_OF_PEAK = {"float32": 1 / 6, "float64": 1 / 3}


class Deadline:
    """The time limit and the requests to stop, which a run asks about between rounds.

    Attributes:
        interrupted: Whether Ctrl-C was pressed.
        called_off: Whether the user's callback has asked to stop.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self.interrupted = self.called_off = False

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

    def rules_out(self, layout: DeviceLayout, work: float, dtype: str) -> bool:
        """Whether `work` operations in `dtype`, which nothing interrupts, would overrun the limit.

        Several processes would not agree on that, and so they always try.
        """
        is_shared = layout.mesh is not None and layout.mesh.is_multi_process
        if work < _TRIFLING or self.remaining == math.inf or is_shared:
            return False
        if dtype == "float64" and not layout.has_float64:
            layout = DeviceLayout.on([host_device()])
        rate = _SHARE_OF_PEAK[dtype] * layout.size * _peak_rate(layout.first, dtype)
        return work > rate * self.remaining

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


@functools.cache
@jax.enable_x64(True)
def _peak_rate(device: Any, dtype: str) -> float:
    """The operations a second of a large product. Consumer cards are far slower in float64."""
    n = 1024 if device.platform == "cpu" else 4096 if dtype == "float32" else 2048
    matrix, product = jax.device_put(np.ones((n, n), dtype), device), jax.jit(dot)

    def seconds() -> float:
        began = time.perf_counter()
        product(matrix, matrix).block_until_ready()
        return time.perf_counter() - began

    return 2 * n**3 / min(seconds() for _ in range(3))
