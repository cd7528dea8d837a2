"""Cones: a polytope, and the matrix cones of Badenbroek and de Klerk (2022) as `svec` vectors."""

import itertools
from typing import Any

import numpy as np

from jaxrcp.bodies import Ball, Copositive, Polytope, Spectrahedron
from jaxrcp.bodies.lmi.symmetric import as_symmetric
from jaxrcp.core import as_count, require_memory
from jaxrcp.linalg.packing import smat, svec
from jaxrcp.problems.instance import Instance, generator

# Random matrices drawn at once in the search for an extreme one. One in some thousands passes.
_BATCH = 8192


def doubly_nonnegative(m: int, seed: int = 0) -> Instance:
    """The paper's (18): minimise `<C, X>` over semidefinite `X >= 0` with `sum X <= 1`.

    `X` is (m, m), so there are `m (m + 1) / 2` variables. `C`, which `data` holds, has unit norm
    and independent normal entries.

    >>> doubly_nonnegative(3).body.dim
    6
    """
    m = as_count(m, "m")
    require_memory(16.0 * m**4, f"a doubly nonnegative cone of size {m}")
    n, noise = m * (m + 1) // 2, generator(seed).normal(size=(m, m))
    C = noise + noise.T + (np.sqrt(2) - 2) * np.diag(np.diag(noise))
    C /= np.linalg.norm(C)
    total, start = svec(np.ones((m, m))), svec(m * np.eye(m) + 1)
    entries = Polytope(np.vstack([-np.eye(n), total]), np.eye(1, n + 1, n)[0])
    body = entries & Spectrahedron(np.zeros((m, m)), -smat(np.eye(n)))
    return Instance(svec(C), body, start / (2 * total @ start), data={"C": C})


def copositive_cut(Y: Any = None, seed: int = 0) -> Instance:
    """The paper's (22): minimise `<Y / |Y|, X>` over copositive `X` in the unit ball.

    A negative optimum separates `Y` from the completely positive matrices. Without `Y`, one is
    drawn as in section 7.1: 6 x 6, doubly nonnegative, of rank 3, and zero next to its diagonal.
    The paper also discards those that it can factor; for them the optimum is 0. `data` holds `Y`.

    >>> copositive_cut().data["Y"].diagonal(1).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.0]
    """
    Y = _extreme_matrix(generator(seed)) if Y is None else as_symmetric(Y, "Y", (None, None))
    if not Y.any():
        raise ValueError("Y must not be zero")
    cone = Copositive(len(Y))
    body = cone & Ball(np.zeros(cone.dim), 1)
    return Instance(svec(Y) / np.linalg.norm(Y), body, cone.inner_point(), data={"Y": Y})


def _extreme_matrix(rng: np.random.Generator) -> np.ndarray:
    while True:
        rows = rng.poisson(size=(_BATCH, 6, 3)) * rng.choice([-1.0, 1.0], (_BATCH, 6, 3))
        for i in range(5):
            rows = rows[rows[:, i, 2] != 0]
            rows[:, i + 1, 2] = -(rows[:, i, :2] * rows[:, i + 1, :2]).sum(1) / rows[:, i, 2]
        # Rounding leaves exact zeros next to the diagonal.
        matrices = (rows @ rows.mT).round(12) + 0.0
        for Y in matrices[(matrices >= 0).all((1, 2))]:
            if np.linalg.matrix_rank(Y, 1e-9) == 3 and Y.diagonal().all():
                return Y


def half_cross_polytope(n: int) -> Instance:
    """The worst case of Dabbene, Shcherbakov and Polyak (2010): a cone with its apex optimal.

    Minimise `x[0]` subject to `|x|_1 <= 1` and `x[0] <= 0`, written as `2^n + 1` rows, which
    `data` holds as `A` and `b`. The optimum is -1.

    >>> half_cross_polytope(3).data["A"].shape
    (9, 3)
    """
    n = as_count(n, "n")
    require_memory(32.0 * n * 2.0 ** min(n, 1000), f"a cross-polytope in {n} dimensions")
    c = np.eye(1, n)[0]
    A = np.vstack([list(itertools.product((-1.0, 1.0), repeat=n)), c])
    b = np.append(np.ones(2**n), 0)
    return Instance(c, Polytope(A, b), -c / (n + 1), -1.0, {"A": A, "b": b})
