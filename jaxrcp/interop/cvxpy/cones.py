"""The curved cones, with their rows as CVXPY lays them out: the height first, or entry by entry."""

import math

import numpy as np

from jaxrcp.interop.cvxpy.nonsymmetric import Nonsymmetric


class SecondOrderRows:
    """`|s[1:]| <= s[0]`."""

    def margin(self, s: np.ndarray) -> float:
        """The least eigenvalue: nonnegative exactly when `s` is in the cone."""
        return float(s[0] - np.linalg.norm(s[1:]))


class SemidefiniteRows:
    """Symmetric matrices with no negative eigenvalue."""

    def margin(self, s: np.ndarray) -> float:
        return float(np.linalg.eigvalsh(s.reshape(math.isqrt(len(s)), -1))[0])


Cone = SecondOrderRows | SemidefiniteRows | Nonsymmetric
