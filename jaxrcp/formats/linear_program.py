"""A linear program with named variables, as the MPS and LP readers build it entry by entry."""

import array
import math

import numpy as np
import scipy.sparse

from jaxrcp.formats.linear import linear_body
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import Source, quote

# CPLEX and HiGHS take a limit of this size for no limit at all; many programs write 1e30.
_INFINITE = 1e20
# Solvers drop coefficients up to about this size, so their answer may differ from ours.
_TINY = 1e-12
INFINITY_WORDS = ("inf", "infinity")


def as_limit(value: float) -> float:
    """A bound or right-hand side, infinite if it is huge."""
    return value if abs(value) < _INFINITE else math.copysign(math.inf, value)


class LinearProgram:
    """Rows and variables in the order of their first mention. Variables start out nonnegative."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.maximize = False
        self.offset = 0.0
        self.columns: dict[str, int] = {}
        self.cost: list[float] = []
        # Each is a [lower, upper] pair.
        self.bounds: list[list[float]] = []
        self.rows: list[list[float]] = []
        self._entries = array.array("q"), array.array("q"), array.array("d")
        self._bound_lines: dict[int, int] = {}
        self._warnings: dict[str, tuple[int, str]] = {}

    def column(self, name: str) -> int:
        """The index of a variable, which is added if it is new."""
        if name not in self.columns:
            self.columns[name] = len(self.cost)
            self.cost.append(0.0)
            self.bounds.append([0.0, math.inf])
        return self.columns[name]

    def add_row(self) -> int:
        """The index of a new row, with no limits yet."""
        self.rows.append([-math.inf, math.inf])
        return len(self.rows) - 1

    def add_term(self, line: int, row: int | None, column: int | None, value: float) -> None:
        """Add to a coefficient. The row `None` is the objective, its column `None` the constant."""
        if not math.isfinite(value):
            raise self.source.error(line, f"a coefficient must be finite, not {value}")
        if column is None:
            self.offset += value
        elif row is None:
            self.cost[column] += value
        elif value:
            if abs(value) <= _TINY:
                self.warn("tiny", line, f"the coefficient {value:g} is kept; most solvers drop it")
            rows, columns, values = self._entries
            rows.append(row)
            columns.append(column)
            values.append(value)

    def limit_row(self, line: int, row: int, lower: float | None, upper: float | None) -> None:
        """Set those limits of a row that are not `None`."""
        self._limit(line, self.rows[row], lower, upper)

    def bound(self, line: int, column: int, lower: float | None, upper: float | None) -> None:
        """Set those bounds of a variable that are not `None`."""
        self._limit(line, self.bounds[column], lower, upper)
        self._bound_lines[column] = line

    def warn(self, kind: str, line: int, message: str) -> None:
        """Keep the first warning of each kind, to give once the whole file has been read."""
        self._warnings.setdefault(kind, (line, message))

    def problem(self) -> Problem:
        if not (names := tuple(self.columns)):
            raise self.source.error(self.source.last_line, "the file has no variables")
        objective = np.r_[self.offset, self.cost]
        if not np.isfinite(objective).all():
            raise self.source.error(None, "the objective's terms add up to infinity")
        objective = 0.0 - objective if self.maximize else objective
        limits, bounds = np.reshape(self.rows, (-1, 2)).T, np.transpose(self.bounds)
        # Some programs take a negative upper bound to lift the default lower bound of zero.
        for column in np.flatnonzero(bounds[0] > bounds[1])[:1]:
            crossed = f"{quote(names[column])} has its upper bound below its lower (0 by default)"
            self.warn("crossed", self._bound_lines[column], f"{crossed}, so the set is empty")
        rows, columns, values = map(np.asarray, self._entries)
        A = scipy.sparse.csr_array((values, (rows, columns)), (len(self.rows), len(names)))
        body = linear_body(self.source, A, (limits[0], limits[1]), (bounds[0], bounds[1]))
        for line, message in self._warnings.values():
            self.source.warn(line, message)
        return Problem(objective[1:], body, float(objective[0]), self.maximize, names)

    def _limit(
        self, line: int, pair: list[float], lower: float | None, upper: float | None
    ) -> None:
        for side, value in enumerate((lower, upper)):
            if value is not None:
                pair[side] = as_limit(value)
        if pair[0] == math.inf or pair[1] == -math.inf:
            raise self.source.error(
                line, f"no number meets this limit, as {_INFINITE:g} and beyond mean infinity"
            )
