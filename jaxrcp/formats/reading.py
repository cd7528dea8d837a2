"""`read`, and the choice of a format."""

import os
import pathlib
import re
from collections.abc import Callable

from jaxrcp.formats import ine, lp
from jaxrcp.formats.decoding import decode, unpack
from jaxrcp.formats.matlab import read_mat
from jaxrcp.formats.metabolic import read_cobra_json
from jaxrcp.formats.mps import read_mps
from jaxrcp.formats.npz import read_npz
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.sbml.reader import read_sbml
from jaxrcp.formats.sdpa.reader import read_sdpa
from jaxrcp.formats.source import FormatError, Source, UnsupportedFormatError, quote
from jaxrcp.formats.table.reader import is_table, read_table
from jaxrcp.formats.unsupported import TEXT, by_signature, format_of_name

_Reader = Callable[[Source], Problem]

_BY_EXTENSION: dict[str, _Reader] = {
    ".dat-s": read_sdpa,
    ".sdpa": read_sdpa,
    ".ine": ine.read_ine,
    ".ext": lambda source: ine.read_ine(source, default=b"v"),
    ".mps": read_mps,
    ".lp": lp.read_lp,
    ".json": read_cobra_json,
    ".xml": read_sbml,
    ".sbml": read_sbml,
    ".csv": read_table,
    ".tsv": read_table,
}
_BINARY: list[tuple[re.Pattern[bytes], _Reader]] = [
    (re.compile(rb"MATLAB 5\.0 MAT-file|(?s:.{124})(?:\x00\x01IM|\x01\x00MI)"), read_mat),
    (re.compile(rb"(?s)PK\x03\x04.{26}[\w .-]+\.npy"), read_npz),
]
# The first match wins. An .ine file may open with any title, so its keyword is tried early.
_BY_CONTENT: list[tuple[re.Pattern[bytes], _Reader]] = [
    (re.compile(rb"\A\s*+<"), read_sbml),
    (re.compile(rb'\A\s*+\{\s*+"'), read_cobra_json),
    (re.compile(rb"^[ \t]*ROWS\s+[NELG*][ \t]|^ROWS[ \t]*$", re.I | re.MULTILINE), read_mps),
    (ine.BEGIN, ine.read_ine),
    (lp.SENSE, lp.read_lp),
]
_SDPA = re.compile(rb'\A(?:\s*+["*][^\n]*+)*+[\s{(]*+\+?\d')
# These say nothing about the format: problem.dat-s.txt is still SDPA.
_WRAPPERS = (".gz", ".bz2", ".xz", ".txt")


def read(path: str | os.PathLike[str]) -> Problem:
    r"""Read a problem from a file.

    The formats are SDPA (sparse and dense), cdd and lrs `.ine`, MPS, CPLEX LP, COBRA JSON, SBML,
    SeDuMi and COBRA `.mat`, and `A` and `b` as `.csv` or `.npz`. The extension decides, or else
    the content. Any of them may be compressed by gzip, bzip2 or xz. Text may be in UTF-8, UTF-16
    or a legacy code page, with any line ends. What is skipped but could be data gets a warning.

    Raises:
        ValueError: The file is malformed, states a problem that is not supported (integer
            variables, for one), or is over the memory limit. The message names file and line.
        OSError: The file cannot be opened.
        ImportError: The format needs an extra that is not installed.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "interval.ine")
        ...     _ = path.write_text("begin\n2 2 rational\n0 1\n1/2 -1\nend\nmaximize 1 4")
        ...     problem = read(path)
        >>> problem.c, problem.file_value(problem.c @ [0.5])
        (array([-4.]), 3.0)
    """
    name, source = os.fspath(path), None
    try:
        raw = unpack(name)
        for signature, reader in _BINARY:
            if signature.match(raw.text):
                return _parse(raw, reader)
        source = decode(raw)
        return _parse(source, _reader(source))
    except (FormatError, ImportError) as error:
        # Only now, so that a file in a supported format is read whatever its extension.
        guess = (source and by_signature(TEXT, source.text)) or format_of_name(_unwrapped(name))
        if guess is None or isinstance(error, UnsupportedFormatError):
            raise
        raise UnsupportedFormatError(f"{name}: {guess.message}") from error


def _parse(source: Source, reader: _Reader) -> Problem:
    try:
        return reader(source)
    except FormatError:
        raise
    except ValueError as error:
        # From a reader of arrays, which have no lines, or from a body, which knows of no file.
        raise source.error(None, str(error)) from error


def _unwrapped(name: str) -> str:
    name = name.lower()
    for wrapper in _WRAPPERS:
        name = name.removesuffix(wrapper)
    return name


def _reader(source: Source) -> _Reader:
    if reader := _BY_EXTENSION.get(pathlib.PurePath(_unwrapped(source.name)).suffix):
        return reader
    for pattern, reader in _BY_CONTENT:
        if pattern.search(source.text):
            return reader
    if is_table(source):
        return read_table
    if _SDPA.search(source.text):
        return read_sdpa
    rest = source.text.lstrip()
    first_line = rest.partition(b"\n")[0]
    raise source.error(
        source.line_at(len(source.text) - len(rest)),
        f"cannot tell the format of a file that begins {quote(first_line)}; "
        "expected SDPA, .ine, MPS, LP, COBRA JSON, SBML or a table",
    )
