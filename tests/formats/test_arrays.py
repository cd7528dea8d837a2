"""NumPy's and MATLAB's files."""

import io
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def mat(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables, do_compression=True)
    return file.getvalue()


CELL = {
    "S": scipy.sparse.csc_array([[1.0, -2, 0], [0, 1, -1]]),
    "lb": np.zeros((3, 1)),
    "ub": np.array([[10], [np.inf], [np.inf]]),
    "c": np.array([[0], [0], [1]]),
    "rxns": np.array([["in"], ["join"], ["out"]], object),
}


@pytest.mark.parametrize(
    "content",
    [
        npz(A=[[1, 2]], b=[[4]], A_eq=[[1, -1]], b_eq=[1], lb=0, c=[-1, -1]),
        lzma.compress(npz(A_ub=[[1, 2], [1, -1]], b_ub=[4, 1], c=[-1, -1])),
        mat(problem={"Aineq": [[1, 2]], "bineq": 4, "Aeq": [], "ub": [2, 9], "f": [-1, -1]}),
    ],
    ids=["npz", "SciPy's names", "linprog"],
)
def test_a_linear_program(files, content):
    assert files.optimum(files.read("upload", content)) == pytest.approx(-3)


@pytest.mark.parametrize(
    ("changes", "optimum"),
    [
        ({}, 5),
        ({"b": [[2], [0]]}, 4),
        ({"csense": "EL", "ub": [10, 20, 7]}, 7),
        ({"C": [[0, 1, 1]], "d": 6, "dsense": "L"}, 3),
        ({"osenseStr": "min", "lb": [2, 0, 0]}, 1),
    ],
)
def test_a_cobra_model(files, changes, optimum):
    problem = files.read("cell.mat", mat(cell=CELL | changes))
    assert problem.names == ("in", "join", "out")
    assert files.optimum(problem) == pytest.approx(optimum)


@pytest.mark.parametrize("name", ["A", "At"])
def test_every_cone_of_sedumi(files, name):
    rng, K = np.random.default_rng(0), {"l": 2, "q": [3], "r": 3, "s": [2, 2], "scomplex": 2}
    At = rng.normal(size=(16, 3)) + 1j * rng.normal(size=(16, 3)) * (np.arange(16) > 11)[:, None]
    c = np.array([1, 2, 2, 0, 0, 2, 1, 0, 1, 0, 0, 2, 2, 0.5j, -0.5j, 2])
    A = scipy.sparse.csc_array(At if name == "At" else At.conj().T)
    problem = files.read("m.mat", mat(**{name: A}, b=[1, 2, 3], c=c, K=K))
    assert problem.file_value(problem.c @ [1, 1, 1]) == 6 and problem.maximize
    for y in rng.normal(size=(60, 3)) * 0.6:
        s = (c - At @ y).real
        blocks = (c - At @ y)[8:].reshape(2, 2, 2)
        wanted = [
            s[:2].min() > 0,
            s[2] > np.linalg.norm(s[3:5]) and s[5] > 0 and 2 * s[5] * s[6] > s[7] ** 2,
            np.linalg.eigvalsh(blocks + blocks.mT.conj()).min() > 0,
        ]
        assert [bool(part.contains(y)) for part in problem.body.operands] == wanted


def test_free_variables_of_sedumi_are_equalities(files):
    content = mat(A=[[1, 1, 0], [-1, 0, 1]], b=[1, 1], c=[1, 2, 5], K={"f": 1, "l": 2, "s": 0})
    assert files.optimum(files.read("m.mat", content)) == pytest.approx(3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npz(x=np.eye(2)), "expected the arrays A and b.* found 'x'"),
        (npz(A=np.eye(2), b=[1, 2, 3]), r"b must have shape \(2,\)"),
        (npz(A=[[np.nan]], b=[1]), r"A\[0, 0\] is nan"),
        (npz(A=np.array([{}]), b=[1]), "cannot read this NumPy file: Object arrays"),
        (npz(A=np.eye(2), b=[1, 2])[:-40], "cannot read this NumPy file"),
        (mat(x=1), "expected SeDuMi's .* found 'x'"),
        (mat(cell=CELL)[:-9], "cannot read this MATLAB file"),
        (mat(one=CELL, two=CELL), "it holds several problems: one and two"),
        (mat(cell=CELL | {"csense": "E"}), "S must have .* E, L or G for each row"),
        (mat(A=[[1, 1]], b=1, c=[1, 1]), "with A, b and c but no K"),
        (mat(A=[[1, 1]], b=1, c=[1, 1], K={"l": 3}), "by b and K, A must be 1 by 3"),
        (mat(A=[[1, 1]], b=1, c=[1, 1], K={"l": 2, "ycomplex": 1}), "K.ycomplex is not supported"),
        (mat(A=[[1, 1]], b=1, c=[1, 1], K={"l": 1.5}), "K.l must hold whole numbers"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_a_fault_gets_one_line(files, content, message):
    with pytest.raises(ValueError, match=f"upload: {message}") as caught:
        files.read("upload", content)
    assert "\n" not in str(caught.value)
