"""Tables to problems."""

import array
import itertools
import math

import numpy as np

from jaxrcp.formats.linear import linear_body
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import Source, quote
from jaxrcp.formats.table.cells import NUMBER, cell_value, decimal_mark, kind_of, relation_of
from jaxrcp.formats.table.columns import ColumnFinder, Columns
from jaxrcp.formats.table.layout import Layout, find_layout, no_table
from jaxrcp.formats.table.rows import HEAD, TableRow, find_separator, rows
from jaxrcp.formats.table.words import AT_MOST, Sides

# Peak bytes for each word. Only the numbers and one column's labels are kept.
_BYTES_PER_WORD = 8
# Rows at the start of a text by which it is recognised as a table.
_TELLING_ROWS = 8


def is_table(source: Source) -> bool:
    """Whether a text of no known extension begins as a table. SDPA begins with a lone number."""
    if (separator := find_separator(source)) in (None, " "):
        return False
    head = itertools.islice(rows(source, separator, HEAD), _TELLING_ROWS)
    counts = [count for row in head if (count := row.kinds.count(NUMBER))]
    return len(counts) > 1 and min(counts) == max(counts) > 1


def read_table(source: Source) -> Problem:
    """Parse a table, with whatever title, header, labels and empty cells stand around it."""
    source.require_room_to_parse(_BYTES_PER_WORD, marks=b"\n")
    if (separator := find_separator(source)) is None:
        raise no_table(source)
    layout = find_layout(source, separator)
    source.require_room(None, min(each.count(NUMBER) for each in layout.patterns) - 1, 0)
    columns = ColumnFinder(layout).columns()
    A, lower, upper = _constraints(layout, columns)
    free = np.full(A.shape[1], math.inf)
    names = tuple(map(layout.head, columns.variables))
    is_named = all(names) and len(set(names)) == len(names) and set(map(kind_of, names)) != {NUMBER}
    body = linear_body(source, A, (lower, upper), (-free, free))
    return Problem(None, body, names=names if is_named else None)


def _constraints(layout: Layout, columns: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`A`, and the lower and upper limits of `A x`."""
    source, places = layout.source, [*columns.variables, columns.bound]
    wanted = set(places)
    cells = (
        (row.line, cell)
        for row in layout.constraints()
        for j, cell in enumerate(row.cells)
        if j in wanted
    )
    mark = decimal_mark(source, cells, layout.separator)
    A, lower, upper = (array.array("d") for _ in range(3))
    for row in layout.constraints():
        *a, b = values = [cell_value(row.cell(j), mark) for j in places]
        if math.isnan(b) or not all(map(math.isfinite, a)):
            j = next(j for j, value in zip(places, values, strict=True) if not math.isfinite(value))
            found = quote(row.cell(j)) if row.cell(j) else "nothing; write 0 for a zero"
            message = f"expected a finite number in {layout.name(j)}, found {found}"
            raise source.error(row.line, message)
        below, above = _sides(layout, row, columns)
        if (above and b == -math.inf) or (below and b == math.inf):
            raise source.error(row.line, f"no point can meet the bound {b}")
        A.extend(a)
        lower.append(b if below else -math.inf)
        upper.append(b if above else math.inf)
    return np.asarray(A).reshape(len(lower), -1), np.asarray(lower), np.asarray(upper)


def _sides(layout: Layout, row: TableRow, columns: Columns) -> Sides:
    if (j := columns.relation) is None:
        return AT_MOST
    if (sides := relation_of(row.cell(j))) is None:
        message = f"expected <=, >= or = in {layout.name(j)}, found {quote(row.cell(j))}"
        raise layout.source.error(row.line, message)
    return sides[::-1] if columns.is_bound_first else sides
