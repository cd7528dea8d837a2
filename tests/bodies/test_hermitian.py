"""Complex Hermitian LMIs, against NumPy's complex eigenvalues."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from jaxrcp import MatrixInequality, Spectrahedron, Status, minimize, volume

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
RNG = np.random.default_rng(0)
VECTORS, WEIGHTS = RNG.normal(size=(3, 2, 3, 2)) @ [1, 1j], np.array([[1, -1.0]] * 3)
F = np.einsum("ik,ikr,iks->irs", WEIGHTS, VECTORS, VECTORS.conj())
F0 = -np.eye(3) + 0.05 * F[0].conj()
FORMS = {
    "dense": lambda: Spectrahedron(F0, F),
    "sparse": lambda: Spectrahedron(scipy.sparse.csr_array(F0), [*map(scipy.sparse.coo_array, F)]),
    "factors": lambda: Spectrahedron.from_factors(F0, VECTORS, WEIGHTS),
    "function": lambda: MatrixInequality(lambda x: F0 + jnp.tensordot(x, F, 1), 3),
}


@pytest.mark.parametrize("form", FORMS)
def test_chords_and_multipliers_are_those_of_the_complex_matrices(form):
    body, v = FORMS[form](), np.array([1.0, -2, 0.5])
    speeds = scipy.linalg.eigvalsh(np.tensordot(v, F, 1), -F0)
    np.testing.assert_allclose(body.chord(np.zeros(3), v), 1 / speeds[[0, -1]])
    z = RNG.normal(size=(1, 6, 6))
    z += z.mT
    Z, (part,) = body.multiplier([z]), body.parts
    assert np.allclose(Z, Z.conj().T)
    assert np.vdot(-F0, Z) == pytest.approx(np.sum(part.constant * z))


def test_the_dual_proves_the_bound_in_complex_form():
    """Beside a real block and a lone row, which are not doubled."""
    blocks = [(F0, F), (-np.eye(2), 9 * PAULI[[0, 2, 0]].real), ([[-1]], np.ones((3, 1, 1)))]
    G0 = scipy.linalg.block_diag(*(block[0] for block in blocks))
    G = np.array([scipy.linalg.block_diag(*(block[1][i] for block in blocks)) for i in range(3)])
    body, c = Spectrahedron(G0, G), np.array([1.0, 2, -1])
    assert sum(np.prod(part.slack(np.zeros(3)).shape[:2]) for part in body.parts) == 9
    result = minimize(c, body, method="interior_point")
    (Z,) = result.dual
    assert result.status == Status.OPTIMAL and np.abs(Z.imag).max() > 1e-3
    assert np.linalg.eigvalsh(Z).min() >= 0
    assert np.linalg.eigvalsh(G0 + np.tensordot(result.x, G, 1)).max() < 0
    np.testing.assert_allclose(np.einsum("irs,sr->i", G, Z), -c, atol=1e-9)
    assert np.trace(G0 @ Z) == pytest.approx(result.value, abs=1e-6)


@pytest.mark.exhaustive
def test_the_states_of_a_qubit_are_a_ball():
    found = volume(Spectrahedron(-np.eye(2), -PAULI), rel_error=0.02)
    assert found.volume == pytest.approx(4 * np.pi / 3, rel=0.02)


@pytest.mark.parametrize("wrap", [np.array, scipy.sparse.csr_array])
def test_a_complex_matrix_must_be_hermitian(wrap):
    with pytest.raises(ValueError, match=r"F\[0\] must be Hermitian.*conjugate of \[1, 0\]"):
        Spectrahedron(-np.eye(2), [wrap([[0, 1j], [1j, 0]])])
