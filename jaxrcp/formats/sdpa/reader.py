"""SDPA files to problems: a header, and then the matrices as sparse entries or in full."""

import io
import re
from typing import NamedTuple

import numpy as np
import scipy.sparse

from jaxrcp.bodies import Spectrahedron
from jaxrcp.formats.numbers import Numbers, parse_numbers, without_comments
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import FormatError, Source, quote

_PUNCTUATION = bytes.maketrans(b',(){}"', b"     *")
_COMMENT = re.compile(rb"\*[^\n]*")
# SCIP-SDP's extensions, which other readers take for comments.
_EXTENSION = re.compile(rb"\*[ \t]*(INTEGER|RANK1)\*?[ \t]*$", re.MULTILINE)
_EXTENSIONS = {b"INTEGER": "integer variables", b"RANK1": "rank constraints"}
# Peak bytes for each number or line end: its value, and its share of the indices of an entry.
_BYTES_PER_WORD = 48
# The first character of a header line that cannot belong to a number.
_TRAILING_TEXT = re.compile(rb"[^\d\s+\-.eEdD]|(?<![\d.])[eEdD]|[eEdD](?![+-]?\d)|-(?![\d.])")
# The numbers in a line of the sparse form: matrix, block, row, column, value.
_FIELDS = 5
# The asymmetry allowed, relative to a block's largest entry: a printed A'A may have that much.
_ASYMMETRY = 1e-10
# Further peak bytes for each number of the dense form, which gets indices of its own.
_BYTES_PER_NUMBER = 96


class _Entries(NamedTuple):
    """One triangle of the block-diagonal matrices F_0 .. F_n, with rows counted from 0."""

    matrix: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


def read_sdpa(source: Source) -> Problem:
    source.require_room_to_parse(_BYTES_PER_WORD, marks=b"{}\n")
    _refuse_extensions(source)
    # Separate steps, so that each one's large arrays are freed before the next.
    c, entries = _parse(source)
    F0, F = _to_matrices(entries, len(c))
    del entries
    return Problem(c, Spectrahedron(F0, F))


def _parse(source: Source) -> tuple[np.ndarray, _Entries]:
    stream = io.BytesIO(without_comments(source.text.translate(_PUNCTUATION), _COMMENT))
    sizes, c, line = _read_header(source, stream)
    numbers = parse_numbers(source, stream.read(), line + 1)
    if not numbers.values.size:
        raise source.error(line, "the file ends before its matrices")
    entries = _entries(source, numbers, len(c), sizes)
    return c, _Entries(*(field[entries.value != 0] for field in entries))


def _refuse_extensions(source: Source) -> None:
    for match in _EXTENSION.finditer(source.text):
        raise source.error(
            source.line_at(match.start()),
            f"the *{match[1].decode()} section declares {_EXTENSIONS[match[1]]}, which are not "
            "convex; delete it to solve the relaxation",
        )


def _read_header(source: Source, stream: io.BytesIO) -> tuple[np.ndarray, np.ndarray, int]:
    """The block sizes, the objective, and the line on which the header ends."""
    line = 0

    def take(count: float, what: str) -> np.ndarray:
        nonlocal line
        first, texts, found = line + 1, [], 0
        while found < count:
            if not (whole := stream.readline()):
                raise source.error(source.last_line, f"the file ends within {what}")
            line += 1
            text = _TRAILING_TEXT.split(whole.rstrip(), maxsplit=1)[0]
            if whole.strip() and not text.strip():
                raise source.error(line, f"expected {what}, found {quote(whole.strip())}")
            texts.append(text)
            found += len(text.split())
        numbers = parse_numbers(source, b"\n".join(texts), first)
        if found > count:
            expected = f"{count:.0f} number{'s' * (count > 1)}"
            raise source.error(
                int(numbers.lines[0]),
                f"expected {expected} for {what}, found {found} by the end of line {line}",
            )
        return numbers.values

    def take_count(what: str) -> float:
        count = float(take(1, what)[0])
        if count < 1 or not count.is_integer():
            raise source.error(line, f"{what} must be a positive integer, not {count:g}")
        return count

    n = take_count("the number of variables")
    source.require_room(line, n, 0)
    sizes = take(take_count("the number of blocks"), "the block sizes")
    if (bad := (sizes == 0) | (sizes != np.round(sizes))).any():
        raise source.error(line, f"a block size must be a nonzero integer, not {sizes[bad][0]:g}")
    source.require_room(line, n, sum((-sizes[sizes < 0]).tolist()), sizes[sizes > 0])
    c = take(n, "the objective")
    return sizes.astype(np.int64), c, line


