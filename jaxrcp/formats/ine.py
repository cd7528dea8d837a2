"""H-representations of cdd and lrs: each row `b a_1 .. a_n` means `b + a.x >= 0`."""

import dataclasses
import re

import numpy as np

from jaxrcp.formats.linear import linear_body
from jaxrcp.formats.numbers import Numbers, decimal, parse_numbers, without_comments
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import Source, quote

_FLAGS = re.IGNORECASE | re.MULTILINE
_TYPE = rb"(?:integer|rational|real)(?!\S)"
# A title may hold the word too, so `begin` must have the shape after it, or a line to itself.
_BEGIN_WITH_SHAPE = rb"(?<!\S)begin(?=\s+(?:\d+|\?|\*+)\s+\d+\s+" + _TYPE + rb")"
BEGIN = re.compile(_BEGIN_WITH_SHAPE + rb"|^[ \t]*begin(?=[ \t]*(?:$|[\d*#%]))", _FLAGS)
_END = re.compile(rb"(?<!\S)end(?!\S)", _FLAGS)
# lrs writes stars for a row count that it does not know yet; they are not a comment.
_UNKNOWN_COUNT = re.compile(rb"(^|begin)[ \t]*\*+(?=[ \t]+\d+[ \t]+" + _TYPE + rb")", _FLAGS)
_COMMENT = re.compile(rb"(?:[*#%]|//)[^\n]*")
_SHAPE = re.compile(rb"\s*(\d+|\?)\s+(\d+)\s+" + _TYPE, _FLAGS)
_REPRESENTATION = re.compile(rb"(?<!\S)([hv])-representation", _FLAGS)
_KEYWORDS = rb"hull|nonnegative|m(?:in|ax)imi[sz]e|linearity|equality|partial_enum"
_OPTION = re.compile(rb"(?<!\S)(" + _KEYWORDS + rb")(?!\S)", _FLAGS)
# A line with any other word is prose, such as a title.
_ONLY_OPTIONS = re.compile(
    rb"(?:\s*+(?:" + _KEYWORDS + rb"|[hv]-representation|digits|[\d+.-]\S*+)(?!\S))*+\s*+", _FLAGS
)
_V_REPRESENTATION = (
    "this is a V-representation (vertices and rays); convert it to an H-representation "
    "(inequalities) with cdd or lrs"
)
_ARGUMENTS = re.compile(rb"(?:\s++[+.-]*+\d\S*+)*+")
# Options that ask cdd or lrs for the set's shadow on some of its variables.
_PROJECTION = re.compile(rb"^[ \t]*+(?:project|eliminate)[ \t]++\d.*", _FLAGS)
_LINE_OF_NUMBERS = re.compile(rb"^[ \t]*+[+.-]*+\d[\d \t+./eE-]*+$", re.MULTILINE)
# Peak bytes for each word or line end: a number and its place, or an option.
_BYTES_PER_WORD = 64


def read_ine(source: Source, default: bytes = b"h") -> Problem:
    """Parse a file whose representation is `default`, h or v, unless it says otherwise."""
    source.require_room_to_parse(_BYTES_PER_WORD, marks=b"\n")
    text = without_comments(_UNKNOWN_COUNT.sub(rb"\1 ?", source.text), _COMMENT)
    source = dataclasses.replace(source, text=text)
    begin = BEGIN.search(text)
    _refuse_vertices(source, begin.start() if begin else len(text), default)
    if not begin:
        raise source.error(source.last_line, "no line says 'begin'")
    if not (end := _END.search(text, begin.end())):
        raise source.error(source.last_line, "the file ends before 'end'")
    stop = _end_of_options(source, end.end())
    options = _options(source, begin.start(), end.end(), stop)
    rows = _rows(source, begin.end(), end.start())
    n = rows.shape[1] - 1
    for outside in ((0, begin.start()), (end.end(), stop)):
        _warn_of_skipped(source, *outside, width=n + 1)

    upper = np.full(len(rows), np.inf)
    if "linearity" in options:
        equal = _equalities(source, *options["linearity"], len(rows))
        upper[equal] = -rows[equal, 0]
    lower = np.full(n, 0.0 if "nonnegative" in options else -np.inf)
    body = linear_body(source, rows[:, 1:], (-rows[:, 0], upper), (lower, np.full(n, np.inf)))

    if "minimize" in options and "maximize" in options:
        raise source.error(options["maximize"][0], "the file both minimises and maximises")
    maximize = "maximize" in options
    if not (objective := options.get("maximize" if maximize else "minimize")):
        return Problem(None, body)
    line, values = objective
    if len(values) != n + 1:
        raise source.error(
            line, f"expected a constant and {n} coefficients, found {len(values)} numbers"
        )
    values = 0.0 - values if maximize else values
    return Problem(values[1:], body, float(values[0]), maximize)


def _refuse_vertices(source: Source, begin: int, default: bytes) -> None:
    """As in cdd and lrs, the last word on the representation stands, wherever it is on its line."""
    kind, position = default, 0
    for match in _REPRESENTATION.finditer(source.text, 0, begin):
        kind, position = match[1].lower(), match.start()
    if kind == b"v":
        raise source.error(source.line_at(position), _V_REPRESENTATION)


def _rational(token: bytes) -> float:
    numerator, slash, denominator = token.partition(b"/")
    if slash and b"_" not in token:
        # Integer division rounds once, and copes with terms too long for a float.
        return int(numerator) / int(denominator)
    return decimal(token)


