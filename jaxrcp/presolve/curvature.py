"""What a tolerance can hide when a ray runs along the curved boundary of a cone.

Tilting a rate off such a boundary by `t` changes its least eigenvalue by only `t^2`. So a test of
the eigenvalues to round-off lets a tilt of about the root of round-off pass, although the set may
curve away from the tilted direction, as a parabola does from all but its axis.
"""

from typing import NamedTuple

import numpy as np

from jaxrcp.bodies import Conic
from jaxrcp.bodies.cone import Lorentz
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array
from jaxrcp.presolve.faces import idempotent, identity, rates
from jaxrcp.presolve.lineality import find_lineality
from jaxrcp.presolve.scaling import peaks

# The error allowed in a ray's rates, as a share of their terms: a few hundred round-offs.
ROUND_OFF = 1e-13
# An eigenvalue above this share of its terms is positive, even if the equalities that hold the ray
# magnify their error a hundredfold.
_CLEAR = 100 * ROUND_OFF
# The greatest tilt that can pass, as a share of the terms. From `t^2 / 2 <= _CLEAR`.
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

        Only zero will do there, so their size must be judged by the rest of the block.
        """
        if not isinstance(self.part, LMI):
            return self
        is_bare = np.diagonal(self.terms, axis1=1, axis2=2) == 0
        is_small = np.abs(self.rate) <= tolerance * self.terms.max((1, 2), keepdims=True)
        is_dropped = is_small & (is_bare[:, :, None] | is_bare[:, None])
        return self._replace(rate=np.where(is_dropped, 0, self.rate))

    def hidden_tilt(self) -> np.ndarray:
        """For each entry, the change that its cone's test could miss; zero away from curves."""
        part, rate, terms = self
        if not isinstance(part, LMI | Lorentz) or part.in_cone(rate, _CLEAR * terms):
            return np.zeros_like(terms)
        if isinstance(part, LMI):
            # Scaling each row and column by its diagonal's terms takes out their units.
            roots = np.sqrt(np.diagonal(terms, axis1=1, axis2=2))
            size = roots[:, :, None] * roots[:, None]
        else:
            size = np.broadcast_to(terms.sum(1, keepdims=True), terms.shape)
        # A row of a matrix that has no terms is exactly zero, so it is left out of the face.
        scaled = np.divide(rate, size, out=identity(part, rate).copy(), where=size > 0)
        face = idempotent(part, scaled, _CLEAR)
        axes = tuple(range(1, rate.ndim))
        is_curved = face.any(axes, keepdims=True) & rate.any(axes, keepdims=True)
        return _TILT * size * is_curved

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
    matrix = np.hstack([rates(each.part, np.eye(len(c))).reshape(len(c), -1) for each in openings])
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
