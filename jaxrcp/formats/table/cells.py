"""What a cell holds. A number may have either decimal mark, and its digits grouped."""

import functools
import math
import re
from collections.abc import Iterable

from jaxrcp.formats.source import Source, quote
from jaxrcp.formats.table.words import RELATION_SYMBOLS, RELATION_WORDS, Sides

# The kinds of cell. Each is one character, so that those of a row make a short string.
EMPTY = " "
NUMBER = "n"
SYMBOL = "<"  # A relation such as `<=`.
WORD = "l"  # A relation such as `L`, which may also be a label.
VALUE = "v"  # Meant as a value, but not a plain number: `10 kg`, `$5`, `TRUE`.
FAULT = "?"  # Neither a number nor words: `#DIV/0!`, `NaN`, `1/2`, `-`.
TEXT = "t"

_FAULT = re.compile(r"#.*|nan|(?-i:NA|na)|n/a|[\W\d_]+", re.IGNORECASE | re.DOTALL)
_VALUE = re.compile(
    r"(?:\W*+(?:(?:usd|eur|gbp|chf) ?)?\d|=).*"
    r"|true|false|yes|no|wahr|falsch|vrai|faux|none|null|unlimited|unbounded|infinite"
    r"|zero|one|two|three|four|five|six|seven|eight|nine|ten",
    re.IGNORECASE | re.DOTALL,
)
# Distinct cells whose kinds and values are cached. Most large tables repeat a few, such as 0.
_REMEMBERED = 1 << 10


def _number(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} '\u2019]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    signed = rf"[+-]?(?:{digits}(?: ?%)?|(?i:inf(?:inity)?)|\u221e)"
    # Accountants put a negative number in brackets.
    return re.compile(rf"{signed}|\({digits}\)", re.ASCII)


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(
        {**dict.fromkeys(f"{other} '\u2019%)"), mark: ".", "(": "-", "\u221e": "inf"}
    )
    for mark, other in (".,", ",.")
}


@functools.lru_cache(_REMEMBERED)
def kind_of(cell: str) -> str:
    if not cell:
        return EMPTY
    if _NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell):
        return NUMBER
    if relation_of(cell):
        return SYMBOL if _spelling(cell) in RELATION_SYMBOLS else WORD
    return FAULT if _FAULT.fullmatch(cell) else VALUE if _VALUE.fullmatch(cell) else TEXT


def relation_of(cell: str) -> Sides | None:
    spelling = _spelling(cell)
    return RELATION_SYMBOLS.get(spelling) or RELATION_WORDS.get(spelling)


def _spelling(cell: str) -> str:
    # An apostrophe keeps a spreadsheet from taking "=" for a formula.
    return cell.lstrip("'").replace(" ", "").lower()


@functools.lru_cache(_REMEMBERED)
def cell_value(cell: str, mark: str) -> float:
    """NaN unless it is a number with this decimal mark."""
    if not _NUMBERS[mark].fullmatch(cell):
        return math.nan
    return float(cell.translate(_TO_PYTHON[mark])) / (100 if cell.endswith("%") else 1)


def decimal_mark(source: Source, cells: Iterable[tuple[int, str]], separator: str) -> str:
    """The mark of the first cell that shows it. `1,234` and `1.234` may be grouped digits.

    If only those are there, the mark that goes with the separator is taken for a decimal one.
    """
    usual, doubtful = "," if separator == ";" else ".", None
    for line, cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            if marks and usual not in cell:
                doubtful = doubtful or (line, cell)
    if doubtful:
        advice = "save the numbers without a thousands separator, or with another count of decimals"
        raise source.error(doubtful[0], f"cannot tell what {quote(doubtful[1])} means; {advice}")
    return usual
