"""One suite over every body. Each is checked against a NumPy definition of its set."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxrcp as rcp
from jaxrcp.bodies import AffineImage, advance, as_body
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import cast
from jaxrcp.runtime import compiled

N, LINES = 3, 24


class Case(NamedTuple):
    body: rcp.Body
    excess: object  # a NumPy function that is negative inside and positive outside
    inside: np.ndarray = np.full(N, 0.05)
    is_convex: bool = True


def symmetric(rng, *shape):
    matrices = rng.normal(size=shape)
    return matrices + matrices.mT


def top(F0, F, x):
    return np.linalg.eigvalsh(F0 + np.tensordot(x, F, 1))[-1]


def polytope(rng):
    A = rng.normal(size=(7, N))
    return Case(rcp.Polytope(A, np.ones(7)), lambda x: (A @ x - 1).max())


def box(rng):
    upper = np.append(rng.uniform(1, 2, N - 1), np.inf)
    return Case(rcp.Box(-1, upper), lambda x: max((x - upper).max(), (-1 - x).max()))


def ball(rng):
    center = rng.uniform(-0.3, 0.3, N)
    return Case(rcp.Ball(center, 2), lambda x: np.linalg.norm(x - center) - 2)


def cone(rng):
    A, b, c = rng.normal(size=(2, N)), rng.normal(size=2) / 4, rng.normal(size=N)
    return Case(rcp.SecondOrderCone(A, b, c, 2), lambda x: np.linalg.norm(A @ x + b) - c @ x - 2)


def spectrahedron(rng):
    # Two blocks and a linear row.
    blocks = np.repeat([0, 1, 2], [2, 2, 1])
    F = symmetric(rng, N, 5, 5) * (blocks[:, None] == blocks)
    return Case(rcp.Spectrahedron(-2 * np.eye(5), F), lambda x: top(-2 * np.eye(5), F, x))


def factored(rng):
    vectors, weights = rng.normal(size=(N, 2, 2)), rng.normal(size=(N, 2))
    F = np.einsum("ik,ika,ikb->iab", weights, vectors, vectors)
    body = rcp.Spectrahedron.from_factors(-2 * np.eye(2), vectors, weights)
    return Case(body, lambda x: top(-2 * np.eye(2), F, x))


SKEW = np.array([[-1.0, 2.0], [0.5, -3.0]])


def lyapunov(x):
    return SKEW @ rcp.smat(x) + rcp.smat(x) @ SKEW.T - np.eye(2)


def matrix_inequality(rng):
    return Case(rcp.MatrixInequality(lyapunov, N), lambda x: np.linalg.eigvalsh(lyapunov(x))[-1])


def robust(rng):
    F0, F, eps = -2 * np.eye(2), symmetric(rng, N, 2, 2), rng.uniform(0.1, 0.6, N + 1)
    body = rcp.RobustSpectrahedron(F0, F, eps)
    return Case(body, lambda x: top(F0, F, x) + eps[0] + eps[1:] @ np.abs(x))


def log_sum_exp(A, x):
    return jax.nn.logsumexp(A @ x) - 3


def sublevel(rng):
    A = rng.normal(size=(4, N))
    body = rcp.SublevelSet(Partial(log_sum_exp, A), N)
    return Case(body, lambda x: np.logaddexp.reduce(A @ x) - 3)


def copositive(rng):
    def excess(x):
        (a, b), (_, d) = rcp.smat(x)
        return max(-a, -d, -b - np.sqrt(max(a, 0) * max(d, 0)))

    return Case(rcp.Copositive(2), excess, np.array([1.0, 0.2, 0.7]))


def in_diamond(weights, x):
    return (weights * abs(x)).sum() <= 1


def oracle(rng):
    weights = rng.uniform(0.3, 2, N)
    body = rcp.Oracle(Partial(in_diamond, weights), np.zeros(N), 1.5)
    return Case(body, lambda x: max(weights @ np.abs(x) - 1, np.linalg.norm(x) - 1.5))


def in_unit_diamond(x):
    assert type(x) is np.ndarray
    return in_diamond(1, x)


def host_oracle(rng):
    body = rcp.Oracle(in_unit_diamond, np.zeros(N), rng.uniform(2, 3), host=True)
    return Case(body, lambda x: np.abs(x).sum() - 1)


def cut_diamond(weights, x):
    return weights * jnp.sign(x), weights @ jnp.abs(x) - 1


def separation(rng):
    weights = rng.uniform(0.3, 2, N)
    body = rcp.SeparationOracle(Partial(cut_diamond, weights), np.zeros(N), 1.5)
    return Case(body, lambda x: max(weights @ np.abs(x) - 1, np.linalg.norm(x) - 1.5))


def cut_unit_diamond(x):
    return None if in_unit_diamond(x) else np.sign(x)


def host_separation(rng):
    body = rcp.SeparationOracle(cut_unit_diamond, rng.normal(size=N), 9, host=True)
    return Case(body, lambda x: np.abs(x).sum() - 1)


def chance(rng):
    demands = rng.normal(size=(50, N)) - 3
    body = rcp.ChanceConstraint(demands, 0.9)
    return Case(body, lambda x: np.sort((demands - x).max(1))[44], is_convex=False)


def intersection(rng):
    first, second = ball(rng), oracle(rng)
    return Case(first.body & second.body, lambda x: max(first.excess(x), second.excess(x)))


def image(rng):
    source, matrix = robust(rng), rng.normal(size=(N, N))
    body = AffineImage(source.body & rcp.Box(-1, np.ones(N)), np.zeros(N), matrix)
    return Case(body, lambda z: max(source.excess(matrix @ z), np.abs(matrix @ z).max() - 1))


class Slab(NamedTuple):
    """A user's own object, which knows nothing of `Body`."""

    a: np.ndarray
    dim = N

    def contains(self, x):
        return jnp.abs(self.a @ x) <= 1

    def chord(self, x, v):
        ends = (jnp.array([-1, 1]) - self.a @ x) / (self.a @ v)
        return ends.min(), ends.max()

    def separate(self, x):
        return self.a * jnp.sign(self.a @ x), jnp.abs(self.a @ x) - 1