def _numbers(source: Source, start: int, stop: int) -> Numbers:
    return parse_numbers(source, source.text[start:stop], source.line_at(start), _rational)


def _options(source: Source, begin: int, end: int, stop: int) -> dict[str, tuple[int, np.ndarray]]:
    """The line and the numbers of each option that changes the problem."""
    options: dict[str, tuple[int, np.ndarray]] = {}
    text = source.text
    for match in [*_OPTION.finditer(text, 0, begin), *_OPTION.finditer(text, end, stop)]:
        word, line = match[1].decode().lower().replace("ise", "ize"), source.line_at(match.start())
        word = "linearity" if word in ("equality", "partial_enum") else word
        arguments = _ARGUMENTS.match(text, match.end())
        assert arguments  # The pattern matches the empty string.
        in_header = match.start() < begin
        if word in ("hull", "nonnegative"):
            last, is_unmistakable = match.end(), word == "nonnegative" and not in_header
        else:
            last = arguments.end()
            is_unmistakable = last > match.end() and (word == "linearity" or not in_header)
        before = text[0 if in_header else end : match.start()].rpartition(b"\n")[2]
        after = text[match.start() : begin if in_header else stop].partition(b"\n")[0]
        if not (is_unmistakable or _ONLY_OPTIONS.fullmatch(before + after)):
            # A title may well speak of a hull or of maximising; elsewhere there is room for doubt.
            if word == "nonnegative" or not in_header:
                source.warn(
                    line, f"'{word}' is taken for prose; as an option, give it its own line"
                )
            continue
        if word == "hull":
            raise source.error(line, _V_REPRESENTATION)
        values = _numbers(source, match.end(), last).values
        first, earlier = options.setdefault(word, (line, values))
        if word == "linearity":
            earlier, values = np.sort(earlier), np.sort(values)
        if not np.array_equal(earlier, values):
            raise source.error(line, f"'{word}' was given otherwise on line {first}")
    return options


def _warn_of_skipped(source: Source, start: int, stop: int, width: int) -> None:
    """Name a projection, or a row of `width` numbers, in the text before `begin` or after `end`."""
    text = source.text
    if projection := _PROJECTION.search(text, start, stop):
        message = f"{quote(projection[0].strip())} is skipped; the set keeps all its variables"
        source.warn(source.line_at(projection.start()), message)
    # The numbers of an option may have lines of their own.
    for option in [*_OPTION.finditer(text, start, stop), None]:
        for row in _LINE_OF_NUMBERS.finditer(text, start, option.start() if option else stop):
            if len(row[0].split()) == width:
                message = f"{quote(row[0].strip())} is skipped: it is not between 'begin' and 'end'"
                source.warn(source.line_at(row.start()), message)
                return
        if option and (arguments := _ARGUMENTS.match(text, option.end())):
            start = option.end() if option[1].lower() == b"nonnegative" else arguments.end()


def _end_of_options(source: Source, end: int) -> int:
    """Where the options after `end` stop: at a second polyhedron, if the file holds one."""
    second = re.compile(_BEGIN_WITH_SHAPE, _FLAGS).search(source.text, end)
    heading = _REPRESENTATION.search(
        source.text, end, second.start() if second else len(source.text)
    )
    if second:
        source.warn(source.line_at(second.start()), "only the first polyhedron is read")
        return (heading or second).start()
    if heading and heading[1].lower() == b"v":
        raise source.error(source.line_at(heading.start()), _V_REPRESENTATION)
    return len(source.text)


def _rows(source: Source, start: int, stop: int) -> np.ndarray:
    if not (shape := _SHAPE.match(source.text, start, stop)):
        raise source.error(
            source.line_at(stop - len(source.text[start:stop].lstrip())),
            "expected 'rows columns type' after 'begin', with type integer, rational or real",
        )
    line = source.line_at(shape.start(2))
    source.require_room(line, float(shape[2]) - 1, 0)
    declared, width = None if shape[1] == b"?" else float(shape[1]), int(float(shape[2]))
    if width < 2:
        raise source.error(line, "a row needs two columns at least: a constant and a coefficient")
    numbers = _numbers(source, shape.end(), stop)
    count = len(numbers.values) // width
    if (odd := numbers.counts != width).any():
        # Long rows may be wrapped. A missing number would shift all that follow, so then the
        # count must be right and each row must end its line.
        row_ends = np.count_nonzero(np.cumsum(numbers.counts) % width == 0)
        whole = len(numbers.values) == count * width and declared in (None, count)
        if not whole or row_ends != min(count, len(numbers.counts)):
            first = np.argmax(odd)
            raise source.error(
                int(numbers.lines[first]),
                f"expected a row of {width} numbers, found {numbers.counts[first]}",
            )
    if declared not in (None, count):
        source.warn(line, f"{declared:.0f} rows are declared; using the {count} before 'end'")
    return numbers.values.reshape(count, width)


def _equalities(source: Source, line: int, values: np.ndarray, rows: int) -> np.ndarray:
    if not len(values) or values[0] != len(values) - 1:
        raise source.error(line, "expected a count after 'linearity', then that many row numbers")
    indices = values[1:]
    if (bad := (indices < 1) | (indices > rows) | (indices != np.round(indices))).any():
        raise source.error(line, f"there is no row {indices[bad][0]:g}: the rows are 1 to {rows}")
    return indices.astype(int) - 1
