"""MPS files, fixed and free.

Nothing in a file says which form it has. The fixed form places its fields by column, and so allows
spaces in names and blank fields. A file that does not read that way is split at white space.
"""

import math
import re

from jaxrcp.formats.linear_program import INFINITY_WORDS, LinearProgram, as_limit
from jaxrcp.formats.numbers import decimal
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import FormatError, Source, quote

_ROW_SECTIONS = ("ROWS", "LAZYCONS")
# Their lines hold a name, then one or two pairs of a row and a number.
_PAIR_SECTIONS = ("COLUMNS", "RHS", "RANGES")
_UNSUPPORTED_SECTIONS = {
    **dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION"], "a quadratic objective"),
    **dict.fromkeys(["SOS", "SETS"], "a special ordered set"),
    "QCMATRIX": "a quadratic constraint",
    "CSECTION": "a conic constraint",
    "INDICATORS": "an indicator constraint",
    "GENCONS": "a general constraint",
    "PWLOBJ": "a piecewise-linear objective",
    "USERCUTS": "a user cut",
    "SCENARIOS": "a model with several scenarios",
}
_SECTIONS = {"NAME", "OBJSENSE", "OBJNAME", "BOUNDS", "ENDATA"}
_SECTIONS |= {*_ROW_SECTIONS, *_PAIR_SECTIONS, *_UNSUPPORTED_SECTIONS}
_UNSUPPORTED_BOUNDS = {
    **dict.fromkeys(["BV", "LI", "UI", "SI"], "an integer variable"),
    "SC": "a semi-continuous variable",
}
_UNSUPPORTED_MARKERS = {"'INTORG'": "an integer variable", "'SOSORG'": "a special ordered set"}
_BOUNDS_WITHOUT_VALUE = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
}
_SENSE = re.compile(r"(MAX|MIN)(IMI[SZ]E)?", re.IGNORECASE)
# PuLP states the sense only in a comment.
_SENSE_COMMENT = re.compile(rb"^\*SENSE:Maximize", re.MULTILINE)
_DOLLAR_WORD = re.compile(r"(?<!\S)\$\S*")
# The six fields of the fixed form. A number that ends its line may run on; columns 73 and up hold
# the card's sequence number.
_CARD = re.compile(r" (..) (.{8})  (.{8})  (?:(.{12})   (.{8})  (.{23})|(.{48}))(?<= ).*")
_CARD_WIDTH = 72
# Where the third and fifth fields start, and where the sixth ends: the places for a comment.
_COMMENT_COLUMNS = (14, 39, *range(61, _CARD_WIDTH))
# Peak bytes for each word or line end. A row or a bound keeps several Python objects.
_BYTES_PER_WORD = 160


def read_mps(source: Source) -> Problem:
    source.require_room_to_parse(_BYTES_PER_WORD, marks=b"\n")
    failures = []
    for is_fixed in (True, False):
        reader = _MpsReader(source, is_fixed)
        try:
            reader.read()
        except FormatError as error:
            # The traceback would keep all that this attempt has read.
            failures.append((reader.line, not is_fixed, error.with_traceback(None)))
        else:
            return reader.program.problem()
    # The form that read further is the one that was meant.
    raise max(failures)[2]