def foreign(rng):
    a = rng.normal(size=N)
    return Case(as_body(Slab(a)), lambda x: abs(a @ x) - 1)


MAKERS = [
    *(polytope, box, ball, cone, spectrahedron, factored, matrix_inequality, robust, sublevel),
    *(copositive, oracle, host_oracle, separation, host_separation, chance, intersection, image),
    foreign,
]
ORIGIN, MATRIX = np.array([0.1, -0.2, 0.05]), np.array([[1.0, 0.5], [-0.3, 2.0], [0.7, 0.1]])


def answers(body, x, v, probe):
    """All that the protocol offers, at one point, so that each body is compiled once."""
    slack, rate, offers = body.slack(x), body.rate(v), body.capabilities
    pulled = pull_back(body, ORIGIN.astype(x.dtype), MATRIX.astype(x.dtype))
    found = {
        "chord": body.chord(x, v),
        "contains": body.contains(probe),
        "caches": (advance(slack, rate, 0.7), body.slack(x + 0.7 * v)),
        "pulled": pulled.contains(probe[:2]),
    }
    if "normal" in offers:
        found["hit"] = body.hit(slack, rate)
    if "separate" in offers:
        found["cut"] = body.separate(probe)
    if "violations" in offers:
        found["violation"] = body.violations(probe).max()
    return found


def batch(body, x, directions, probes):
    return jax.vmap(answers, (None, None, 0, 0))(body, x, directions, probes)


@functools.cache
def surveyed(make, dtype=np.float64):
    rng = np.random.default_rng(1)
    case = make(rng)
    directions = rng.normal(size=(LINES, N))
    probes = case.inside + rng.normal(size=(LINES, N)) * np.geomspace(0.05, 5, LINES)[:, None]
    with jax.enable_x64(dtype == np.float64):
        arguments = cast((case.body, case.inside, directions, probes), dtype)
        return case, directions, probes, jax.device_get(compiled(batch, True, True)(*arguments))


each_body = pytest.mark.parametrize("make", MAKERS, ids=lambda make: make.__name__)


def check_chords(case, directions, found, margin):
    for v, ends in zip(directions, np.transpose(found["chord"]).astype(float), strict=True):
        assert ends[0] < 0 < ends[1]
        for t in ends:
            if np.isfinite(t):
                near, far = (case.inside + t * (1 + side * margin) * v for side in (-1, 1))
                assert case.excess(near) < 0 < case.excess(far)
            else:
                assert case.excess(case.inside + np.sign(t) * 1e9 * v) < 0


@each_body
def test_chords_end_on_the_boundary_to_float64_precision(make):
    case, directions, _, found = surveyed(make)
    check_chords(case, directions, found, 1e-11)


@each_body
def test_membership_and_pullback_follow_the_definition(make):
    case, _, probes, found = surveyed(make)
    inside = np.array([case.excess(x) < 0 for x in probes])
    assert 0 < inside.sum() < LINES
    assert np.array_equal(found["contains"], inside)
    assert np.array_equal(
        found["pulled"], [case.excess(ORIGIN + MATRIX @ z[:2]) < 0 for z in probes]
    )
    if "violation" in found:
        assert np.array_equal(found["violation"] < 0, inside)


@each_body
def test_the_cache_is_affine(make):
    moved, fresh = map(jax.tree.leaves, surveyed(make)[3]["caches"])
    for a, b in zip(moved, fresh, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-12)


