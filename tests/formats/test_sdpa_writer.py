import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxrcp import Affine, Ball, Box, Polytope, Problem, SecondOrderCone, Spectrahedron, read, write
from jaxrcp.bodies.lmi.blocks import blocks_of

pytestmark = pytest.mark.filterwarnings("error")
NUMBERS = st.floats(-1e300, 1e300).filter(lambda value: abs(value) > 1e-300)


def round_trip(files, c, body):
    write(files.folder / "out.dat-s", c, body)
    return read(files.folder / "out.dat-s")


def holds(body, x):
    return all(
        all(np.linalg.eigvalsh(F0 + (x @ F).reshape(F0.shape))[-1] <= 0 for F0, F in blocks)
        if (blocks := blocks_of(part))
        else (part.A @ x <= part.b).all()
        for part in body.parts
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.data(), st.integers(1, 4), st.lists(st.integers(1, 4), min_size=1, max_size=3))
def test_problems_round_trip_exactly(files, data, n, sizes):
    F = np.zeros((n + 1, sum(sizes), sum(sizes)))
    for end, m in zip(np.cumsum(sizes), sizes, strict=True):
        block = data.draw(arrays(float, (n + 1, m, m), elements=NUMBERS))
        F[:, end - m : end, end - m : end] = np.triu(block) + np.triu(block, 1).mT
    problem = Problem(data.draw(arrays(float, n, elements=NUMBERS)), Spectrahedron(F[0], F[1:]))
    assert files.numbers(round_trip(files, problem.c, problem.body)) == files.numbers(problem)


@pytest.mark.parametrize(
    ("body", "inside"),
    [
        (Ball([0.5, 0], 1.5), lambda x, y: np.hypot(x - 0.5, y) <= 1.5),
        (Box([0, -np.inf], [1, 0.5]), lambda x, y: 0 <= x <= 1 and y <= 0.5),
        (Box([0, -np.inf], np.inf), lambda x, y: x >= 0),
        (Box([-np.inf, -np.inf], np.inf), lambda x, y: True),
        (Polytope([[1, 1]], [-np.inf]), lambda x, y: False),
        (
            SecondOrderCone([[1, 2], [0, 1]], [0.5, 0], [0.3, -0.2], 2) & Polytope([[1, 0]], [1]),
            lambda x, y: np.hypot(x + 2 * y + 0.5, y) <= 0.3 * x - 0.2 * y + 2 and x <= 1,
        ),
    ],
)
def test_each_body_gets_its_lmi_form(files, body, inside):
    problem = round_trip(files, None, body)
    points = np.random.default_rng(0).normal(size=(60, 2))
    assert problem.c.tolist() == [0, 0]
    assert [holds(problem.body, x) for x in points] == [inside(*x) for x in points]


def test_an_equality_holds_from_both_sides(files):
    body = Affine([[1, 2]], [3]) & Box(0, [5, 5])
    assert [files.optimum(round_trip(files, [s, 2 * s], body)) for s in (1, -1)] == [3, -3]


def test_a_refusal_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.dat-s"
    path.write_text("old")
    with pytest.raises(ValueError, match="cannot be written as SDPA"):
        write(path, [1], Spectrahedron.from_factors(-np.eye(2), [[[1, 1]]], [[1]]))
    for c in ([1, 2], [np.nan], "one"):
        with pytest.raises(ValueError, match=r"^c\b"):
            write(path, c, Box([0], [1]))
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
