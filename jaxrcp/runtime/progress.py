"""The progress bar."""

import math
import sys
from typing import Any, Self

_GAP_FORMAT = "{percentage:3.0f}%|{bar}| {elapsed} {desc}"


class ProgressBar:
    """A bar on standard error: as asked, or else if that is a terminal. `style` is for tqdm."""

    def __init__(self, wanted: bool | None, **style: Any) -> None:
        self.meter: Any = None
        if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
            from tqdm import tqdm

            self.meter = tqdm(**style)

    @classmethod
    def of_draws(cls, wanted: bool | None) -> Self:
        return cls(wanted, unit=" draws", leave=False)

    @classmethod
    def of_gap(cls, wanted: bool | None, tol: float) -> Self:
        """A bar of the gap's digits, full at `tol`. Unless asked for, it appears after a second."""
        digits, delay = max(1.0, -math.log10(tol)), 0 if wanted else 1
        return cls(wanted, desc="preparing", total=digits, bar_format=_GAP_FORMAT, delay=delay)

    def begin(self, label: str, total: int | None = None) -> None:
        if self.meter is not None:
            self.meter.set_description_str(label, refresh=False)
            self.meter.total = total
            self.meter.reset()

    def expect(self, count: int) -> None:
        """Revise the total, and so the time left, to `count` more from now."""
        if self.meter is not None:
            self.meter.total = self.meter.n + count
            self.meter.refresh()

    def update(self, count: int) -> None:
        if self.meter is not None:
            self.meter.update(count)

    def show_gap(self, iteration: int, value: float, bound: float) -> None:
        if self.meter is not None:
            gap = (value - bound) / max(1, abs(value))
            text = f"iteration {iteration}, value {value:.10g}, gap {gap:.1e}"
            self.meter.set_description_str(text, refresh=False)
            self.meter.n = min(-math.log10(min(max(gap, 1e-300), 1)), self.meter.total) + 0.0
            self.meter.update(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self.meter is not None:
            self.meter.close()
