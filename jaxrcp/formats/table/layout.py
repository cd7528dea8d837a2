"""Which rows of a table are its header and its constraints, and which are titles and notes."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Iterator

from jaxrcp.formats.source import FormatError, Source, quote
from jaxrcp.formats.table.cells import FAULT, NUMBER, TEXT, VALUE, WORD, cell_value, kind_of
from jaxrcp.formats.table.rows import TableRow, filled, rows
from jaxrcp.formats.table.words import LABEL_HEADS, names_the_bound, plain

# Rows above the first numbers in which a header is sought.
_HEADER_ROWS = 20
# A header of numbers counts from 0, from 1 or from a year.
_FIRST_OF_A_SERIES = re.compile(r"[01]|(?:19|20)\d\d")
# A note such as "x >= 0".
_INEQUALITY = re.compile(r"[<>\u2264\u2265]=?\s*[-+]?\d")
# A word of a row that was written with another separator than the table's.
_WORD = re.compile(r"[^\s;|,]+")


@dataclasses.dataclass
class Layout:
    """Where a table's constraints are, and what stands above them."""

    source: Source
    separator: str
    # For each row that is not empty, whether it is a constraint.
    is_constraint: bytearray
    # How many constraints have each sequence of kinds of cell.
    patterns: collections.Counter[str]
    # The cells above the columns, and their line. There are none without a header.
    heads: list[str]
    header_line: int | None

    def constraints(self) -> Iterator[TableRow]:
        return itertools.compress(rows(self.source, self.separator), self.is_constraint)

    def column(self, j: int) -> Iterator[str]:
        return (row.cell(j) for row in self.constraints())

    def head(self, j: int) -> str:
        return self.heads[j] if j < len(self.heads) else ""

    def name(self, j: int) -> str:
        """A column's name in a message."""
        return f"column {j + 1} ({quote(self.head(j))})" if self.head(j) else f"column {j + 1}"

    def counts_rows(self, j: int, starts: tuple[int, ...] = (0, 1)) -> bool:
        """Whether a column is 0, 1, 2, ... or 1, 2, 3, ..."""

        def counts_from(start: int) -> bool:
            cells = enumerate(self.column(j), start)
            return all(k in (cell_value(cell, "."), cell_value(cell, ",")) for k, cell in cells)

        return any(map(counts_from, starts))


def no_table(source: Source) -> FormatError:
    return source.error(1, "expected a table of A and b, but no line has two numbers")


def find_layout(source: Source, separator: str) -> Layout:
    """Sort the rows. One that is left out, but could be a constraint, gets a warning."""
    shared: dict[str, str] = {}  # Most rows have the same kinds, and keep one copy of them.
    each_row = ("" if row.is_comment else row.kinds for row in rows(source, separator))
    kinds = [shared.setdefault(each, each) for each in each_row]
    shapes = collections.Counter((filled(k), k.count(NUMBER)) for k in kinds if k.count(NUMBER) > 1)
    if not shapes:
        raise no_table(source)
    width, numbers = shapes.most_common(1)[0][0]
    first, header = _start(source, separator, kinds, width)

    layout = Layout(source, separator, bytearray(), collections.Counter(), [], None)
    doubtful = None
    for index, (row, pattern) in enumerate(zip(rows(source, separator), kinds, strict=True)):
        is_header = header is not None and row.cells == header.cells
        is_note = row.is_comment or (filled(pattern) == 1 and any(map(str.isalpha, row.cells[-1])))
        is_left_out = index < first or (NUMBER not in pattern and (is_header or is_note))
        layout.is_constraint.append(not is_left_out)
        if not is_left_out:
            layout.patterns[pattern] += 1
        elif not (doubtful or (is_header and NUMBER in pattern)):
            is_short_header = not header and index == first - 1 and filled(pattern) > 1
            if (is_short_header and separator != " ") or _could_be_constraint(row, numbers):
                doubtful = row
    if not any(NUMBER in each for each in layout.patterns):
        raise no_table(source)
    if doubtful:
        text = quote(separator.join(doubtful.cells))
        source.warn(doubtful.line, f"{text} is not read as a row of {numbers} numbers")
    if header:
        layout.heads, layout.header_line = _heads(layout, header), header.line
    return layout