def _entries(source: Source, numbers: Numbers, n: int, sizes: np.ndarray) -> _Entries:
    """Tell the two forms apart. Only where dense rows have five numbers can they look alike."""
    if not _looks_sparse(numbers):
        return _dense_entries(source, numbers, n, sizes)
    try:
        return _sparse_entries(source, numbers, n, sizes)
    except FormatError:
        complete = numbers.values.size == (n + 1) * int(_dense_lengths(sizes).sum())
        if complete and _FIELDS in np.abs(sizes):
            return _dense_entries(source, numbers, n, sizes)
        raise


def _looks_sparse(numbers: Numbers) -> bool:
    """Whether half of the lines are four indices and a value; the rest are then faults."""
    starts = (np.cumsum(numbers.counts) - numbers.counts)[numbers.counts == _FIELDS]
    likely = np.ones(len(starts), bool)
    for field in range(_FIELDS - 1):
        index = numbers.values[starts + field]
        likely &= (index >= 0) & (index == np.round(index))
    return 2 * int(likely.sum()) >= len(numbers.counts)


def _sparse_entries(source: Source, numbers: Numbers, n: int, sizes: np.ndarray) -> _Entries:
    """Check each line's indices, and place its entry in the whole matrix."""

    def refuse(bad: np.ndarray, message: str) -> None:
        if bad.any():
            raise source.error(int(numbers.lines[np.argmax(bad)]), message)

    def indices(field: np.ndarray, least: int, most: int | np.ndarray, message: str) -> np.ndarray:
        refuse((field < least) | (field > most) | (field != np.round(field)), message)
        return field.astype(np.int64) - least

    refuse(numbers.counts != _FIELDS, "expected 5 numbers: matrix, block, row, column, value")
    fields = numbers.values.reshape(-1, _FIELDS).T
    widths, value = np.abs(sizes), fields[4]
    matrix = indices(fields[0], 0, n, f"the matrix must be one of 0 to {n}")
    block = indices(fields[1], 1, len(sizes), f"the block must be one of 1 to {len(sizes)}")
    row, column = (
        indices(field, 1, widths[block], f"the {name} must be from 1 to the size of its block")
        for name, field in (("row", fields[2]), ("column", fields[3]))
    )
    is_stray = (sizes[block] < 0) & (row != column) & (value != 0)
    refuse(is_stray, "off the diagonal of a diagonal block")

    corner = (np.cumsum(widths) - widths)[block]
    entries = _Entries(matrix, corner + row, corner + column, value)
    keep = _without_mirror_images(source, entries, numbers.lines)
    if matrix.max() < n:
        # The format has no end mark, so this is the only trace of a cut between two lines.
        source.warn(source.last_line, f"matrix {n} has no entries; is the file cut short?")
    return entries if keep.all() else _Entries(*(field[keep] for field in entries))


