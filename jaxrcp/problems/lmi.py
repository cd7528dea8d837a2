"""Families of linear matrix inequalities."""

import numpy as np
import scipy.sparse

from jaxrcp.bodies import MatrixInequality, RobustSpectrahedron, Spectrahedron
from jaxrcp.core import as_count, as_positive, require_memory
from jaxrcp.linalg.packing import smat, svec
from jaxrcp.problems.instance import Instance, generator


def random_lmi(n: int, m: int, seed: int = 0) -> Instance:
    """The random family of Dabbene, Shcherbakov and Polyak (2010, section 7.1).

    Minimise `x[0]` subject to `F0 + sum x[i] F[i] <= 0`. With entries of `M` and `M_i` uniform
    on (-1, 1), `F0 = -M M' - I` and `F[i]` has the diagonal blocks `M_i + M_i'` and its negative,
    so `m` is even. The problem is unbounded once `n` exceeds `m (m + 2) / 8`, the dimension that
    such blocks span. `data` holds `F0` (m, m) and `F` (n, m, m).

    >>> random_lmi(3, 4).data["F"].shape
    (3, 4, 4)
    """
    n, m = as_count(n, "n"), as_count(m, "m", least=2)
    if m % 2:
        raise ValueError(f"m must be even, not {m}")
    require_memory(32.0 * n * m * m, f"an LMI of {n} matrices of size {m}")
    rng, half = generator(seed), m // 2
    factor = rng.uniform(-1, 1, (m, m))
    blocks = rng.uniform(-1, 1, (n, half, half))
    F0, F = -(factor @ factor.T + np.eye(m)), np.kron(np.diag([1.0, -1.0]), blocks + blocks.mT)
    return Instance(np.eye(1, n)[0], Spectrahedron(F0, F), np.zeros(n), data={"F0": F0, "F": F})


def robust_lmi(n: int, m: int, radius: float = 0.05, seed: int = 0) -> Instance:
    """`random_lmi` with each matrix uncertain, as in Polyak and Shcherbakov (2007).

    Each may move by `radius`, below 1, in the spectral norm. `data` holds `F0`, `F` and `eps`.

    >>> robust_lmi(2, 4).data["eps"].tolist()
    [0.05, 0.05, 0.05]
    """
    if not as_positive(radius, "radius") < 1:
        raise ValueError(f"radius must be below 1, so that 0 stays inside, not {radius}")
    nominal = random_lmi(n, m, seed)
    data = {**nominal.data, "eps": np.full(n + 1, float(radius))}
    return Instance(nominal.c, RobustSpectrahedron(**data), nominal.x0, data=data)


def max_cut(n: int, degree: float = 6.0, seed: int = 0) -> Instance:
    """The semidefinite bound on the largest cut of a random graph with `n` vertices.

    Minimise `sum x` subject to `L / 4 - diag(x) <= 0`, where `L` is the graph's Laplacian. Each
    vertex has about `degree` edges. `data` holds the sparse `F0` (n, n) and `F` (n, n * n).

    >>> problem = max_cut(8)
    >>> bool(problem.body.contains(problem.x0))
    True
    """
    n, rng = as_count(n, "n", least=2), generator(seed)
    edges = int(np.ceil(n * as_positive(degree, "degree") / 2))
    tails = rng.integers(n, size=edges)
    heads = (tails + rng.integers(1, n, size=edges)) % n
    arcs = scipy.sparse.coo_array((np.ones(edges), (tails, heads)), (n, n))
    adjacency = ((arcs + arcs.T) > 0).astype(float)
    degrees, vertices = adjacency.sum(1), np.arange(n)
    F0 = (scipy.sparse.diags_array(degrees) - adjacency).tocsr() / 4
    F = scipy.sparse.csr_array((-np.ones(n), (vertices, vertices * (n + 1))), (n, n * n))
    # This start makes the slack diagonally dominant.
    return Instance(np.ones(n), Spectrahedron(F0, F), degrees / 2 + 1, data={"F0": F0, "F": F})


def lyapunov(m: int, seed: int = 0) -> Instance:
    """Minimise `trace X` subject to `A X + X A' + I <= 0`, for a random stable `A` of size `m`.

    The variables are `svec(X)`, and the solution of the Lyapunov equation is optimal. `data`
    holds `A`.

    >>> lyapunov(3).body.dim
    6
    """
    import scipy.linalg

    identity = np.eye(m := as_count(m, "m"))
    A = generator(seed).normal(size=(m, m)) / np.sqrt(m)
    # The slowest mode then decays at half the rate that is typical of the others.
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * identity
    solution = scipy.linalg.solve_continuous_lyapunov(A, -identity)
    body = MatrixInequality(lambda x: A @ smat(x) + smat(x) @ A.T + identity, m * (m + 1) // 2)
    return Instance(svec(identity), body, svec(2 * solution), float(solution.trace()), {"A": A})
