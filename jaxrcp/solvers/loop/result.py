"""What a solver returns."""

import enum
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrcp.core import Array, Pytree, is_traced, static


class Status(enum.IntEnum):
    """How a run ended. `Result.message` says more."""

    OPTIMAL = 0
    CONVERGED = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NO_INTERIOR = 4
    STALLED = 5
    LIMIT = 6


class Stop(enum.IntEnum):
    """Why the loop ended. `optimize/verdict.py` weighs that as evidence, and gives the status.

    The pure `solve` has no host to do so. It returns these numbers, which are those of the
    statuses that they claim.
    """

    RUNNING = -1
    GAP_PROVEN = 0
    GAP_ESTIMATED = 1
    NOTHING_TO_FIND = 2
    RAY_FOUND = 3
    START_OUTSIDE = 4
    NO_PROGRESS = 5
    ITERATION_LIMIT = 6
    POINT_FOUND = 7


MESSAGES = {
    Status.OPTIMAL: "the gap to a proven lower bound is within the tolerance",
    Status.CONVERGED: "an estimate of the gap is within the tolerance, but it is not proven",
    Status.INFEASIBLE: "the set is empty",
    Status.UNBOUNDED: "the objective falls without limit along `ray`, which never leaves the set",
    Status.NO_INTERIOR: "no interior point is known; state a flat set's equalities with Affine",
    Status.STALLED: "progress stopped short of the tolerance; loosen tol, or walk more steps",
    Status.LIMIT: "the limit on iterations was reached",
}


class History(Pytree):
    """A run's progress and its cost so far, with an entry after each iteration.

    Attributes:
        value: The best value.
        lower_bound: The best proven bound, or `-inf`.
        seconds: The running time, with presolve but without compilation or the callback. Add
            `Result.compile_seconds` to count compilation. `None` from `solve`, which has no clock.
        oracle_calls: The chords and membership tests, as floats. The last is `Result.oracle_calls`.
    """

    value: Float[Array, " iterations"]
    lower_bound: Float[Array, " iterations"]
    seconds: Float[Array, " iterations"] | None = None
    oracle_calls: Float[Array, " iterations"] | None = None

    def __len__(self) -> int:
        return self.value.shape[-1]


class Result(Pytree):
    """The outcome of a run: NumPy from `minimize`, JAX arrays from a solver's `solve`.

    Attributes:
        x: The best verified point; `None` if no point of the set was found.
        value: The objective at `x`; `inf` if there is none, and `-inf` if unbounded.
        lower_bound: A proven bound on the optimum, or `-inf`.
        status: A `Status`; from `solve`, its integer.
        iterations: Cuts, phases or stages, by method.
        oracle_calls: Chords and membership tests.
        history: Its arrays `value`, `lower_bound`, `seconds` and `oracle_calls` have an entry an
            iteration. From `solve` their length is the iteration limit, and the last entry repeats.
        ray: With `UNBOUNDED`, a direction of falling objective that stays in the set.
        dual: `None`, or a multiplier for each operand of `&`, in order: the dual solution behind
            `lower_bound`, or with `INFEASIBLE` the certificate of that. For a `Spectrahedron` it
            is `Z >= 0` with `c[i] + <F[i], Z> = 0`, which proves the bound `<F0, Z>`.
        method: The name of the method that gave `x`; empty if presolve alone did.
        seconds: The time of this call of `minimize`, less that spent in its callback. `None` from
            `solve`, which has no clock.
        compile_seconds: The part of `seconds` in which JAX traced, lowered and compiled.
    """

    x: Float[Array, " n"] | None
    value: float
    lower_bound: float
    status: Status
    iterations: int
    oracle_calls: int
    history: History
    ray: Float[Array, " n"] | None = None
    dual: tuple[Any, ...] | None = None
    method: str = static(default="")
    seconds: float | None = None
    compile_seconds: float | None = None
    _candidate: tuple[Any, ...] | None = None  # `dual`, even if it has failed its check
    _note: str = static(default="")

    @property
    def message(self) -> str:
        """Why the run ended, and what to try next; a line a problem for a batch."""
        return self._note or "\n".join(MESSAGES[Status(code)] for code in np.ravel(self.status))

    def __repr__(self) -> str:
        if is_traced(self) or not hasattr(self.status, "real") or np.ndim(self.status):
            return f"Result(status={self.status}, value={self.value})"
        point = "None" if self.x is None else np.array2string(np.asarray(self.x), threshold=8)
        lines = {
            "status": f"{Status(int(self.status)).name}: {self.message}",
            "value": f"{float(self.value):.12g}",
            "lower_bound": f"{float(self.lower_bound):.12g}",
            "x": point.replace("\n", "\n" + " " * 16),
            "method": self.method or "none was needed",
            "iterations": f"{int(self.iterations):,}",
            "oracle_calls": f"{int(self.oracle_calls):,}",
        }
        if self.seconds is not None and self.compile_seconds is not None:
            lines["seconds"] = f"{self.seconds:.3f} ({self.compile_seconds:.3f} compiling)"
        return "Result\n" + "\n".join(f"  {name:<14}{text}" for name, text in lines.items())
