"""What a tolerance can hide when a ray runs along the curved boundary of a cone.

Tilting a rate off such a boundary by `t` changes its least eigenvalue by only `t^2`. So a test of
the eigenvalues to round-off lets a tilt of about the root of round-off pass, although the set may
curve away from the tilted direction, as a parabola does from all but its axis.
"""

from typing import NamedTuple

import numpy as np

from jaxrcp.bodies import Conic
from jaxrcp.bodies.base.algebra import entry_axes
from jaxrcp.core import Array
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.scaling import peaks

# The error allowed in a ray's rates, relative to their terms: a few hundred round-offs.
ROUND_OFF = 1e-13
# The least eigenvalue that is surely positive, relative to its terms. It allows for equalities that
# magnify a ray's error a hundredfold.
_CLEAR = 100 * ROUND_OFF
# The greatest tilt that can pass, relative to the terms. From `t^2 / 2 <= _CLEAR`.
_TILT = (2 * _CLEAR) ** 0.5


class Opening(NamedTuple):
    """How fast a part's slack grows along a direction. The arrays have the slack's shape.

    Attributes:
        rate: With zero for each entry that has cancelled to within a tolerance.
        terms: The sum of the absolute terms of each entry.
    """

    part: Conic
    rate: np.ndarray
    terms: np.ndarray

    @classmethod
    def along(cls, part: Conic, d: np.ndarray, tolerance: float = ROUND_OFF) -> "Opening":
        rate, terms = -np.asarray(part.rate(d)), part.magnitude(np.abs(d))
        return cls(part, np.where(np.abs(rate) <= tolerance * terms, 0, rate), terms)

    def nearly(self, tolerance: float) -> "Opening":
        """Without the small entries of those rows of a matrix whose diagonal has no terms.

        They must be exactly zero, so their size is judged against the rest of the block.
        """
        part, rate, terms = self
        is_bare = part.cone.symmetrised(1.0 * part.cone.forced_to_zero(terms == 0)) > 0
        is_small = np.abs(rate) <= tolerance * terms.max(entry_axes(terms), keepdims=True)
        return self._replace(rate=np.where(is_bare & is_small, 0, rate))

    def hidden_tilt(self) -> np.ndarray:
        """For each entry, the change that its cone's test could miss; zero away from curves."""
        part, rate, terms = self
        if not part.is_curved or part.in_cone(rate, _CLEAR * terms):
            return np.zeros_like(terms)
        size, axes = part.cone.entry_scales(terms), entry_axes(rate)
        is_on_curve = rate.any(axes, keepdims=True)
        if part.is_symmetric:
            # A row of a matrix that has no terms is exactly zero, so it is left out of the face.
            scaled = np.divide(rate, size, out=np.array(part.cone.interior(rate)), where=size > 0)
            is_on_curve &= part.algebra.idempotent(scaled, _CLEAR).any(axes, keepdims=True)
        return _TILT * size * is_on_curve

    def unseen(self) -> np.ndarray:
        """The entries that are not zero, but too small for their cone's test to notice."""
        return (self.rate != 0) & (np.abs(self.rate) <= self.hidden_tilt())


def slope_error(openings: list[Opening], c: Array) -> float:
    """The most that `c.d` changes if the direction `d` of these openings loses its hidden tilt.

    Entries whose rate is zero are held so, which includes equalities and tight rows.
    """
    tilts = np.concatenate([each.hidden_tilt().ravel() for each in openings] or [np.zeros(0)])
    if not tilts.any():
        return 0.0
    is_held = np.concatenate([each.rate.ravel() == 0 for each in openings])
    matrix = np.hstack([each.part.rates(np.eye(len(c))).reshape(len(c), -1) for each in openings])
    moves = find_lineality(matrix.T[is_held])[1] if is_held.any() else np.eye(len(c))
    if not (moves.size and (is_free := ~is_held & (tilts > 0)).any()):
        return 0.0
    entries = matrix[:, is_free] / tilts[is_free]
    effects = moves.T @ entries
    effects[np.abs(effects) <= ROUND_OFF * np.abs(moves.T) @ np.abs(entries)] = 0
    # Write the cost as a weighted sum of the entries, each in units of its hidden tilt.
    size = peaks(effects, 1)
    weights = np.linalg.lstsq(effects / size[:, None], c @ moves / size, ROUND_OFF)[0]
    return float(np.abs(weights).sum())
