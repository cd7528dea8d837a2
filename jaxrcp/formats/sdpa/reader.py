"""SDPA files to problems."""

import io
import re

import numpy as np

from jaxrcp.bodies import Spectrahedron
from jaxrcp.formats.numbers import Numbers, parse_numbers, without_comments
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.sdpa.dense import dense_entries, dense_lengths
from jaxrcp.formats.sdpa.entries import Entries, to_matrices
from jaxrcp.formats.sdpa.header import read_header
from jaxrcp.formats.sdpa.sparse import FIELDS, looks_sparse, sparse_entries
from jaxrcp.formats.size import require_room_to_parse
from jaxrcp.formats.source import FormatError, Source

_PUNCTUATION = bytes.maketrans(b',(){}"', b"     *")
_COMMENT = re.compile(rb"\*[^\n]*")
# SCIP-SDP's extensions, which other readers take for comments.
_EXTENSION = re.compile(rb"\*[ \t]*(INTEGER|RANK1)\*?[ \t]*$", re.MULTILINE)
_EXTENSIONS = {b"INTEGER": "integer variables", b"RANK1": "rank constraints"}
# Peak bytes for each number or line end: its value, and its share of the indices of an entry.
_BYTES_PER_WORD = 48


def read_sdpa(source: Source) -> Problem:
    require_room_to_parse(source, _BYTES_PER_WORD, marks=b"{}\n")
    _refuse_extensions(source)
    # Separate steps, so that each one's large arrays are freed before the next.
    c, entries = _parse(source)
    F0, F = to_matrices(entries, len(c))
    del entries
    return Problem(c, Spectrahedron(F0, F))


def _parse(source: Source) -> tuple[np.ndarray, Entries]:
    stream = io.BytesIO(without_comments(source.text.translate(_PUNCTUATION), _COMMENT))
    sizes, c, line = read_header(source, stream)
    numbers = parse_numbers(source, stream.read(), line + 1)
    if not numbers.values.size:
        raise source.error(line, "the file ends before its matrices")
    entries = _entries(source, numbers, len(c), sizes)
    return c, Entries(*(field[entries.value != 0] for field in entries))


def _refuse_extensions(source: Source) -> None:
    for match in _EXTENSION.finditer(source.text):
        raise source.error(
            source.line_at(match.start()),
            f"the *{match[1].decode()} section declares {_EXTENSIONS[match[1]]}, which are not "
            "convex; delete it to solve the relaxation",
        )


def _entries(source: Source, numbers: Numbers, n: int, sizes: np.ndarray) -> Entries:
    """Tell the two forms apart. Only where dense rows have five numbers can they look alike."""
    if not looks_sparse(numbers):
        return dense_entries(source, numbers, n, sizes)
    try:
        return sparse_entries(source, numbers, n, sizes)
    except FormatError:
        complete = numbers.values.size == (n + 1) * int(dense_lengths(sizes).sum())
        if complete and FIELDS in np.abs(sizes):
            return dense_entries(source, numbers, n, sizes)
        raise