class _MpsReader:
    """One attempt at a file, in one of the two forms."""

    def __init__(self, source: Source, is_fixed: bool) -> None:
        self.source, self.is_fixed = source, is_fixed
        self.program = LinearProgram(source)
        self.program.maximize = bool(_SENSE_COMMENT.search(source.text))
        self.line = 0
        self.section, self.section_line, self.section_indent = "", 0, 0
        self.objective: str | None = None
        # The type and index of each row. A row of type N limits nothing, and has no index.
        self.rows: dict[str, tuple[str, int | None]] = {}
        self.column = ""
        self.marker: tuple[int, str] | None = None
        self.first_sets: dict[str, str] = {}
        # The line and value of each row's entry: in the current column, in RHS and in RANGES.
        self.entries: dict[str, dict[str, tuple[int, float]]] = {s: {} for s in _PAIR_SECTIONS}
        self.bounds: dict[tuple[str, int], tuple[int, float]] = {}

    def read(self) -> None:
        for text in self.source.text.decode().split("\n"):
            self.line += 1
            if text.startswith(("*", "$ ")) or not (words := self._uncommented(text).split()):
                continue
            indent = len(text) - len(text.lstrip())
            if self.section == "ENDATA":
                # Some programs append the quadratic part as a second model.
                if what := _UNSUPPORTED_SECTIONS.get(words[0].upper()):
                    raise self._error(f"{what} is not supported")
                if words[0].upper() in _SECTIONS - {"ENDATA"} or _number(words[-1]) is not None:
                    skipped = f"{quote(text.strip())} and all else after ENDATA is skipped"
                    self.program.warn("ENDATA", self.line, skipped)
            elif self._is_heading(words, indent):
                self._heading(words, indent)
            else:
                self._data(text, words)
        if self.section != "ENDATA":
            raise self.source.error(self.source.last_line, "the file ends before ENDATA")
        self._apply_right_hand_sides()

    def _error(self, message: str) -> FormatError:
        return self.source.error(self.line, message)

    def _uncommented(self, text: str) -> str:
        """The line up to a word that starts with `$`, unless that word is a name."""
        for match in _DOLLAR_WORD.finditer(text) if "$" in text else ():
            before = len(text[: match.start()].split())
            is_new_name = before == (0 if self.section in _PAIR_SECTIONS else 1)
            is_known = match[0] in self.rows or match[0] in self.program.columns
            if match[0] == "$" and self.section in _PAIR_SECTIONS:
                is_new_name &= any(word in self.rows for word in text.split()[1:2])
            if not (is_known or is_new_name):
                return text[: match.start()]
        return text

    def _is_heading(self, words: list[str], indent: int) -> bool:
        """Whether a line opens a section, rather than starting with a name that is a keyword."""
        if words[0].upper() not in _SECTIONS:
            return False
        if self.section == "OBJNAME" and self.objective is None:
            return False
        if len(words) == 1 or self.section not in _PAIR_SECTIONS:
            return True
        is_marker = words[1] == "'MARKER'"
        return indent <= self.section_indent and _number(words[-1]) is None and not is_marker

    def _heading(self, words: list[str], indent: int) -> None:
        self.section, self.section_line, self.section_indent = words[0].upper(), self.line, indent
        if self.section == "NAME" and self.rows:
            raise self._error("NAME must come before ROWS")
        if self.section == "COLUMNS" and self.objective not in (None, *self.rows):
            raise self._error(f"OBJNAME names {quote(self.objective or '')}, which is not in ROWS")
        if self.section in ("OBJSENSE", "OBJNAME") and words[1:]:
            self._setting(" ".join(words[1:]))
        elif self.section in (*_ROW_SECTIONS, *_PAIR_SECTIONS, "BOUNDS") and words[2:]:
            raise self._error(f"expected a new line after {self.section}")

    def _data(self, text: str, words: list[str]) -> None:
        if what := _UNSUPPORTED_SECTIONS.get(self.section):
            raise self.source.error(self.section_line, f"{what} is not supported")
        if self.section in ("OBJSENSE", "OBJNAME"):
            self._setting(" ".join(words))
        elif self.section == "COLUMNS" and "'MARKER'" in words:
            what = next(filter(None, map(_UNSUPPORTED_MARKERS.get, words)), None)
            self.marker = (self.line, what) if what else None
        elif self.section in _ROW_SECTIONS:
            self._row(self._fields(text) if self.is_fixed else words)
        elif self.section in _PAIR_SECTIONS:
            self._pairs(self._fields(text) if self.is_fixed else words)
        elif self.section == "BOUNDS":
            self._bound(self._fields(text) if self.is_fixed else words)
        elif self.section != "NAME" or self.line > self.section_line + 1 or len(words) > 1:
            raise self._error(f"expected a section such as ROWS, found {quote(text.strip())}")

    def _fields(self, text: str) -> list[str]:
        """The fields of a line in the fixed form, up to the last that is not blank."""
        for start in _COMMENT_COLUMNS if "$" in text else ():
            name = text[start : start + 8].strip()
            is_known = name in self.rows or name in self.program.columns
            if text[start - 1 : start + 1] == " $" and not is_known:
                text = text[:start]
        card = None if "\t" in text.rstrip() else _CARD.fullmatch(text.ljust(_CARD_WIDTH))
        fields = [field.strip() for field in card.groups() if field is not None] if card else []
        while fields and not fields[-1]:
            fields.pop()
        if not fields or bool(fields[0]) == (self.section in _PAIR_SECTIONS):
            raise self._error("this line does not keep to the columns of the fixed form")
        return fields if fields[0] else fields[1:]

    def _setting(self, value: str) -> None:
        if self.section == "OBJSENSE":
            if not (sense := _SENSE.fullmatch(value)):
                raise self._error(f"expected MAX or MIN, found {quote(value)}")
            self.program.maximize = sense[1].upper() == "MAX"
        elif self.objective not in (None, value):
            raise self._error("OBJNAME must come once, before ROWS")
        else:
            self.objective = value

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == 6:  # With Gurobi's priority, weight and tolerances.
            raise self._error("a model with several objectives is not supported")
        if kind not in ("N", "E", "L", "G") or len(fields) != 2:
            raise self._error(f"expected N, E, L or G and a name, found {quote(' '.join(fields))}")
        if (name := fields[1]) in self.rows:
            raise self._error(f"a second row has the name {quote(name)}")
        if kind == "N" and self.objective is None:
            self.objective = name
        if kind != "N" and name == self.objective:
            raise self._error("the row that OBJNAME names must have type N")
        self.rows[name] = kind, None if kind == "N" else self.program.add_row()

    def _pairs(self, fields: list[str]) -> None:
        if not self.is_fixed and self.section != "COLUMNS" and len(fields) % 2 == 0:
            fields = ["", *fields]  # The name of a set is optional.
        if len(fields) > 1:
            self._value(fields[-1])
        if len(fields) not in (3, 5):
            found = quote(" ".join(fields))
            raise self._error(f"expected a name and one or two rows with numbers, found {found}")
        if self.section == "COLUMNS":
            self._enter_column(fields[0] or self.column)
        elif not self._is_first_set(fields[0]):
            return
        entries = self.entries[self.section]
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            if name not in self.rows:
                raise self._error(f"the row {quote(name)} is not in ROWS")
            if name in entries:
                first = entries[name][0]
                raise self._error(f"the entry for {quote(name)} is a duplicate of line {first}")
            entries[name] = self.line, (value := self._value(word))
            row = self.rows[name][1]
            if self.section == "COLUMNS" and (row is not None or name == self.objective):
                self.program.add_term(self.line, row, self.program.column(self.column), value)

    def _enter_column(self, name: str) -> None:
        if self.marker:
            line, what = self.marker
            raise self.source.error(line, f"{what}, such as {quote(name)}, is not supported")
        if not name:
            raise self._error("the first column has no name")
        if name != self.column:
            if name in self.program.columns:
                raise self._error(f"the lines of column {quote(name)} must follow each other")
            self.column, self.entries["COLUMNS"] = name, {}
            self.program.column(name)

    def _is_first_set(self, name: str) -> bool:
        """A file may hold several sets of right-hand sides, ranges or bounds; the first counts."""
        if name and (first := self.first_sets.setdefault(self.section, name)) != name:
            skipped = f"only the first {self.section} set, {quote(first)}, is used"
            self.program.warn(self.section, self.line, f"{skipped}; {quote(name)} is skipped")
            return False
        return True

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = fields
        if what := _UNSUPPORTED_BOUNDS.get(kind := kind.upper()):
            raise self._error(f"{what} is not supported")
        if kind in _BOUNDS_WITHOUT_VALUE:
            limits = _BOUNDS_WITHOUT_VALUE[kind]
            # Some programs write a number all the same.
            has_value = len(rest) == 3 or (len(rest) == 2 and rest[1] not in self.program.columns)
            if has_value and _number(rest[-1]) is not None:
                rest.pop()
        elif kind in ("LO", "UP", "FX"):
            value = self._value(rest.pop() if rest else "")
            limits = None if kind == "UP" else value, None if kind == "LO" else value
        else:
            raise self._error(f"expected a type of bound, such as UP or LO, found {quote(kind)}")
        if len(rest) not in (1, 2):
            raise self._error(f"expected one bound on one column, found {quote(' '.join(fields))}")
        if (name := rest[-1]) not in self.program.columns:
            raise self._error(f"the column {quote(name)} is not in COLUMNS")
        if len(rest) == 2 and not self._is_first_set(rest[0]):
            return
        for side, limit in enumerate(limits):
            if limit is not None:
                # Programs disagree on which of two finite bounds stands.
                line, earlier = self.bounds.get((name, side), (0, limit))
                if earlier != limit and math.isfinite(as_limit(earlier)):
                    raise self._error(f"this bound on {quote(name)} is a duplicate of line {line}")
                self.bounds[name, side] = self.line, limit
        self.program.bound(self.line, self.program.column(name), *limits)

    def _value(self, word: str) -> float:
        if (value := _number(word)) is None:
            raise self._error(f"expected a number, found {quote(word)}")
        return value

    def _apply_right_hand_sides(self) -> None:
        for name, (kind, row) in self.rows.items():
            line, rhs = self.entries["RHS"].get(name, (self.line, 0.0))
            range_line, width = self.entries["RANGES"].get(name, (0, None))
            if width is not None and (row is None or math.isinf(as_limit(rhs))):
                raise self.source.error(range_line, f"{quote(name)} has no limit to give a range")
            if name == self.objective:
                self.program.add_term(line, None, None, -rhs)
            if row is not None:
                self.program.limit_row(line, row, *_row_limits(kind, rhs, width))


def _row_limits(kind: str, rhs: float, width: float | None) -> tuple[float, float]:
    """The limits of a row. The sign of a range matters only for an equality."""
    if kind == "E":
        other = rhs + (width or 0.0)
        return min(rhs, other), max(rhs, other)
    if kind == "L":
        return -math.inf if width is None else rhs - abs(width), rhs
    return rhs, math.inf if width is None else rhs + abs(width)


def _number(word: str) -> float | None:
    try:
        is_infinite = word.lstrip("+-").lower() in INFINITY_WORDS
        return float(word) if is_infinite else decimal(word.encode())
    except ValueError:
        return None