@each_body
def test_normals_support_and_cuts_separate(make):
    case, directions, probes, found = surveyed(make)
    ends = np.clip(found["chord"], -1e3, 1e3)
    rim = case.inside + (ends[..., None] * directions).reshape(-1, N)
    if case.is_convex:
        assert all(case.excess((a + b) / 2) < 1e-9 for a, b in itertools.pairwise(rim))
    if "hit" in found:
        np.testing.assert_allclose(found["hit"][0], found["chord"][1], rtol=1e-9)
        for v, t, normal in zip(directions, *found["hit"], strict=True):
            if np.isfinite(t):
                assert normal @ v > 0
                assert ((rim - case.inside - t * v) @ normal).max() < 1e-8 * np.linalg.norm(normal)
    if "cut" in found:
        for x, is_inside, a, excess in zip(probes, found["contains"], *found["cut"], strict=True):
            assert ((rim - x) @ a).max() <= -excess + 1e-9
            assert excess < 0 if is_inside else excess >= 0 and a.any()


@each_body
def test_what_a_body_says_of_itself_is_true(make):
    case, directions, _, found = surveyed(make)
    assert case.body.dim == N and case.body.work() > 0
    with jax.enable_x64(True):
        if (point := case.body.inner_point()) is not None:
            assert case.excess(np.asarray(point)) < 0
        if (outer := case.body.outer_ball()) is not None:
            rim = case.inside + np.asarray(found["chord"])[..., None] * directions
            assert np.linalg.norm(rim - np.asarray(outer[0]), axis=-1).max() <= outer[1] + 1e-12


@each_body
def test_new_numbers_make_the_same_program(make):
    first, second = (make(np.random.default_rng(seed)).body for seed in (1, 2))
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        assert a.dtype != np.float32


@each_body
def test_float32_is_followed_even_where_float64_is_allowed(make, x64):
    case = surveyed(make)[0]
    body, x = cast((case.body, case.inside), np.float32)
    shapes = jax.tree.leaves(jax.eval_shape(answers, body, x, x, x))
    assert {shape.dtype.name for shape in shapes} == {"float32", "bool"}


@pytest.mark.parametrize("make", [sublevel, copositive, host_separation, image])
def test_chords_in_float32(make):
    case, directions, _, found = surveyed(make, np.float32)
    check_chords(case, directions, found, 1e-3)


def test_every_exported_body_is_covered():
    covered = {type(make(np.random.default_rng(0)).body) for make in MAKERS}
    exported = {getattr(rcp, name) for name in rcp.__all__}
    bodies = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, rcp.Body)}
    # An affine set has no interior to draw chords through.
    assert bodies - covered == {rcp.Body, rcp.Affine}


I2, ZERO = np.eye(2), np.zeros(2)
BAD_INPUT = {
    r"b\[1\] is nan": lambda: rcp.Polytope(I2, [1, np.nan]),
    "upper must have shape": lambda: rcp.Box([0, 0], [1, 1, 1]),
    "radius must be positive": lambda: rcp.Ball(ZERO, 0),
    "b must have shape": lambda: rcp.Affine(I2, [1]),
    "c must have shape": lambda: rcp.SecondOrderCone(I2, ZERO, [1], 1),
    r"F\[0\] must be symmetric": lambda: rcp.Spectrahedron(-I2, [[[0, 1], [0, 0]]]),
    "fn must be a function": lambda: rcp.MatrixInequality(I2, 2),
    "eps must have shape": lambda: rcp.RobustSpectrahedron(-I2, [I2], [0.1]),
    r"eps\[1\] is -1": lambda: rcp.RobustSpectrahedron(-I2, [I2], [0, -1]),
    "use Oracle": lambda: rcp.SublevelSet(lambda x: x[0] < 1, 2),
    "fn must be traceable": lambda: rcp.SublevelSet(lambda x: np.exp(x).sum(), 2),
    "m must be an integer": lambda: rcp.Copositive(2.5),
    "over the limit": lambda: rcp.Copositive(60),
    "contains must be a function": lambda: rcp.Oracle(None, ZERO, 1),
    "pass host=True": lambda: rcp.Oracle(lambda x: bool(x[0] < 1), ZERO, 1),
    "must return one boolean, not float": lambda: rcp.Oracle(lambda x: x[0] - 1, ZERO, 1),
    r"one boolean, not bool of shape \(2": lambda: rcp.Oracle(lambda x: x < 1, ZERO, 1, True),
    "interior_point is not in": lambda: rcp.Oracle(lambda x: x[0] > 1, ZERO, 9),
    "interior_point is on the boundary": lambda: rcp.Oracle(lambda x: x[1] >= 0, ZERO, 9, True),
    "separate must return a vector": lambda: rcp.SeparationOracle(lambda x: x[0], ZERO, 1),
    "according to separate": lambda: rcp.SeparationOracle(lambda x: x + 1, ZERO, 1, ZERO, True),
    "probability must be": lambda: rcp.ChanceConstraint(I2, 95),
    "usage must have shape": lambda: rcp.ChanceConstraint(I2, 0.9, np.ones((4, 3))),
    "too few": lambda: rcp.ChanceConstraint(I2, 0.9, confidence=0.99),
    "dimensions": lambda: rcp.Copositive(2) & rcp.Ball(ZERO, 1),
    "the point must have shape": lambda: rcp.Copositive(2).contains(ZERO),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_is_named(message):
    with pytest.raises(ValueError, match=message):
        BAD_INPUT[message]()
