"""Polytopes with known answers."""

import itertools

import numpy as np

from jaxrcp.bodies import Polytope
from jaxrcp.core import as_count, require_memory
from jaxrcp.problems.instance import Instance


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