def _without_mirror_images(source: Source, entries: _Entries, lines: np.ndarray) -> np.ndarray:
    """Keep one of (i, j) and an equal (j, i). Tools disagree on any other repeat."""
    matrix, row, column, value = entries
    low, high = np.minimum(row, column), np.maximum(row, column)
    place = low * (high.max() + 1) + high
    order = np.lexsort((place, matrix))
    repeats = np.flatnonzero((np.diff(matrix[order]) == 0) & (np.diff(place[order]) == 0))
    first, second = order[repeats], order[repeats + 1]
    bad = (row[first] == row[second]) | (value[first] != value[second])
    bad[1:] |= np.diff(repeats) == 1  # A third copy.
    if bad.any():
        which = np.flatnonzero(bad)[np.argmin(second[bad])]
        raise source.error(
            int(lines[second[which]]),
            f"this entry repeats that of line {lines[first[which]]}; keep one, or their sum",
        )
    keep = np.ones(len(value), bool)
    keep[second] = False
    return keep


def _dense_lengths(sizes: np.ndarray) -> np.ndarray:
    """How many numbers each block takes in one matrix."""
    return np.where(sizes > 0, sizes * sizes, -sizes)


def _dense_entries(source: Source, numbers: Numbers, n: int, sizes: np.ndarray) -> _Entries:
    """Check the count and the symmetry, and keep the nonzeros of each upper triangle."""
    lengths, widths = _dense_lengths(sizes), np.abs(sizes)
    length = int(lengths.sum())
    if (found := numbers.values.size) != (expected := (n + 1) * length):
        raise source.error(
            numbers.line_of(min(found - 1, expected)),
            f"expected {expected} numbers for dense matrices, but found {found}; "
            "nor are the lines sparse entries (matrix, block, row, column, value)",
        )
    source.reserve("entries", None, _BYTES_PER_NUMBER * found, f"an LMI with {found:,} entries")
    block = np.repeat(np.arange(len(sizes)), lengths)
    starts = np.cumsum(lengths) - lengths
    width, within = widths[block], np.arange(length) - starts[block]
    row, column = np.where(sizes[block] > 0, np.divmod(within, width), within)
    mirror = starts[block] + np.where(sizes[block] > 0, column * width + row, within)

    values = numbers.values.reshape(n + 1, length)
    scale = np.maximum.reduceat(np.abs(values), starts, axis=1)[:, block]
    # Halved, so that the difference of two huge numbers cannot overflow.
    skew = values / 2 - values[:, mirror] / 2
    if (bad := np.abs(skew) > _ASYMMETRY * scale).any():
        which, place = divmod(int(np.argmax(bad)), length)
        raise source.error(
            numbers.line_of(which * length + place),
            f"block {block[place] + 1} of matrix {which} is not symmetric at row {row[place] + 1}, "
            f"column {column[place] + 1}",
        )
    matrix, at = np.nonzero((values != 0) & (row <= column))
    corner = (np.cumsum(widths) - widths)[block[at]]
    return _Entries(matrix, corner + row[at], corner + column[at], (values - skew)[matrix, at])


def _to_matrices(entries: _Entries, n: int) -> tuple[scipy.sparse.sparray, scipy.sparse.sparray]:
    """The arguments of `Spectrahedron`, whose inequality has the opposite sense."""
    matrix, row, column, value = entries
    # A row that is zero in every matrix says 0 >= 0. Dropping those makes the work follow the
    # file's length, whatever sizes it declares.
    used = np.zeros(max(row.max(initial=0), column.max(initial=0)) + 1, bool)
    used[row] = used[column] = True
    position = np.cumsum(used) - 1
    row, column, m = position[row], position[column], max(int(used.sum()), 1)

    off = row != column
    matrix, value = np.r_[matrix, matrix[off]], np.r_[value, value[off]]
    row, column = np.r_[row, column[off]], np.r_[column, row[off]]
    fixed, varies = matrix == 0, matrix > 0
    F0 = scipy.sparse.coo_array((value[fixed], (row[fixed], column[fixed])), shape=(m, m))
    places = (matrix[varies] - 1, (row * m + column)[varies])
    return F0, scipy.sparse.csr_array((-value[varies], places), shape=(n, m * m))