def _start(
    source: Source, separator: str, kinds: list[str], width: int
) -> tuple[int, TableRow | None]:
    """The index of the first constraint, and the header. Most rows have `width` filled cells."""
    # A first row with a fault in it must not pass for a header or a title.
    first = next(
        index
        for index, each in enumerate(kinds)
        if each.count(NUMBER) > 1
        or (NUMBER in each and (filled(each) == width or TEXT not in each))
    )
    stream = rows(source, separator)
    # A row of units may stand between the header and the numbers.
    wide = (
        row
        for row in itertools.islice(stream, max(first - _HEADER_ROWS, 0), first)
        if filled(row.kinds) >= (2 if names_the_bound(row.cells[-1]) else max(2, width - 2))
    )
    # The last that names the bound, or else the last.
    header = max(wide, key=lambda r: (any(map(names_the_bound, r.cells)), r.line), default=None)
    row = next(stream)
    is_complete = header is not None and len(header.cells) >= width
    if not is_complete and _is_header_of_numbers(source, row, stream):
        return first + 1, row
    return first, header


def _is_header_of_numbers(source: Source, row: TableRow, below: Iterator[TableRow]) -> bool:
    """Whether the first row of numbers is 0, 1, 2, ..., as pandas heads columns without names."""
    corner, numbers = row.cells[0], [cell for cell in row.cells if kind_of(cell) == NUMBER]
    is_headed = plain(corner) in LABEL_HEADS
    start = int(numbers[0]) if _FIRST_OF_A_SERIES.fullmatch(numbers[0]) else 0
    if numbers != [str(k) for k in range(start, start + len(numbers))] or len(numbers) < 2:
        if is_headed:
            source.warn(row.line, f"the row {quote(corner)} is read as a constraint, not a header")
        return False
    if (second := next(below, None)) is None:
        return False
    if (not corner or is_headed) and second.cells[0]:
        return True
    cells = (cell for each in itertools.chain([second], below) for cell in each.cells)
    has_decimals = all("." in cell or "," in cell for cell in cells if kind_of(cell) == NUMBER)
    if has_decimals and start == 0:
        source.warn(row.line, "this row counts the columns, and is read as a header")
        return True
    # By itself, 1, 2, 3 is too common a constraint to doubt.
    if has_decimals or start != 1:
        source.warn(row.line, "this row counts the columns, but is read as a constraint")
    return False


def _could_be_constraint(row: TableRow, numbers: int) -> bool:
    """Whether a title, header, note or comment states an inequality, or has `numbers` values."""
    if row.is_comment:
        # A label may begin with "# " too. A row that is commented out has one number fewer.
        return row.kinds.count(NUMBER) >= numbers
    if filled(kinds := row.kinds) == 1:
        if _INEQUALITY.search(row.cells[-1]):
            return True
        kinds = "".join(kind_of(word[0]) for word in _WORD.finditer(row.cells[-1]))
    elif any(map(names_the_bound, row.cells)):
        return False
    values = sum(map(kinds.count, (NUMBER, VALUE, FAULT)))
    # Dashes and percent signs make a rule or a row of units.
    has_content = any(map(str.isalnum, "".join(row.cells).replace("%", "")))
    return has_content and values >= max(numbers, len(kinds) / 2)


def _heads(layout: Layout, header: TableRow) -> list[str]:
    """The header's cells, each in the place of its column."""
    source, heads = layout.source, list(header.cells)
    if header.is_comment:  # As NumPy writes it.
        heads[0] = heads[0][2:]
    if (length := max(map(len, layout.patterns))) <= header.length:
        return heads
    is_one_short = all(len(each) == header.length + 1 for each in layout.patterns)
    has_bound = any(map(names_the_bound, heads))
    # R leaves out the cell above its row names, and by default puts them in quotes.
    if is_one_short and all(each[0] in (TEXT, WORD, VALUE) for each in layout.patterns):
        return ["", *heads]
    if is_one_short and layout.counts_rows(0, starts=(1,)):
        is_quoted = re.search(rb'(?m)^"1"', source.text) is not None
        # A comma may also have split one number in two, and so may a space before three digits.
        last = layout.column(length - 1)
        is_grouped = all(len(cell) == 3 and cell.isdigit() for cell in last)
        if is_quoted or not (layout.separator == "," or (layout.separator == " " and is_grouped)):
            if not (is_quoted or has_bound):
                source.warn(header.line, "the header is short, so column 1 is read as row numbers")
            return ["", *heads]
    if not any(NUMBER in each[header.length :] for each in layout.patterns):
        return heads  # Only remarks stand beyond it.
    if is_one_short and not has_bound:
        if layout.separator == "," and not header.is_comment:
            source.warn(header.line, f"column {length} has no heading, and is read as the bound")
        return heads
    row = next(row for row in layout.constraints() if NUMBER in row.kinds[header.length :])
    raise source.error(
        row.line,
        f"this row has {len(row.cells)} cells, but the header on line {header.line} has "
        f"{header.length}; head every column, and quote any number with {layout.separator!r} in it",
    )
