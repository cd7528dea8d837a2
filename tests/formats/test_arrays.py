"""NumPy's and MATLAB's files."""

import io
import lzma
import struct
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.optimize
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


# The optimum is -12 without bounds, and another for each of the bounds below.
PLAN = {"c": [1.0, 2, -1], "A_ub": np.r_[np.eye(3), -np.eye(3)], "b_ub": [3.0] * 6}
BALANCE = {"c": [1.0, 2, 4], "A_eq": [[1.0, 1, 1]], "b_eq": [6.0]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("save", [npz, mat, lambda **arrays: mat(problem=arrays)])
@pytest.mark.parametrize(
    "arguments",
    [
        PLAN,
        BALANCE,
        PLAN | BALANCE | {"integrality": [0, 0, 0]},
        PLAN | {"bounds": []},
        PLAN | {"bounds": (-1, 2)},
        PLAN | {"bounds": [[-2], [1]]},
        PLAN | {"bounds": (-np.inf, np.inf)},
        PLAN | {"bounds": [(1, 2), (np.nan, 0), (-1, np.nan)]},
        BALANCE | {"bounds": [(-1, 2), (0, 9), (1, 1)]},
        {"c": [1.0, -1], "A_ub": [[1.0, 1]], "b_ub": 9.0, "bounds": [(1, 2), (3, 4)]},
    ],
)
def test_the_arguments_of_scipy_mean_what_they_mean_to_scipy(files, save, arguments):
    wanted = scipy.optimize.linprog(**arguments).fun
    assert files.optimum(files.read("upload", save(**arguments))) == pytest.approx(wanted)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "optimum"),
    [
        (npz(c=PLAN["c"], A=PLAN["A_ub"], b=PLAN["b_ub"]), -12),
        (mat(f=PLAN["c"], Aineq=PLAN["A_ub"], bineq=PLAN["b_ub"], solver="linprog"), -12),
        (npz(**PLAN, lb=-np.inf), -12),
        (mat(**PLAN, lb=scipy.sparse.csc_array([[0], [-1.0], [0]])), -5),
        (mat(**PLAN, bounds=np.array([[[], 1]], object)), -10),
    ],
    ids=["A and b", "MATLAB's names", "lb", "sparse lb", "cells"],
)
def test_other_ways_to_state_bounds(files, content, optimum):
    assert files.optimum(files.read("upload", content)) == pytest.approx(optimum)


CONE = {"At": [[2.0, 0], [1, 1]], "b": [3, 1], "c": [4, 5], "K": {"l": 2}}


@pytest.mark.parametrize(
    ("content", "message", "optimum"),
    [
        (npz(**PLAN, ub=2), "x >= 0 is assumed", -2),
        (npz(**PLAN, H=np.eye(3)), "skipped: 'H'", -3),
        (mat(problem=PLAN, lb=-1, title="plan"), "skipped: 'lb'$", -3),
        (mat(**PLAN) + mat(c=[0, 0, -2])[128:], 'Duplicate variable name "c"', -6),
        (mat(cell=CELL | {"F": np.eye(3), "rxnGeneMat": np.eye(3)}), "skipped: 'F'$", 5),
        (mat(cell=CELL | {"d": 1}), "skipped: 'd'", 5),
        (mat(cell=CELL | {"C": [[0, 1, 0]], "d": 1}), "no dsense", 1),
        (mat(**CONE, lb=[0, 0], pars={"eps": 0}), "skipped: 'lb'$", 9),
        (mat(**CONE | {"c": [4, 5 + 1j]}), "imaginary parts", 9),
        (mat(A=CONE["At"], b=[3, 1], c=[4, 5], K={"l": 2}), "A is square, so it is read as At", 9),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_what_is_skipped_or_assumed_is_named(files, content, message, optimum):
    with pytest.warns(UserWarning, match=message) as caught:
        assert files.optimum(files.read("upload", content)) == pytest.approx(optimum)
    assert len(caught) == 1


def appended(content, name):
    """An archive with a second member of that name."""
    with zipfile.ZipFile(file := io.BytesIO(content), "a") as archive:
        member = archive.read(name)
        del archive.NameToInfo[name]  # Or else zipfile warns.
        archive.writestr(name, member)
    return file.getvalue()


def claiming(shape, value):
    """A file whose first variable declares another shape than it has."""
    scipy.io.savemat(file := io.BytesIO(), {"first": value} | PLAN)
    return file.getvalue()[:160] + struct.pack("=ii", *shape) + file.getvalue()[168:]


TALL = scipy.sparse.csc_array((2**31 - 1, 3))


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
        (npz(A=np.array([{}]), b=[1]), "'A' holds Python objects"),
        (npz(A=np.eye(2), b=[1, 2])[:-40], "cannot read this NumPy file"),
        (npz(A=[[1]], b=[1]) + npz(A=[[2]], b=[1]), "it holds several archives"),
        (appended(npz(A=[[1]], b=[1]), "b.npy"), "two arrays have the name 'b'"),
        (npz(**PLAN, bounds=(0, None)), "'bounds' holds Python objects"),
        (npz(**PLAN, bounds=np.ones((2, 3))), r"bounds must have shape \(3, 2\)"),
        (npz(**PLAN, bounds=(0, 1), lb=0), "bounds and lb both bound x"),
        (npz(**PLAN, bounds=(np.inf, np.inf)), "no number is within the bounds"),
        (npz(**PLAN, integrality=1), "integrality declares integer variables"),
        (mat(**PLAN, intcon=[2]), "intcon declares integer variables"),
        (mat(cell=CELL | {"vartype": "CCB"}), "vartype declares integer variables"),
        (mat(A=TALL, b=TALL[:, [0]]), "A claims 2,147,483,647 rows"),
        (mat(**PLAN, lb=TALL), "lb claims 2,147,483,647 rows"),
        (mat(cell=CELL | {"S": TALL}), "S claims 2,147,483,647 rows"),
        (mat(At=TALL, b=[1, 1, 1], c=0, K={"l": 2**31 - 1}), "K claims 2,147,483,647 rows"),
        (mat(At=TALL, b=[1, 1, 1], c=0, K={"l": 2}), "by b and K, A must be 3 by 2"),
        (mat(**CONE | {"c": TALL}), "by K, c must have 2 entries"),
        (mat(**CONE | {"b": TALL}), "a problem with 6442450941 variables needs"),
        (mat(**CONE | {"K": {"l": TALL}}), "K.l claims"),
        (claiming((10**4, 10**4), np.array([1], object)), "cannot .* claim 100,000,001 entries"),
        (claiming((10**4, 10**4), {"a": 1, "b": 2}), "cannot .* claim 200,000,002 entries"),
        (claiming((10**4, 10**4), ""), "cannot .* claim 100,000,000 entries"),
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
