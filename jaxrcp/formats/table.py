"""A polytope as a spreadsheet's table: a row `a1 .. an b` for each constraint `a.x <= b`."""

import collections
import csv
import io
import math
import re
from typing import NamedTuple

import numpy as np

from jaxrcp.formats.cells import cell_value, decimal_mark, is_number
from jaxrcp.formats.linear import linear_body
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import Source, quote

# A comma may also be a decimal mark, and a space may group digits, so those two come last.
_SEPARATORS = "\t;|, "
_DECLARED = re.compile(r'\A\s*"?sep=(.)"?[^\w\n]*$', re.IGNORECASE | re.MULTILINE)
# The separator is judged by so many characters.
_HEAD = 1 << 20
# Whether each relation limits `a.x` from below, and from above.
_RELATIONS = {
    **dict.fromkeys(("<=", "=<", "<", "\u2264", "\u2a7d"), (False, True)),
    **dict.fromkeys((">=", "=>", ">", "\u2265", "\u2a7e"), (True, False)),
    **dict.fromkeys(("=", "=="), (True, True)),
}
_LABEL_HEADS = {"", "#", "id", "index", "no", "no.", "row", "name", "constraint", "unnamed: 0"}
_BOUND_HEADS = {"rhs", "bound", "limit"}


class TableRow(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


def is_table(source: Source) -> bool:
    """Whether a text of no known extension begins as a table. SDPA begins with a lone number."""
    if (separator := _separator(source)) in (None, " "):
        return False
    counts = [count for row in _rows(source, separator, _HEAD)[:8] if (count := row.numbers)]
    return len(counts) > 1 and min(counts) == max(counts) > 1


def read_table(source: Source) -> Problem:
    """Parse a table, with whatever title, header, labels and empty cells stand around it."""
    if (separator := _separator(source)) is None:
        raise source.error(1, "expected a table of A and b, but no line has two numbers")
    header, rows = _header_and_body(source, _rows(source, separator))
    columns = [j for j in range(len(rows[0].cells)) if any(row.cells[j] for row in rows)]
    relation = next((j for j in columns if any(_relation(row, j) for row in rows)), None)
    heads = [cell.lower() for cell in header.cells] if header else None
    columns = [j for j in columns if j != relation and not _holds_labels(j, columns, rows, heads)]
    if len(columns) < 2:
        raise source.error(rows[0].line, "a row needs its coefficients, and then its bound b")
    columns.append(columns.pop(_bound_place([heads[j] for j in columns]) if heads else -1))

    cells = [(row.line, j, row.cells[j]) for row in rows for j in columns]
    mark = decimal_mark(source, [(line, cell) for line, _, cell in cells], separator)
    table = np.array([cell_value(cell, mark) for *_, cell in cells]).reshape(len(rows), -1)
    is_bad = np.isnan(table) | (np.isinf(table) & (np.arange(len(columns)) < len(columns) - 1))
    for line, j, cell in (cells[index] for index in np.flatnonzero(is_bad)[:1]):
        found = quote(cell) if cell else "nothing; write 0 for a zero"
        raise source.error(line, f"expected a finite number in column {j + 1}, found {found}")
    below, above = np.array([_sides(source, row, relation) for row in rows]).T
    A, b, free = table[:, :-1], table[:, -1], np.full(len(columns) - 1, math.inf)
    for index in np.flatnonzero((above & (b == -math.inf)) | (below & (b == math.inf)))[:1]:
        raise source.error(rows[index].line, f"no point can meet the bound {b[index]}")
    limits = np.where(below, b, -math.inf), np.where(above, b, math.inf)
    names = tuple(header.cells[j] for j in columns[:-1]) if header else ()
    is_named = all(names) and len(set(names)) == len(free) and not all(map(is_number, names))
    return Problem(
        None, linear_body(source, A, limits, (-free, free)), names=names if is_named else None
    )


def _separator(source: Source) -> str | None:
    if declared := _DECLARED.match(source.text[:100].decode(errors="ignore")):
        return declared[1]
    found = (s for s in _SEPARATORS if any(row.numbers > 1 for row in _rows(source, s, _HEAD)))
    return next(found, None)


def _rows(source: Source, separator: str, length: int | None = None) -> list[TableRow]:
    """The rows that are not empty. Only the whole text is held to the rules of quoting."""
    text = source.text[:length].decode(errors="ignore")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if separator == " " and cells[:1] == ["#"]:
                cells[:2] = [" ".join(cells[:2])]
            rows.append(TableRow(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        if length is None:
            raise source.error(line, f"not a valid table: {error}") from None
    return [row for row in rows if row.filled]


def _header_and_body(
    source: Source, rows: list[TableRow]
) -> tuple[TableRow | None, list[TableRow]]:
    """Without titles and notes, and with all rows of one length."""
    counts = [0 if row.cells[0].startswith("# ") else row.numbers for row in rows]
    widths = collections.Counter(row.filled for row, k in zip(rows, counts, strict=True) if k > 1)
    if not widths:
        raise source.error(1, "expected a table of A and b, but no line has two numbers")
    width = widths.most_common(1)[0][0]
    # A first row with a fault in it must not pass for a header or a title.
    first = next(i for i, k in enumerate(counts) if k > 1 or (k and rows[i].filled in (1, width)))
    if _numbers_the_columns(rows[first]):
        if not rows[first].cells[0] and first + 1 < len(rows) and rows[first + 1].cells[0]:
            first += 1
        elif width > 3:
            source.warn(
                rows[first].line, "this row counts the columns, but is read as a constraint"
            )
    # A row of units may stand between the header and the numbers.
    wide = [row for row in rows[:first][::-1] if row.filled >= max(2, width - 2)]
    header = max(wide, key=_names_the_bound, default=None)
    body = [
        row
        for row, count in zip(rows[first:], counts[first:], strict=True)
        if count or not (_is_note(row) or (header and row.cells == header.cells))
    ]
    if header and header.cells[0].startswith("# "):  # as NumPy writes it
        header = header._replace(cells=[header.cells[0][2:], *header.cells[1:]])
    length = max(len(row.cells) for row in body)
    if header and header.filled == len(header.cells) == width - 1 == length - 1:
        # R leaves out the cell above its row names. Anything else that is short names only `A`.
        is_labelled = [row.cells[0] for row in body] == [str(k + 1) for k in range(len(body))]
        is_labelled |= not any(is_number(row.cells[0]) for row in body)
        header = header._replace(cells=[""] * is_labelled + header.cells)
    for j, head in enumerate(header.cells if header else ()):
        if head and not any(row.cells[j] for row in body if j < len(row.cells)):
            raise source.error(body[0].line, f"the column {quote(head)} is empty")

    def padded(row: TableRow) -> TableRow:
        return row._replace(cells=row.cells + [""] * (length - len(row.cells)))

    return header and padded(header), [padded(row) for row in body]


def _names_the_bound(row: TableRow) -> bool:
    return any(cell.lower() in {"b", *_BOUND_HEADS} for cell in row.cells)


def _is_note(row: TableRow) -> bool:
    return row.cells[0].startswith("# ") or (
        row.filled == 1 and any(map(str.isalpha, "".join(row.cells)))
    )


def _numbers_the_columns(row: TableRow) -> bool:
    """Whether it is the header that pandas gives to columns without names."""
    return [cell for cell in row.cells if cell] == [str(k) for k in range(row.filled)]


def _holds_labels(
    j: int, columns: list[int], rows: list[TableRow], heads: list[str] | None
) -> bool:
    """Whether a column at the table's edge has the rows' names or numbers, or remarks."""
    cells = [row.cells[j] for row in rows]
    if j == columns[0] and heads and heads[j] in _LABEL_HEADS:
        return True
    is_text = not any(map(is_number, cells)) and any(map(str.isalpha, "".join(cells)))
    is_error = any(cell.startswith("#") or cell.lower() in ("nan", "na", "n/a") for cell in cells)
    return is_text and not is_error and (j in (columns[0], columns[-1]) or heads is not None)


def _bound_place(heads: list[str]) -> int:
    """The last column, unless the header puts `b` elsewhere. After an `a`, it is a variable."""
    wanted = _BOUND_HEADS if _BOUND_HEADS & set(heads) or "a" in heads else {"b"}
    return max((place for place, head in enumerate(heads) if head in wanted), default=-1)


def _relation(row: TableRow, column: int) -> tuple[bool, bool] | None:
    # An apostrophe keeps a spreadsheet from taking "=" for a formula.
    return _RELATIONS.get(row.cells[column].lstrip("'"))


def _sides(source: Source, row: TableRow, column: int | None) -> tuple[bool, bool]:
    if column is None:
        return _RELATIONS["<="]
    if (sides := _relation(row, column)) is None:
        message = f"expected <=, >= or = in column {column + 1}, found {quote(row.cells[column])}"
        raise source.error(row.line, message)
    return sides
