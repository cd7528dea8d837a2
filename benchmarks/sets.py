"""The sets that the sampling benchmarks share."""

import numpy as np
from scipy import sparse

import jaxrcp as rcp


def cube(n):
    return rcp.Box(0, np.ones(n))


def skewed_cube(n):
    """A cube under a random linear map, so that its rows are dense and it needs rounding."""
    A = np.random.default_rng(0).normal(size=(n, n))
    return rcp.Polytope(np.vstack([-A, A]), np.repeat([0, 1], n))


def simplex(n, widths=1.0):
    A = sparse.vstack([-sparse.eye_array(n), np.ones((1, n)) / widths])
    return rcp.Polytope(A, np.append(np.zeros(n), 1))


def uneven_widths(n):
    return np.logspace(-6, 6, n)


def uneven_simplex(n):
    return simplex(n, uneven_widths(n))


def birkhoff(m):
    """The doubly stochastic matrices of size m."""
    eye, ones = sparse.eye_array(m), np.ones((1, m))
    sums = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)])
    return rcp.Box(np.zeros(m * m), np.inf) & rcp.Affine(sums, np.ones(2 * m))


def correlation_matrices(m):
    F = np.zeros((m * (m - 1) // 2, m, m))
    F[np.arange(len(F)), *np.triu_indices(m, 1)] = -1
    return rcp.Spectrahedron(-np.eye(m), F + F.mT)
