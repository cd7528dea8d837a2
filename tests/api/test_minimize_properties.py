"""What must hold of every problem. Shapes are fixed, so that each program compiles once."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxrcp import Polytope, Spectrahedron, Status, minimize

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25)
generators = st.integers(0, 2**32).map(np.random.default_rng)
# HiGHS's own statuses.
EXPECTED = {0: Status.OPTIMAL, 2: Status.INFEASIBLE, 3: Status.UNBOUNDED}


def random_lmi(rng):
    F = rng.normal(size=(3, 4, 4))
    F = F + F.mT
    return -np.eye(4), F - np.trace(F, axis1=1, axis2=2)[:, None, None] * np.eye(4) / 4


@seeded
@given(generators, st.floats(-6, 6))
def test_chords_end_on_the_boundary(rng, exponent):
    F0, F = random_lmi(rng)
    x, v = 0.02 * rng.normal(size=3), 10**exponent * rng.normal(size=3)
    for t in Spectrahedron(F0, F).chord(x, v):
        assert abs(np.linalg.eigvalsh(F0 + np.tensordot(x + t * v, F, 1)).max()) < 1e-12


@seeded
@given(generators, st.floats(0, 8))
def test_linear_programs_agree_with_highs_whatever_the_units(rng, spread):
    A, b, c = rng.normal(size=(6, 3)), rng.normal(size=6) + 0.5, rng.normal(size=3)
    reference = scipy.optimize.linprog(c, A, b, bounds=(None, None), options={"presolve": False})
    by_row, by_column = (10 ** rng.uniform(-spread, spread, size) for size in A.shape)
    result = minimize(c * by_column, Polytope(by_row[:, None] * A * by_column, by_row * b))
    assert result.status is EXPECTED[reference.status]
    if reference.success:
        assert result.lower_bound <= reference.fun + 1e-12 * max(1, abs(reference.fun))
        assert result.value == pytest.approx(reference.fun, rel=2e-7, abs=2e-7)


@seeded
@given(generators, st.floats(0, 3))
def test_an_affine_change_of_variables_keeps_the_optimum(rng, spread):
    (F0, F), c = random_lmi(rng), rng.normal(size=3)
    matrix = np.linalg.qr(rng.normal(size=(3, 3)))[0] * 10 ** rng.uniform(-spread, spread, 3)
    shift, congruence = 0.02 * rng.normal(size=3), np.diag(10 ** rng.uniform(-spread, spread, 4))
    G0, G = F0 + np.tensordot(shift, F, 1), np.tensordot(matrix.T, F, 1)
    changed = Spectrahedron(congruence @ G0 @ congruence, congruence @ G @ congruence)
    first, second = minimize(c, Spectrahedron(F0, F)), minimize(c @ matrix, changed)
    assert first.status is second.status is Status.OPTIMAL
    assert first.lower_bound <= second.value + c @ shift <= first.value + 2e-7
    assert second.lower_bound + c @ shift <= first.value
