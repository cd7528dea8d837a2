"""Numbers as spreadsheets show them: with either decimal mark, and with their digits grouped."""

import math
import re

from jaxrcp.formats.source import Source, quote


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


def is_number(cell: str) -> bool:
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def cell_value(cell: str, mark: str) -> float:
    """NaN unless it is a number with this decimal mark."""
    if not _NUMBERS[mark].fullmatch(cell):
        return math.nan
    return float(cell.translate(_TO_PYTHON[mark])) / (100 if cell.endswith("%") else 1)


def decimal_mark(source: Source, cells: list[tuple[int, str]], separator: str) -> str:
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
