"""A cone that is written in this one file is solved, proven and sampled."""

import jax
import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp import Status
from jaxrcp.bodies.base.algebra import Cone, SymmetricCone
from jaxrcp.bodies.base.conic import Stacked
from jaxrcp.bodies.cone import SecondOrder
from jaxrcp.bodies.lmi.cone import Semidefinite
from jaxrcp.bodies.polytope import Orthant
from jaxrcp.core import namespace

EYE = np.eye(2, dtype=np.int8)


class Rotated(SymmetricCone):
    """`2 u v >= p^2 + q^2` with `u, v >= 0`. A slack holds `[[u, p], [q, v]]` for each cone."""

    def identity(self, like):
        return namespace(like).zeros_like(like) + EYE

    def product(self, a, b):
        (height_a, tail_a), (height_b, tail_b) = split(a), split(b)
        inner = (a * b).sum((-2, -1), keepdims=True)
        return inner / 2 * EYE + height_a * tail_b + height_b * tail_a

    def eigenvalues(self, slack):
        height, tail = split(slack)
        return namespace(slack).concatenate([height - spread(tail), height + spread(tail)], 1)[
            ..., 0
        ]

    def spectral(self, slack, change):
        low, high = change(self.eigenvalues(slack)).T[..., None, None]
        tail = split(slack)[1]
        return (high + low) / 2 * EYE + (high - low) / 2 * tail / (spread(tail) + 1e-30)


def split(slack):
    """A multiple of the identity, and the rest."""
    height = (slack * EYE).sum((-2, -1), keepdims=True) / 2
    return height, slack - height * EYE


def spread(tail):
    return ((tail**2).sum((-2, -1), keepdims=True) / 2 + 1e-36) ** 0.5


def paraboloid(cone):
    """`2 (x[2] - 1) >= x[0]^2 + x[1]^2`, which does not hold the origin."""
    matrix = np.zeros((1, 2, 2, 3))
    matrix[0, 0, 1, 0] = matrix[0, 1, 0, 1] = matrix[0, 0, 0, 2] = -1
    return Stacked(np.array([[[-1.0, 0], [0, 1]]]), matrix, cone)


BODY, LID = paraboloid(Rotated()), rcp.Polytope([[0, 0, 1]], [3])


@pytest.mark.parametrize(
    ("method", "x0"),
    [("interior_point", None), pytest.param("centroid", [0, 0, 2], marks=pytest.mark.exhaustive)],
)
def test_it_is_solved_with_a_checked_dual(method, x0):
    # The optimum is at (-1, 2, 3.5), and the multiplier is normal to the cone there.
    result = rcp.minimize(c := np.array([1, -2, 1]), BODY, x0=x0, method=method)
    assert result.status is Status.OPTIMAL
    assert result.lower_bound <= -1.5 <= result.value <= result.lower_bound + 2e-7
    (Z,) = result.dual
    np.testing.assert_allclose(Z, [[1, 1], [-2, 2.5]], atol=1e-6)
    np.testing.assert_allclose(c + np.tensordot(Z, BODY.matrix[0]), 0, atol=1e-11)
    assert 2 * Z[0, 0] * Z[1, 1] >= Z[0, 1] ** 2 + Z[1, 0] ** 2


def test_it_is_solved_with_an_equality():
    # With x[1] = 1 the optimum is at (-1, 1, 2).
    body = BODY & rcp.Affine([[0, 1, 0]], [1])
    result = rcp.minimize([1, -2, 1], body, method="interior_point")
    assert result.status is Status.OPTIMAL and result.lower_bound <= -1 <= result.value
    np.testing.assert_allclose(result.dual[0], [[1, 1], [-1, 1]], atol=2e-3)
    np.testing.assert_allclose(result.dual[1], 1, atol=2e-3)


@pytest.mark.exhaustive
def test_it_is_sampled():
    samples = rcp.sample(BODY & LID, draws=4000)
    # Under the lid the height above the vertex has the density h / 2 on [0, 2].
    height = np.asarray(samples.x)[..., 2] - 1
    assert abs(height.mean() - 4 / 3) < 5 * (2 / 9 / samples.ess.min()) ** 0.5


@pytest.mark.exhaustive
def test_its_other_statuses():
    assert rcp.minimize([0, 0, -1], BODY).status is Status.UNBOUNDED
    empty = rcp.minimize([1, 1, 1], BODY & rcp.Polytope([[0, 0, 1]], [0.5]))
    assert empty.status is Status.INFEASIBLE and empty.dual is not None


@pytest.mark.exhaustive
def test_its_optimum_has_a_derivative(x64):
    def optimum(c):
        return rcp.InteriorPoint().solve(jax.random.key(0), c, BODY, np.array([0, 0, 2.0])).x[0]

    # The first coordinate is -c[0] / c[2].
    np.testing.assert_allclose(jax.grad(optimum)(np.array([1, -2, 1.0])), [-1, 0, 1], atol=1e-4)


class WithoutAlgebra(Cone):
    """The same cone, with no more than a cone that is not symmetric could say."""

    def interior(self, like):
        return Rotated().identity(like)

    def depths(self, slack):
        return Rotated().eigenvalues(slack)


@pytest.mark.exhaustive
def test_a_cone_without_jordan_algebra_gets_cuts_and_no_barrier():
    body = paraboloid(WithoutAlgebra())
    assert body.capabilities == {"separate", "violations"}
    with pytest.raises(ValueError, match="needs a symmetric cone"):
        body.restricted(np.zeros((1, 2, 2)))
    result = rcp.minimize([1, -2, 1], body & rcp.Box(-5, np.full(3, 5)))
    assert result.value == pytest.approx(-1.5, abs=1e-5) and result.dual is None


@pytest.mark.parametrize(
    ("cone", "shape"),
    [
        (Orthant(), (5,)),
        (SecondOrder(), (2, 4)),
        (Semidefinite(), (2, 3, 3)),
        (Rotated(), (3, 2, 2)),
    ],
)
def test_the_laws_that_every_symmetric_cone_obeys(x64, cone, shape):
    a, b = map(cone.symmetrised, np.random.default_rng(0).normal(size=(2, *shape)))
    e, slack = cone.identity(a), cone.product(a, a) + cone.identity(a)
    whitener, face = cone.whitener(slack), cone.idempotent(a, 0.0)
    inverse = cone.spectral(slack, np.reciprocal)
    for left, right in [
        (cone.product(e, a), a),
        (cone.eigenvalues(e), 1),
        (np.sum(cone.eigenvalues(a) ** 2), np.sum(a**2)),
        (cone.spectral(a, np.square), cone.product(a, a)),
        (cone.product(face, face), face),
        (cone.whiten(whitener, slack), e),
        (cone.as_dual(whitener, cone.whiten(whitener, b)), cone.sandwich(inverse, b)),
        (cone.depths(a + cone.interior(a)).min(1), cone.depths(a).min(1) + 1),
    ]:
        np.testing.assert_allclose(left, right, atol=1e-12)
    assert cone.contains(slack) and cone.dual_contains(inverse) and not cone.contains(-slack)
