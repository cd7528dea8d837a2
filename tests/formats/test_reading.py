"""What holds for every format."""

import bz2
import gzip
import lzma
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxrcp import Problem

NAMES = ["disc.dat-s", "disc.dat", "bakery.ine", "bakery.mps", "bakery.lp", "cell.json", "cell.xml"]
SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: re.sub("The |bakery|cell", "Thé ", text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "pasted": lambda text: text.replace(" -", "\u00a0\u2212").encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz, twice packed": lambda text: gzip.compress(lzma.compress(text.encode())),
}
TOKENS = ["", "\n", "0", "-1", "7", "1e308", "-1e-320", "9" * 30, "nan", "inf", "1/0", "é", "\x01"]


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", NAMES)
def test_the_way_a_file_was_saved_does_not_matter(files, name, form):
    content = SAVED_AS[form](files.text(name).replace('<model id="cell"', '<model id="m"'))
    # Without an extension, the format must be found from the content too.
    assert files.numbers(files.read("upload", content)) == files.numbers(files.read(name))


def test_names_survive_a_legacy_code_page(files):
    content = files.text("bakery.mps").replace("cake", "café").encode("cp1252")
    assert files.read("old.MPS.txt", content).names == ("bread", "café", "waste")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", ", line 1: the file is empty"),
        (b"\nDear reader,", ", line 2: cannot tell the format"),
        (b"\x7fELF\x02\x00\x00", ", line 1: binary data"),
        ("1\n2\n".encode("utf-16")[:-1], ", line 2: damaged utf-16"),
        (gzip.compress(b"1\n" * 99, mtime=0)[:-9], ": the gzip data is damaged or cut short"),
        (bz2.compress(b"1\n" * 99)[:-9], ": the bzip2 data is damaged or cut short"),
        (lzma.compress(b"1\n" * 99)[:-9], ": the xz data is damaged or cut short"),
    ],
)
def test_what_is_no_problem_file_is_refused(files, content, message):
    with pytest.raises(ValueError, match="upload" + message):
        files.read("upload", content)


@pytest.mark.parametrize("padding", [0, 4, 40_000])
@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_every_stream_is_read(files, module, padding):
    # The third unpacks in several pieces, and ends within a row.
    texts = b"begin\n2 2 real\n5 -1\n", b"", b"*" + b"x" * 2**21 + b"\n6 ", b"-2\nend"
    content = b"".join(module.compress(text) + bytes(padding) for text in texts)
    assert files.read("t.ine", content).body.b.tolist() == [5, 6]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_damaged_later_stream_is_refused(files, module):
    first, second = module.compress(b"1,5\n"), module.compress(b"2,6\n")
    flipped = [second[:at] + bytes([second[at] ^ 255]) + second[at + 1 :] for at in (0, 1, 11)]
    for rest in [*flipped, second[:1], second[:-5], b"2,6\n", bytes(8) + b"2,6\n"]:
        with pytest.raises(ValueError, match="damaged or cut short"):
            files.read("t.csv", first + rest)


@pytest.mark.parametrize(
    ("name", "before", "after", "message"),
    [
        ("bakery.mps", "", "NAME second\nROWS\n", "'NAME second' and all else after ENDATA"),
        ("bakery.mps", "", " UP limits cake 1\n", "'UP limits cake 1' and all else after ENDATA"),
        ("bakery.ine", "", "incidence\n7 -1 0 0\n", "'7 -1 0 0' is skipped"),
        ("bakery.ine", "7 -1 0 0\n", "", "line 1: '7 -1 0 0' is skipped"),
        ("bakery.ine", "", "project 2 1 2\n", "'project 2 1 2' is skipped"),
    ],
)
def test_data_outside_the_model_is_named(files, name, before, after, message):
    with pytest.warns(UserWarning, match=message):
        problem = files.read(name, before + files.text(name) + after)
    assert files.numbers(problem) == files.numbers(files.read(name))


def test_unpacking_stops_at_the_memory_limit(files, monkeypatch):
    monkeypatch.setenv("JAXRCP_MEMORY_LIMIT", "0.1")
    with pytest.raises(ValueError, match=r"bomb\.gz: .* over the limit of 0\.1 GB"):
        files.read("bomb.gz", gzip.compress(b" " * 10**6) * 10_000)


@pytest.mark.filterwarnings("error", "ignore::UserWarning")
@pytest.mark.parametrize("name", NAMES)
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(data=st.data())
def test_a_mutated_file_gives_a_problem_or_a_value_error(files, name, data):
    pieces = re.findall(r"[\w.+-]+|\s+|.", files.text(name))
    places = st.integers(0, len(pieces) - 1)
    for at, new in data.draw(
        st.lists(st.tuples(places, st.sampled_from(TOKENS + pieces)), max_size=3)
    ):
        pieces[at] = new
    text = "".join(pieces[: data.draw(st.none() | places)])
    try:
        assert isinstance(files.read(name, text), Problem)
    except ValueError as error:
        assert str(error).startswith(str(files.folder / name)) and "\n" not in str(error)
