"""Constraints on N-dimensional expressions, against the same ones stated matrix by matrix."""

import cvxpy as cp
import numpy as np
import pytest

from jaxrcp.interop.cvxpy import JaxRCP, Region

pytestmark = [
    pytest.mark.skipif(not hasattr(cp.PSD, "num_cones"), reason="this CVXPY has no stacked LMIs"),
    pytest.mark.filterwarnings("ignore:.*backend"),
]


def pencil(batch, x):
    """A stack of 3 x 3 matrices that are affine in `x`, and not symmetric."""
    F = np.random.default_rng(0).normal(size=(2, *batch, 3, 3))
    return np.broadcast_to(np.eye(3), F[0].shape) + x[0] * F[0] + x[1] * F[1]


@pytest.mark.parametrize("batch", [(1,), (3,), (2, 3)])
def test_each_matrix_of_a_stack_is_constrained_and_has_its_dual(batch):
    x = cp.Variable(2)
    stack, objective = pencil(batch, x), cp.Minimize(x[0] + 2 * x[1])
    others = [cp.norm(x) <= 5, cp.diag(x) + 9 * np.eye(2) >> 0]
    apart = [stack[index] >> 0 for index in np.ndindex(batch)]
    optimum = cp.Problem(objective, others + apart).solve(cp.CLARABEL)
    together = stack >> 0
    value = cp.Problem(objective, [*others, together, x <= 7]).solve(solver=JaxRCP())
    assert value == pytest.approx(optimum, abs=1e-6)
    duals = np.reshape([constraint.dual_value for constraint in apart], stack.shape)
    assert together.dual_value == pytest.approx(duals, abs=1e-3)


def test_a_region_holds_just_the_points_that_meet_every_matrix():
    x = cp.Variable(2)
    stack = pencil((2, 3), x)
    body, found = Region([stack >> 0]).body, set()
    for x.value in np.random.default_rng(1).uniform(-0.5, 0.5, (40, 2)):
        inside = np.linalg.eigvalsh(stack.value + stack.value.swapaxes(-1, -2)).min() > 0
        assert body.contains(x.value) == inside
        found.add(inside)
    assert found == {True, False}


def test_a_region_names_the_entries_of_a_stacked_variable():
    X = cp.Variable((2, 2, 2), PSD=True, name="X")
    region = Region([X <= 9])
    assert region.names[:4] == ("X[0,0,0]", "X[0,0,1]", "X[0,1,1]", "X[1,0,0]")
    point = [1, 1, 2, 3, -2, 4]
    assert region.value(X, point).tolist() == [[[1, 1], [1, 2]], [[3, -2], [-2, 4]]]
    assert region.body.contains(point) and not region.body.contains([1, 2, 2, 3, 0, 4])


@pytest.mark.parametrize("shape", [(2, 3, 2), (2, 2, 2)])
def test_a_norm_along_an_axis_is_right_or_refused(shape):
    X, C = cp.Variable(shape), np.random.default_rng(2).normal(size=shape)
    for axis in (0, 1):
        problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(C, X))), [cp.norm(X, 2, axis) <= 1])
        try:
            value = problem.solve(solver=JaxRCP())
        except ValueError as error:
            assert axis == 1 and "reshape the array to a matrix" in str(error)
        else:
            assert value == pytest.approx(np.linalg.norm(C, axis=axis).sum(), abs=1e-5)
