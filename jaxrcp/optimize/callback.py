"""Showing each iteration of a search to the user's `callback`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrcp.optimize.stage import Search
from jaxrcp.runtime import Deadline


@dataclasses.dataclass(frozen=True, eq=False)
class Iterate:
    """Where a run stands after an iteration.

    Attributes:
        iterations: Of the whole run so far, counted from 1.
        x: A copy of the best point so far, in the user's coordinates.
        value: The objective at `x`.
        lower_bound: The solver's best bound so far, or `-inf`. It is checked only at the end.
    """

    iterations: int
    x: np.ndarray
    value: float
    lower_bound: float


class Callback:
    """The user's function, or none.

    It gets back the caller's handling of NumPy's errors, but JAX stays in float64. JAX shares a
    NumPy constant among all live traces, so the objective could not also be traced in float32.
    """

    def __init__(self, function: Callable[[Iterate], Any] | None, deadline: Deadline) -> None:
        if function is not None and not callable(function):
            raise ValueError(f"callback must be a function of one argument, not {function!r}")
        self.function, self.deadline = function, deadline
        self.errors = np.geterr()
        self.failure: Exception | None = None

    def show(self, search: Search) -> None:
        """Call the function. If it returns true or raises, the run stops before its next round.

        An exception is held back for `raise_failure`, so that the run can first be saved, and
        the other processes that share it are told to stop and do not wait for this one.
        """
        if self.function is None:
            return
        with self.deadline.stopwatch.paused():
            best = search.best()
            now = Iterate(
                search.past.history.shape[1] + int(best.iterations),
                np.array(search.problem.presolved.lift(best.x)),
                float(best.value),
                float(best.lower_bound),
            )
            try:
                with np.errstate(**self.errors):
                    self.deadline.called_off = bool(self.function(now))
            except Exception as error:
                self.failure, self.deadline.called_off = error, True

    def raise_failure(self) -> None:
        """Raise what the function raised, if anything."""
        if self.failure is not None:
            raise self.failure
