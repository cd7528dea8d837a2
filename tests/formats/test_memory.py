"""Each reader's estimate, against the memory that it takes on the files that cost it most."""

import io
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from jaxrcp import read

# Bytes for buffers that do not grow with the file.
BUFFERS = 1.5e6


def saved(save, *arguments, **arrays):
    save(file := io.BytesIO(), *arguments, **arrays)
    return file.getvalue()


def mat(**variables):
    return saved(scipy.io.savemat, variables, do_compression=True)


def numbered(template, count):
    return "".join(template.format(k) for k in range(1, count + 1))


def ones(*shape):
    return np.ones(shape, np.int8)


# Files of short words, or of small numbers.
COSTLY = {
    "digits.csv": lambda: ("1," * 99 + "1\n") * 1500,
    "labels.csv": lambda: numbered("r{},1,2\n", 20_000),
    "long-remark.csv": lambda: "1,2" + ",ab" * 30_000,
    "rows.ine": lambda: "begin\n? 2 real\n" + "1 2\n" * 60_000 + "end\nnonnegative",
    "blank.ine": lambda: "begin\n? 2 real\n1 2" + "\n" * 400_000 + "end",
    "dense.dat-s": lambda: "1\n1\n200\n1\n" + ("1 " * 200 + "\n") * 400,
    "sparse.dat-s": lambda: (
        "1\n1\n120\n1\n"
        + "".join(numbered(f"{k} 1 {i} {{}} 1\n", i) for k in (0, 1) for i in range(1, 121))
    ),
    "blocks.dat-s": lambda: "1\n2000\n" + "2 " * 2000 + "\n1\n" + "1 1 1 1\n" * 4000,
    "comments.dat-s": lambda: "*\n" * 200_000 + "1\n1\n1\n1\n1 1 1 1 1",
    "rows.mps": lambda: "ROWS\n" + numbered(" L r{}\n", 10_000) + "COLUMNS\n x r1 1\nENDATA",
    "rows.lp": lambda: "min\nx\nst\n" + "x<1\n" * 8000 + "end",
    "lists.json": lambda: (
        '{"notes":[' + "[[[[]]]]," * 20_000 + '[]],"metabolites":[],'
        '"reactions":[{"id":"r","metabolites":{},"lower_bound":0,"upper_bound":1}]}'
    ),
    "bytes.npz": lambda: saved(np.savez_compressed, A_ub=ones(3000, 99), b_ub=ones(3000)),
    "tall.npz": lambda: saved(np.savez_compressed, A=ones(10**5, 1), b=ones(10**5)),
    "pair.mat": lambda: mat(A=ones(2000, 99), b=ones(2000), Aeq=ones(1, 99), beq=1),
    "lmi.mat": lambda: mat(At=ones(900, 50), b=ones(50), c=0, K={"s": 30}),
    "cone.mat": lambda: mat(At=scipy.sparse.csc_array((9000, 50)), b=ones(50), c=0, K={"q": 9000}),
}


def peak_of_reading(path):
    tracemalloc.start()
    try:
        read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_refused_below_its_peak(path, monkeypatch):
    peak = peak_of_reading(path)
    assert peak > 1.5 * BUFFERS
    monkeypatch.setenv("JAXRCP_MEMORY_LIMIT", str((peak - BUFFERS) / 1e9))
    with pytest.raises(ValueError, match=f"{path.name}.* over the limit"):
        read(path)
    # Nor is the estimate so high that it refuses what would easily fit.
    monkeypatch.setenv("JAXRCP_MEMORY_LIMIT", str(12 * peak / 1e9))
    read(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", COSTLY)
def test_a_file_is_refused_under_a_limit_that_it_would_exceed(tmp_path, monkeypatch, name):
    assert_refused_below_its_peak(written(tmp_path / name, COSTLY[name]()), monkeypatch)


def test_so_is_sbml(files, tmp_path, monkeypatch):
    attributes = numbered(' a{}=""', 20_000)
    text = files.text("cell.xml").replace("<listOfSpecies>", f"<listOfSpecies{attributes}>")
    assert_refused_below_its_peak(written(tmp_path / "cell.xml", text), monkeypatch)


def test_cobra_has_an_estimate_of_its_own(files, monkeypatch):
    monkeypatch.setenv("JAXRCP_MEMORY_LIMIT", "0.01")
    species = numbered('<species id="s{}" boundaryCondition="false"/>', 1000) + "</listOfSpecies>"
    text = files.text("cell.xml").replace("</listOfSpecies>", species)
    assert files.read("cell.xml", text).body.dim == 3
    with pytest.raises(ValueError, match=r"with cobra needs .* over the limit"):
        files.read("cell.xml", text.replace('fbc:strict="true"', ""))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("end", ["," * 9000, "," * 9000 + "remark"], ids=["commas", "remark"])
def test_one_long_row_does_not_widen_the_others(tmp_path, end):
    path = written(tmp_path / "t.csv", f"1,2,3{end}\n" + "4,5,6\n" * 2000)
    assert peak_of_reading(path) < 2 * BUFFERS
    assert read(path).body.b.tolist() == [3] + [6] * 2000
