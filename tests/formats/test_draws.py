import csv
import io
import pathlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from jaxrcp import write_draws
from jaxrcp.formats import check_draws_path, draws

X = np.arange(12).reshape(2, 3, 2) / 7


def test_npz_files_keep_the_layout_of_version_1(tmp_path):
    write_draws(tmp_path / "new.npz", X, ["é", "=A1"], ess=[5, 6], rhat=[1, 1.5])
    stored = pathlib.Path(__file__).parent / "data" / "draws-1.npz"
    with np.load(stored) as old, np.load(tmp_path / "new.npz") as new:
        assert sorted(old) == sorted(new) == ["ess", "format_version", "names", "rhat", "x"]
        assert old["format_version"] == 1
        for key in old:
            np.testing.assert_array_equal(new[key], old[key], strict=True)


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(arrays(st.sampled_from([np.float32, np.float64]), array_shapes(min_dims=3, max_dims=3)))
def test_draws_round_trip_exactly(files, x):
    for suffix in ["npz", "NPY", "csv"]:
        write_draws(files.folder / f"x.{suffix}", x)
    with np.load(files.folder / "x.npz") as archive:
        assert "ess" not in archive and archive["names"][0] == "x0"
        np.testing.assert_array_equal(archive["x"], x, strict=True)
    np.testing.assert_array_equal(np.load(files.folder / "x.NPY"), x, strict=True)
    table = np.loadtxt(files.folder / "x.csv", delimiter=",", skiprows=1, ndmin=2)
    np.testing.assert_array_equal(table.reshape(x.shape), x)


def test_names_stay_text_in_a_csv_file(tmp_path):
    formulas, plain = ["=A1", "+x", "-x", "@x", "\t=1"], ["$x_", 'a,"b"', "c\r=1", "d-e", "é"]
    # A spreadsheet set to split at semicolons or tabs starts a new cell there.
    split = {"a;=1": "a;'=1", "a\t@b": "a\t'@b"}
    write_draws(tmp_path / "x.csv", -np.ones((1, 1, 12)), [*formulas, *plain, *split])
    with open(tmp_path / "x.csv", newline="", encoding="utf-8") as file:
        header, row = csv.reader(file)
    assert header[:4] == ["'" + name for name in formulas[:4]]
    assert header[4:] == ["\t'=1", "$x_", 'a,"b"', "c\r'=1", "d-e", "é", *split.values()]
    assert row == ["-1.0"] * 12


@pytest.mark.parametrize("sign", "=+-@\uff1d")
@pytest.mark.parametrize("hidden", ["", '"', ' "" ', "\u00a0", "\u3000\u200b", "\ufeff", "\x01"])
def test_no_way_to_split_the_header_gives_a_formula(tmp_path, hidden, sign):
    names = [start + hidden + sign + '1+1"' for start in ("", "a;", "a\t", "a\n", "a\u2028")]
    write_draws(tmp_path / "x.csv", np.ones((1, 0, 5)), names)
    text = (tmp_path / "x.csv").read_bytes().decode()
    (header,) = csv.reader(io.StringIO(text, newline=""))
    assert [name.replace("'", "") for name in header] == names
    pieces = [cell for line in text.splitlines() for cell in re.split("[;\t]", line)]
    for cell in header + pieces:
        visible = [each for each in cell if each.isprintable() and each not in ' "']
        assert visible[:1] != [sign]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, *_):
        file.write(b"half")
        raise OSError("No space left on device")

    path = tmp_path / "x.csv"
    path.write_text("old")
    monkeypatch.setattr(draws, "_write_csv", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        write_draws(path, X)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_path_is_checked_without_a_trace(tmp_path):
    (folder := tmp_path / "folder.csv").mkdir()
    check_draws_path(folder / "x.npz")
    assert not list(folder.iterdir())
    for name, message in [
        ("x.xlsx", "must end in one of .npz, .npy, .csv"),
        ("missing/x.csv", "cannot write in"),
        ("folder.csv", "is not a file"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_draws_path(tmp_path / name)


def test_wrong_shapes_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"x must be .*\(chains, draws, n\)"):
        write_draws(tmp_path / "x.npy", X[0])
    with pytest.raises(ValueError, match="names has 1 entries"):
        write_draws(tmp_path / "x.npy", X, ["a"])
