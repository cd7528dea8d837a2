"""Multipliers for equalities, and for the inequalities that are tight on the whole set."""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.presolve.lineality import least_norm_solver

_REFINEMENTS = 8


class TightRows:
    """Sparse rows `normals`, factorised once. The weights of the `signed` must not be negative."""

    def __init__(self, normals: Any, signed: np.ndarray) -> None:
        self.signed = signed
        self.by_row = 1 / np.maximum(abs(normals).max(axis=1).toarray().ravel(), 1e-300)
        by_column = abs(normals * self.by_row[:, None]).max(axis=0).toarray().ravel()
        self.by_column = 1 / np.where(by_column > 0, by_column, 1)
        self.N = scipy.sparse.csr_array(normals * self.by_row[:, None] * self.by_column)
        self.least_norm = least_norm_solver(self.N.T)

    def weights(self, target: np.ndarray) -> np.ndarray:
        """With which the rows add up to `target`."""
        target = target * self.by_column
        weights = self._refined(np.zeros(len(self.signed)), target)
        if (lowest := weights[self.signed].min(initial=0)) < 0 and self._vanishing is not None:
            weights = self._refined(weights - 1.01 * lowest * self._vanishing, target)
        return np.where(self.signed, np.maximum(weights, 0), weights) * self.by_row

    def _refined(self, weights: np.ndarray, target: np.ndarray) -> np.ndarray:
        for _ in range(_REFINEMENTS):
            weights = weights + self.least_norm(target - weights @ self.N)
        return weights

    @functools.cached_property
    def _vanishing(self) -> np.ndarray | None:
        """Rows that are tight on the whole set have a positive combination that vanishes."""
        from scipy.optimize import linprog

        signed, N = self.signed, self.N
        bounds = np.column_stack([np.where(signed, 1, -np.inf), np.full(len(signed), np.inf)])
        found = linprog(1.0 * signed, A_eq=N.T, b_eq=np.zeros(N.shape[1]), bounds=bounds)
        return found.x if found.success else None
