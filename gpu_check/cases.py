"""What is compiled: every method, walk and kind of body, on one device and on four."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import jaxrcp as rcp
from gpu_check.programs import (
    Programs,
    checking,
    sampling,
    solving,
    sparse_products,
    under_the_users_jit,
)
from jaxrcp.bodies.lmi.dense import DenseLMI, pack
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.runtime import DeviceLayout
from jaxrcp.sampling.volume import centred_gaussian
from jaxrcp.walks import InterleavedBilliard

N = 6


class Case(NamedTuple):
    """The short check compiles it for `card` alone, or not at all if that is `None`."""

    name: str
    card: str | None
    programs: Callable[[DeviceLayout], Programs]
    devices: int = 1
    most_launches: float = math.inf  # for a move


def normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


def polytope(n: int) -> rcp.Body:
    return rcp.Polytope(normal(2 * n, n), np.ones(2 * n))


def dense_lmi(n: int, m: int) -> rcp.Body:
    F = normal(n, m, m)
    return rcp.Spectrahedron(-np.eye(m), F + F.mT)


def six_blocks() -> rcp.Body:
    """Each block is just too large for cuSOLVER's Jacobi method."""
    F = normal(N, 6, 33, 33)
    return DenseLMI(np.tile(np.eye(33), (6, 1, 1)), pack(F + F.mT))


def papers_lmi() -> rcp.Body:
    return rcp.problems.random_lmi(1000, 100).body


def sparse_lmi() -> rcp.Body:
    """A matrix of size 300 that is free on its diagonal, and definite where every x[i] is 20."""
    return rcp.problems.max_cut(300).body


