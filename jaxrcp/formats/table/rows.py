"""A table's text as rows of cells. They are parsed anew for each pass, so few are in memory."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxrcp.formats.source import Source
from jaxrcp.formats.table.cells import EMPTY, NUMBER, kind_of

# A comma may also be a decimal mark, and a space may group digits, so those two come last.
_SEPARATORS = "\t;|, "
_DECLARED = re.compile(r'\A\s*"?sep=(.)"?[^\w\n]*$', re.IGNORECASE | re.MULTILINE)
# Bytes at the start of a file by which its separator is judged.
HEAD = 1 << 20
# A row of more bytes than this is checked against the memory limit before it is split.
_LONG_ROW = 1 << 12
# Peak bytes for each cell of a long row: its string, and what is recorded of its column.
_BYTES_PER_CELL = 400


class TableRow(NamedTuple):
    """The cells up to the last that is not empty, and the line on which they start."""

    line: int
    cells: list[str]
    # The count of cells with the empty ones at the end.
    length: int

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def kinds(self) -> str:
        return "".join(map(kind_of, self.cells))

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("# ")


def filled(kinds: str) -> int:
    """How many cells of a row are not empty."""
    return len(kinds) - kinds.count(EMPTY)


def find_separator(source: Source) -> str | None:
    """The declared separator, or else the first that splits a line into several numbers."""
    if declared := _DECLARED.match(source.text[:100].decode(errors="ignore")):
        return declared[1]
    for separator in _SEPARATORS:
        if separator.encode() in source.text[:HEAD] and any(
            row.kinds.count(NUMBER) > 1 for row in rows(source, separator, HEAD)
        ):
            return separator
    return None


def rows(source: Source, separator: str, length: int | None = None) -> Iterator[TableRow]:
    """The rows that are not empty. Only the whole text is held to the rules of quoting."""
    line = 1

    def lines() -> Iterator[str]:
        for text in io.BytesIO(source.text[:length]):
            if len(text) > _LONG_ROW:
                count = text.count(separator.encode()) + 1
                size = max(_BYTES_PER_CELL * count, source.estimates.get("cells", 0))
                source.reserve("cells", line, size, f"a row of {count:,} cells")
            yield text.decode(errors="ignore")

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    try:
        for parsed in reader:
            if length is None and reader.line_num > line:
                _refuse_rows_in_quotes(source, line, parsed, separator)
            if separator == " " and parsed[:1] == ["#"]:
                parsed[:2] = [" ".join(parsed[:2])]
            cells = list(map(str.strip, parsed))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield TableRow(line, cells, len(parsed))
            line = reader.line_num + 1
    except csv.Error as error:
        if length is None:
            raise source.error(line, f"not a valid table: {error}") from None


def _refuse_rows_in_quotes(source: Source, line: int, cells: list[str], separator: str) -> None:
    """A cell in quotes may have several lines. After a stray quote, those are the next rows."""
    for text in (text for cell in cells for text in cell.split("\n")[1:]):
        kinds = [kind_of(part.strip()) for part in text.split(separator)]
        if kinds.count(NUMBER) >= max(2, len(kinds) / 2):
            raise source.error(line, "a quote opens here, and takes in the rows below; close it")
