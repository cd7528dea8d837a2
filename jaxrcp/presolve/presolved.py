"""What presolve gives: a set in reduced coordinates, or the reason why there is none."""

import dataclasses
from typing import Any

import numpy as np

from jaxrcp.bodies import Body
from jaxrcp.core import Array
from jaxrcp.solvers.loop import Linear, Objective

# A slope this small beside its own terms is round-off from the elimination of variables.
_LEVEL_ON_HULL = 1e-13


class Degenerate(ValueError):
    """A set with no interior point to walk from. The text gives the evidence."""

    # The certificate that a set of cones is empty, once one has been found and checked.
    multipliers: list[np.ndarray] | None = None


class EmptySet(Degenerate):
    """The constraints contradict each other.

    If linear ones do, `rows` has the indices of those inequalities, and of those equalities.
    """

    def __init__(self, message: str, rows: tuple[Any, Any] | None = None) -> None:
        super().__init__(message)
        self.rows = rows


class IllConditioned(Degenerate):
    """Round-off leaves it open whether they do."""


class OutOfTime(Degenerate):
    """The search for a point was cut short."""


@dataclasses.dataclass(frozen=True)
class Presolved:
    """A full-dimensional body in coordinates `y`, whose points are `origin + basis @ y` to users.

    Attributes:
        source: The body as it was given.
        flat: For each part of `source`, which of its constraints are tight on the whole set.
        body: It has no equalities. `None` if no variable is left.
        basis: (n, dim), or `None` where the coordinates are the user's own.
        point: Strictly inside `body`, but not necessarily central.
        lineality: (n, count): directions in which `source` holds whole lines, which `body` omits.
        units: The scale of each variable, in which `lineality` is accurate to round-off.
        cleaned: The constraints of `body` in the user's coordinates.
    """

    source: Body
    flat: tuple[np.ndarray, ...]
    body: Body | None
    origin: np.ndarray
    basis: np.ndarray | None
    point: np.ndarray
    lineality: np.ndarray
    units: np.ndarray
    cleaned: Body

    @classmethod
    def as_given(cls, body: Body, point: np.ndarray) -> "Presolved":
        """For a body that needs no presolve, with an interior point."""
        flat, n = tuple(np.zeros(1, bool) for _ in body.parts), len(point)
        return cls(body, flat, body, np.zeros(n), None, point, np.zeros((n, 0)), np.ones(n), body)

    @property
    def dim(self) -> int:
        return len(self.point)

    def lift(self, y: Array) -> np.ndarray:
        """Points (..., dim) in the user's coordinates."""
        return np.asarray(y) if self.basis is None else self.origin + y @ self.basis.T

    def project(self, x: np.ndarray) -> np.ndarray:
        """The coordinates of the point of the hull that is nearest `x`."""
        if self.basis is None:
            return x
        size = np.linalg.norm(self.basis, axis=0)
        return np.linalg.lstsq(self.basis / size, x - self.origin)[0] / size

    @property
    def log_jacobian(self) -> float:
        """The log of the volume, within the user's affine hull, of a unit cube of `y`."""
        if self.basis is None:
            return 0.0
        return float(np.log(np.abs(np.diag(np.linalg.qr(self.basis, "r")))).sum())


def on_hull(objective: Objective, presolved: Presolved) -> Objective:
    """The objective in the presolved coordinates."""
    if presolved.basis is None:
        return objective
    reduced = objective.pullback(presolved.origin, presolved.basis)
    if isinstance(reduced, Linear) and isinstance(objective, Linear):
        noise = _LEVEL_ON_HULL * np.abs(objective.c) @ np.abs(presolved.basis)
        return reduced.replace(c=np.where(np.abs(reduced.c) > noise, reduced.c, 0))
    return reduced
