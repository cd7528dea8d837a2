import jax
import numpy as np
import pytest

from jaxrcp import Affine, Ball, Box, Polytope, SecondOrderCone, Spectrahedron, Status
from jaxrcp.optimize.phase_one import phase_one, prepare
from jaxrcp.optimize.verdict import status_of
from jaxrcp.presolve.feasibility import feasible
from jaxrcp.presolve.presolved import Degenerate
from jaxrcp.presolve.recession import find_ray
from jaxrcp.presolve.reduce import presolve
from jaxrcp.runtime import Deadline

pytestmark = pytest.mark.usefixtures("x64")

CUBE = Box(0, [1, 1, 1])
LARGEST = np.finfo(float).max
OFF_DIAGONAL = [[0, -1], [-1, 0]]
FLAT = {
    "two inequalities": (CUBE & Polytope([[0.1, 0.1, 0.1], [-3, -3, -3]], [0.1, -3]), 2),
    "pinned by bounds": (Box([0, 2, 0], [1, 2, 1]), 2),
    "pinned by bounds and a row": (CUBE & Polytope([[1, 1, 0]], [0]), 1),
    "made tight by equalities": (CUBE & Affine([[1, 1, 0]], [2]), 1),
    "dependent equalities": (CUBE & Affine([[1, 1, 1], [2, 2, 2], [1, -1, 0]], [1, 2, 0.1]), 1),
    "round-off in the data": (CUBE & Affine([[1, -1, 0], [0, 1, 0]], [0.1 + 0.2 - 0.3, 1]), 1),
    "a point": (CUBE & Polytope([[-1, -1, -1]], [-3]), 0),
    "thin, not flat": (Box([0, 0, 1], [1e-9, 1e6, 1 + 1e-9]), 3),
    "thin and coupled": (Box(0, [1e-9, 1e6, 1]) & Polytope([[1, 1, 1]], [1e6]), 3),
    "small and far": (Box([1e8, -1e8, 1e8], [1e8 + 1e-3, -1e8 + 1e-3, 1e8 + 1e-3]), 3),
    "a slanted slab": (CUBE & Polytope([[1, 1, 1], [-1, -1, -1]], [1 + 1e-10, -1]), 3),
    "rows scaled to 1e17": (Polytope(CUBE.A * 1e17 ** CUBE.b[:, None], CUBE.b * 1e17), 3),
    "idle rows": (CUBE & CUBE & Polytope([[0, 0, 0], [1, 0, 0], [1, 1, 1]], [0, np.inf, 1e30]), 3),
    "bounds of 1e30": (Box(0, [1e30] * 3) & Affine([[1, 1, 1]], [1]), 2),
    "the largest float": (Box(-LARGEST, [LARGEST] * 3) & CUBE & Affine([[1, 1, 1]], [1]), 2),
    "a huge simplex": (Box(0, [1e30] * 3) & Affine([[1, 1, 1]], [2e30]), 2),
    "a zero on a diagonal": (
        Spectrahedron([[0, 1], [1, -1]], [OFF_DIAGONAL, [[0, 0], [0, 1]], np.zeros((2, 2))]) & CUBE,
        2,
    ),
    "a cone of no height": (SecondOrderCone([[1, -1, 0]], [0], [0, 0, 0], 0) & CUBE, 2),
    "a diagonal against a bound": (
        Spectrahedron([[-1, 0], [0, 0]], [[[0, 0], [0, 1]], OFF_DIAGONAL, np.zeros((2, 2))]) & CUBE,
        1,
    ),
}


@pytest.mark.parametrize("name", FLAT)
def test_the_hull_has_the_right_dimension_and_room_to_move(name):
    body, dim = FLAT[name]
    presolved = prepare(body)
    assert presolved.dim == dim
    assert feasible(presolved, presolved.lift(presolved.point))
    for axis in np.eye(dim):
        low, high = presolved.body.chord(presolved.point, axis)
        assert low < 0 < high
        assert feasible(presolved, presolved.lift(presolved.point + 0.9 * high * axis))
        assert not feasible(presolved, presolved.lift(presolved.point + 1.1 * high * axis))


@pytest.mark.parametrize(
    ("body", "evidence"),
    [
        (Box([-np.inf, 2], [np.inf, 1]), r"inequalities \[1 3\]"),
        (Box([1e8], [1e8 - 1e-3]), r"inequalities \[0 1\]"),
        (Box([1e-12, 0], [0, 1e6]), r"inequalities \[0 2\]"),
        (Polytope([[0, 0]], [-1]), "inequality 0"),
        (Affine([[1, 1], [1, 1]], [1, 1 + 1e-9]), r"equalities \[0 1\]"),
        (CUBE & Affine([[1, 1, 1]], [4]), r"inequalities \[3 4 5\] and equalities \[0\]"),
        (Ball([0, 0], 1) & Affine(np.eye(2), [1, 1]), "one point"),
        (Ball([0, 0], 1) & Box([2, 0], [3, 1]), "as a dual bound proves"),
    ],
)
def test_an_empty_set_comes_with_evidence(body, evidence):
    with pytest.raises(Degenerate, match=evidence) as caught:
        prepare(body)
    assert status_of(caught.value) == Status.INFEASIBLE