def uneven(n: int) -> scipy.sparse.coo_array:
    """A sparse square matrix whose row and column `i` have about `n / i` nonzeros."""
    lengths = np.minimum(n, 2 + n // np.arange(1, n + 1))
    row = np.repeat(np.arange(n), lengths)
    matrix = scipy.sparse.coo_array((normal(len(row)), (row, np.arange(len(row)) % n)))
    return (matrix + matrix.T).tocoo()


def uneven_lmi(m: int) -> rcp.Body:
    F = uneven(m * m)
    return SparseLMI.from_entries(np.eye(m)[None], F.row, F.col, F.data, m * m)


def cones() -> rcp.Body:
    cone = rcp.SecondOrderCone(normal(3, N), np.zeros(3), np.zeros(N), 2)
    return rcp.Box(-1, np.ones(N)) & rcp.Ball(np.zeros(N), 2) & cone


def structured_lmis() -> rcp.Body:
    low_rank = rcp.Spectrahedron.from_factors(-np.eye(4), normal(N, 2, 4), np.ones((N, 2)))
    return low_rank & rcp.MatrixInequality(lambda x: rcp.smat(x) - np.eye(3), N)


def curved() -> rcp.Body:
    return rcp.SublevelSet(lambda x: jnp.sum(x**4) - 1, N) & rcp.problems.robust_lmi(N, 4).body


def oracle() -> rcp.Body:
    matrix = normal(N, N)
    return rcp.Oracle(lambda x: jnp.abs(matrix @ x).sum() <= 1, np.zeros(N), 10)


def separation() -> rcp.Body:
    return rcp.SeparationOracle(lambda x: (2 * x, x @ x - 1), np.zeros(N), 2)


def chance() -> rcp.Body:
    return rcp.ChanceConstraint(normal(200, N) - 5, 0.9)


def copositive() -> rcp.Body:
    return rcp.Copositive(3) & rcp.Ball(np.zeros(N), 9)


def log_density(x: jax.Array) -> jax.Array:
    return -jnp.sum((normal(N, N) @ x) ** 4)


def pure_solve(c: jax.Array, F: jax.Array) -> jax.Array:
    return rcp.Centroid().solve(0, c, rcp.Spectrahedron(-np.eye(10), F), jnp.zeros(10)).x


def gradients(c: jax.Array, F: jax.Array) -> jax.Array:
    def loss(c: jax.Array, F: jax.Array) -> jax.Array:
        body = rcp.Spectrahedron(-np.eye(10), F)
        return rcp.InteriorPoint().solve(0, c, body, jnp.zeros(10)).x.sum()

    return jax.vmap(jax.grad(loss, 1))(c, F)


def pure_chains(A: jax.Array) -> jax.Array:
    def chain(key: jax.Array, A: jax.Array) -> jax.Array:
        return rcp.Billiard().sample(key, rcp.Polytope(A, np.ones(len(A))), jnp.zeros(10, A.dtype))

    return jax.vmap(chain)(jax.random.split(jax.random.key(0), len(A)), A)


def chords_and_spectra(x: jax.Array) -> tuple:
    body = six_blocks()
    return jax.vmap(lambda x: (body.chord(0 * x, x), body.violations(x)))(x)


PAPERS_ANNEALING = rcp.Annealing(schedule="abernethy_hazan", algorithm=3)
CASES = [
    Case(
        "Centroid, n = 1,000, m = 100", "H100", lambda d: solving(d, rcp.Centroid(), papers_lmi())
    ),
    Case(
        "Centroid, n = 100, m = 40",
        None,
        lambda d: solving(d, rcp.Centroid(), dense_lmi(100, 40)),
        most_launches=96,
    ),
    Case("Centroid, max-cut", None, lambda d: solving(d, rcp.Centroid(), sparse_lmi())),
    Case(
        "Centroid, cones, low-rank and matrix-free LMIs",
        None,
        lambda d: solving(d, rcp.Centroid(), cones() & structured_lmis()),
        devices=4,
    ),
    Case(
        "Centroid.solve under jit, n = m = 10",
        "A100",
        lambda d: under_the_users_jit(d, pure_solve, normal(10), normal(10, 10, 10)),
    ),
    Case(
        "Gradients of 256 solves, n = m = 10",
        None,
        lambda d: under_the_users_jit(d, gradients, normal(256, 10), normal(256, 10, 10, 10)),
    ),
    Case(
        "Billiard.sample in 1,024 polytopes, n = 10",
        None,
        lambda d: under_the_users_jit(d, pure_chains, normal(1024, 40, 10).astype("f4")),
    ),
    Case("RCP, n = 1,000, m = 100", "T4", lambda d: solving(d, rcp.RCP(), papers_lmi())),
    Case(
        "RCP by hit-and-run, polytope, n = 1,000",
        None,
        lambda d: solving(d, rcp.RCP(walk="hit_and_run"), polytope(1000)),
        devices=4,
    ),
    Case(
        "RCP in the paper's form, polytope, n = 1,000",
        None,
        lambda d: solving(d, rcp.RCP(rounding="covariance"), polytope(1000)),
    ),
    Case("RCP, oracle", "H100", lambda d: solving(d, rcp.RCP(), oracle()), devices=4),
    Case("RCP, sublevel and robust sets", None, lambda d: solving(d, rcp.RCP(), curved())),
    Case(
        "Annealing, n = 1,000, m = 100", "T4", lambda d: solving(d, rcp.Annealing(), papers_lmi())
    ),
    Case("Annealing, oracle", "A100", lambda d: solving(d, rcp.Annealing(), oracle())),
    Case(
        "Annealing, sublevel and robust sets", None, lambda d: solving(d, rcp.Annealing(), curved())
    ),
    Case(
        "Annealing's Algorithm 3, n = 1,000, m = 100",
        None,
        lambda d: solving(d, PAPERS_ANNEALING, papers_lmi()),
    ),
    Case("InteriorPoint, max-cut", "A100", lambda d: solving(d, rcp.InteriorPoint(), sparse_lmi())),
    Case(
        "Centroid by covariance, copositive, a function",
        "A100",
        lambda d: solving(d, rcp.Centroid(), copositive(), log_density),
    ),
    Case(
        "Localization, separation oracle",
        "H100",
        lambda d: solving(d, rcp.Localization(), separation()),
    ),
    Case("Ellipsoid, separation oracle", "T4", lambda d: solving(d, rcp.Ellipsoid(), separation())),
    Case("Monotone, chance constraint", "A100", lambda d: solving(d, rcp.Monotone(), chance())),
    Case(
        "Monotone, 100 stocks",
        "T4",
        lambda d: solving(d, rcp.Monotone(), rcp.ChanceConstraint(normal(1000, 100), 0.95)),
    ),
    Case(
        "Billiard, n = m = 10",
        "H100",
        lambda d: sampling(d, "auto", dense_lmi(10, 10)),
        most_launches=17,
    ),
    Case(
        "Billiard, n = 100, m = 40",
        "H100",
        lambda d: sampling(d, "auto", dense_lmi(100, 40)),
        most_launches=18.5,
    ),
    Case("Billiard, six blocks of m = 33", "T4", lambda d: sampling(d, "auto", six_blocks())),
    Case(
        "Chords and spectra under vmap, six blocks of m = 33",
        "T4",
        lambda d: under_the_users_jit(d, chords_and_spectra, normal(4096, N)),
    ),
    Case("Billiard, polytope, n = 1,000", None, lambda d: sampling(d, "auto", polytope(1000))),
    Case("Billiard, max-cut", None, lambda d: sampling(d, "auto", sparse_lmi(), 20.0)),
    Case(
        "Billiard with slice moves, sublevel and robust sets",
        "A100",
        lambda d: sampling(d, InterleavedBilliard(), curved(), target=log_density),
    ),
    Case(
        "volume's walk, polytope, n = 20",
        "T4",
        lambda d: sampling(d, "auto", polytope(20), target=centred_gaussian(np.eye(20))),
        devices=4,
    ),
    Case(
        "HitAndRun, low-rank and matrix-free LMIs",
        "T4",
        lambda d: sampling(d, "hit_and_run", structured_lmis()),
    ),
    Case(
        "Coordinate, cones",
        "H100",
        lambda d: sampling(d, "coordinate", cones(), target=rcp.Boltzmann(np.ones(N))),
    ),
    Case("BallWalk, oracle", "A100", lambda d: sampling(d, "ball", oracle())),
    Case("MultiPoint, oracle", "T4", lambda d: sampling(d, "multi_point", oracle())),
    Case(
        "Sparse polytope, n = 100,000",
        "H100",
        lambda _: sparse_products(rcp.Polytope(uneven(100_000), np.ones(100_000))),
    ),
    Case("Sparse LMI, n = 10,000, m = 100", "T4", lambda _: sparse_products(uneven_lmi(100))),
    Case("Sparse LMI, max-cut", "A100", lambda _: sparse_products(sparse_lmi())),
    Case("Draws, n = 1,000, m = 100", "T4", lambda d: checking(d, papers_lmi())),
    Case("Draws, cones", "A100", lambda d: checking(d, cones()), devices=4),
]
