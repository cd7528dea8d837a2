"""A region must hold just the points that CVXPY itself finds to meet the constraints."""

import cvxpy as cp
import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp.interop.cvxpy import Region

x, t = cp.Variable(3, name="x"), cp.Variable(name="t")
M, S = cp.Variable((2, 3), name="M"), cp.Variable((2, 2), symmetric=True, name="S")
SHEAR = np.array([[1.0, 0.3, 0.0], [0.0, 1.0, -0.7], [0.2, 0.0, 1.0]])

EXACT = {
    "rows": [SHEAR @ x <= [1, np.inf, 0.5], x >= -0.8],
    "norm": [0.3 * cp.norm(SHEAR @ x - 0.1) <= 0.1 * t + 0.3],
    "two norms": [cp.norm(x) <= 1.1, cp.norm(x[:2] - 0.5) <= 1],
    "norms of rows": [cp.norm(M, axis=1) <= [1, 1.3]],
    "absolute values": [cp.abs(x) <= [0.5, 0.9, 0.7]],
    "maximum": [cp.max(x) <= 0.5, cp.norm_inf(x) <= 0.9, cp.min(x) >= t - 1],
    "squares": [cp.sum_squares(x) <= 0.9],
    "quadratic form": [cp.quad_form(x, SHEAR @ SHEAR.T) <= 1],
    "eigenvalue": [cp.lambda_max(S) <= 0.8, S >> -np.eye(2)],
    "singular value": [cp.sigma_max(M) <= 1.3],
    "asymmetric matrix": [M[:, :2] >> -0.5 * np.eye(2)],
    "cumulative sum": [cp.cumsum(x) <= 0.4],
}


def holds(body, point):
    slacks = [np.asarray(part.slack(point)) for part in body.parts]  # NumPy: nothing compiles
    return all(p.in_cone(s, np.zeros(s.shape)) for p, s in zip(body.parts, slacks, strict=True))


@pytest.mark.parametrize("constraints", EXACT.values(), ids=EXACT)
def test_the_body_is_the_constraints_own_set(constraints):
    region, variables = Region(constraints), cp.Problem(cp.Minimize(0), constraints).variables()
    assert region.body.dim == sum(3 if v is S else v.size for v in variables)
    answers = []
    for point in np.random.default_rng(0).uniform(-1, 1, (60, region.body.dim)):
        for variable in variables:
            variable.value = region.value(variable, point)
        answers.append(all(constraint.value() for constraint in constraints))
        assert holds(region.body, point) == answers[-1]
    assert 0 < sum(answers) < len(answers)


def test_coordinates_follow_the_variables_row_by_row():
    region = Region([S >> 0, M <= 1, t >= 0])
    assert region.names[:4] == ("t", "M[0,0]", "M[0,1]", "M[0,2]")
    assert region.names[-3:] == ("S[0,0]", "S[0,1]", "S[1,1]")
    points = np.arange(40.0).reshape(2, 2, 10)
    assert np.array_equal(region.value(t, points), points[..., 0])
    assert np.array_equal(region.value(M, points), points[..., 1:7].reshape(2, 2, 2, 3))
    assert region.value(S, points)[0, 0].tolist() == [[7, 8], [8, 9]]


def test_an_exponential_needs_no_auxiliary_variable():
    body = Region([cp.exp(x[0]) <= x[1] + x[2]]).body
    assert [bool(body.contains(np.array([1.0, 2, z]))) for z in (0.7, 0.73)] == [False, True]


def test_a_hermitian_variable_has_its_real_and_imaginary_parts():
    H = cp.Variable((2, 2), hermitian=True, name="H")
    region = Region([H + 0.7 * np.eye(2) >> 0, cp.abs(H[0, 1]) <= 0.8])
    assert region.names == ("H[0,0].real", "H[0,1].real", "H[1,1].real", "H[0,1].imag")
    assert region.value(H, [1, 2, 3, 4]).tolist() == [[1, 2 + 4j], [2 - 4j, 3]]
    points = np.random.default_rng(0).uniform(-1, 1, (60, 4))
    values = region.value(H, points)
    wanted = (np.linalg.eigvalsh(values)[:, 0] > -0.7) & (np.abs(values[:, 0, 1]) < 0.8)
    assert [holds(region.body, point) for point in points] == wanted.tolist() and wanted.any()


def test_attributes_and_parameters_count():
    y, top = cp.Variable(2, nonneg=True), cp.Parameter(value=2.0)
    body = Region([y <= top]).body
    assert [holds(body, np.array(p)) for p in ([1, 1.9], [1, 2.1], [-0.1, 1])] == [1, 0, 0]
    body = Region([cp.trace(cp.Variable((2, 2), PSD=True)) <= 3]).body
    assert [holds(body, np.array(p)) for p in ([1, 0.9, 1], [1, 1.1, 1])] == [1, 0]


def test_draws_are_uniform_in_the_users_variables():
    # With CVXPY's auxiliary variable left in, the mean of |y| would be 1/3, and not 1/2.
    y = cp.Variable(2)
    region = Region([cp.abs(y) <= 1])
    samples = rcp.sample(region.body, names=region.names)
    sizes = np.abs(region.value(y, samples.x))
    assert abs(sizes.mean() - 0.5) < 5 * sizes.mean((1, 2)).std() / len(sizes) ** 0.5


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        ([x >= -1, cp.norm1(x) <= 1], r"constraints\[1\], norm1\(x\) <= 1.*distort"),
        ([cp.norm(x) + cp.norm(x - 1) <= 4], "distort"),
        ([cp.sum(cp.exp(x)) <= 2], "SublevelSet"),
        ([cp.norm(x) >= 1], "not convex"),
        ([cp.Variable(integer=True, name="k") <= 1], "k must be continuous"),
        ([x <= 1, True], r"constraints\[1\] is not a CVXPY constraint"),
        ([], "at least one variable"),
    ],
)
def test_refusals_say_why(constraints, cause):
    with pytest.raises(ValueError, match=cause):
        Region(constraints)


def test_value_checks_its_arguments():
    region = Region([x <= 1])
    with pytest.raises(ValueError, match="not a variable of these"):
        region.value(t, np.zeros(3))
    with pytest.raises(ValueError, match="shape"):
        region.value(x, np.zeros(4))