def test_a_conflict_from_rounded_data_is_called_small():
    with pytest.raises(Degenerate, match=r"conflict by only \d\.\de-0[89] of their terms"):
        prepare(Affine([[1, 0], [0, 1], [1, 1]], np.float32([0.1, 0.2, 0.3])))


@pytest.mark.parametrize("angle", [1e-8, 1e-10, 1e-12])
def test_rows_that_meet_far_away_are_not_called_contradictory(angle):
    wedge = Polytope([[1 - angle, -1 - angle], [-1, 1]], [-1, 0])
    for body in (wedge, Affine([[1, 1], [1, 1 + angle]], [1, 2])):
        try:
            presolved = prepare(body)
        except Degenerate as reason:
            assert status_of(reason) != Status.INFEASIBLE
        else:
            assert np.abs(presolved.lift(presolved.point)).max() > 0.1 / angle


def test_a_tangent_intersection_is_reduced_to_its_point():
    presolved = prepare(Ball([0, 0], 1) & Box([1, -1], [3, 1]))
    assert presolved.dim == 0
    np.testing.assert_allclose(presolved.lift(presolved.point), [1, 0], atol=1e-9)


def test_phase_one_finds_a_sliver():
    body = Ball([0, 0], 1) & Box([0.6 - 1e-8, 0.8 - 1e-8], [3, 1])
    presolved = prepare(body)
    assert body.contains(presolved.lift(presolved.point))


def test_dependent_matrices_and_a_shared_null_vector_are_reduced():
    rng = np.random.default_rng(0)
    tall, F = rng.normal(size=(3, 2)), np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    F = tall @ np.concatenate([F, [F[0] + 2 * F[1]]]) @ tall.T
    presolved = prepare(Spectrahedron(-tall @ tall.T, F))
    assert presolved.dim == 2
    np.testing.assert_allclose(np.tensordot(presolved.lineality[:, 0], F, 1), 0, atol=1e-12)
    assert presolved.body.contains(presolved.point)
    assert feasible(presolved, np.array([[0.9, 0, 0], [1.1, 0, 0]])).tolist() == [True, False]


def test_a_start_is_kept_moved_or_refused():
    assert prepare(CUBE, x0=[0.1, 0.2, 0.3]).point.tolist() == [0.1, 0.2, 0.3]
    moved = prepare(CUBE, x0=[0, 1, 0.5]).point
    assert np.all((moved > 1e-3) & (moved < 1 - 1e-3))
    with pytest.raises(ValueError, match=r"x0 is outside the set.* by 0\.25"):
        prepare(CUBE, x0=[0.5, 1.25, 0.5])


def test_a_point_within_round_off_of_a_wall_only_in_the_users_coordinates(x64):
    # The hull's coordinates begin at its point, where a slack has no terms to be small beside.
    body = Polytope([[-1, 0, 0], [0, -1, 0], [1, 1, 0]], [-1e6, 0, 2e6]) & Affine([[0, 1, -1]], [0])
    presolved = presolve(body, np.array([1e6 + 5e-7, 1, 1]), keep_lineality=True)
    y, same = phase_one(presolved, jax.random.key(0), Deadline())
    x = same.lift(y)
    assert x[0] > 1e6 and x[1] > 0 and x[0] + x[1] < 2e6 and x[1] == pytest.approx(x[2])


def test_rays_are_found_just_where_there_are_some():
    assert find_ray(prepare(Polytope(CUBE.A, CUBE.b))) is None
    strip = prepare(Box([0, 0], [1, np.inf]))
    np.testing.assert_allclose(np.sign(find_ray(strip)), [0, 1])
    assert find_ray(strip, c=np.array([0.0, 1])) is None
    disc = SecondOrderCone(np.eye(2), [0, 0], [0, 0], 1)
    assert find_ray(prepare(disc)) is None
    ray = find_ray(prepare(SecondOrderCone([[1, 0], [0, 0]], [0, 0], [0, 1], 1)))
    assert abs(ray[0]) <= ray[1]


def test_a_huge_problem_is_refused_before_it_is_allocated(monkeypatch):
    monkeypatch.setenv("JAXRCP_MEMORY_LIMIT", "1")
    with pytest.raises(ValueError, match=r"100000 variables needs about .* limit of 1 GB"):
        prepare(Ball(np.zeros(100_000), 1))
