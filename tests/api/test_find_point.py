import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp import Status, problems

BOX = rcp.Box(-500, [500, 500, 500])


def beside(problem, distance):
    """The hidden cube, cut down to a ball of radius 1 about a point in front of one face."""
    return problem.body & rcp.Ball(problem.x0 + distance * problem.data["rotation"][0], 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_set_is_found_and_an_empty_one_reported_within_the_bound(seed):
    problem = problems.hidden_cube(3, 1000, seed)
    found = rcp.find_point(seed, beside(problem, 1.4), 0.02, BOX)
    assert found.status == Status.CONVERGED and 10 < found.cuts < found.max_cuts == 94
    assert np.abs(problem.data["rotation"] @ (found.x - problem.x0)).max() <= 0.5
    assert found.oracle_calls == found.cuts + 1

    for resolution, status in ((0.02, Status.INFEASIBLE), (None, Status.NO_INTERIOR)):
        missed = rcp.find_point(seed, beside(problem, 1.501), resolution, BOX)
        assert missed.status == status and missed.x is None
        assert missed.cuts <= missed.max_cuts and "no cube of width" in missed.message


@pytest.mark.exhaustive
def test_one_set_by_separation_and_another_by_membership():
    asked = []

    def separate(x):
        asked.append(x)
        return None if x[0] - x[1] > 0.999 else np.array([-1.0, 1.0])

    diamond = rcp.Oracle(lambda x: abs(x).sum() <= 1, [0, 0], 10)
    found = rcp.find_point(0, diamond & rcp.SeparationOracle(separate, [0, 0], 20, host=True))
    assert found.x[0] - found.x[1] > 0.999 and np.abs(found.x).sum() <= 1
    assert len(asked) <= found.cuts + 2 < 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"body": rcp.Copositive(2)}, "give a Box"),
        ({"body": rcp.Copositive(2), "within": rcp.Box(0, [1, 1])}, "within must be a Box in 3"),
        ({"body": rcp.Copositive(2), "within": rcp.Box(0, [1, 1, np.inf])}, "finite bounds"),
        ({"body": BOX, "resolution": 1e-20}, "resolution must be"),
        ({"body": BOX & rcp.Affine([[1, 1, 1]], [1])}, "without equalities"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rcp.find_point(0, **arguments)
