"""CPLEX LP files, in the dialects of CPLEX, Gurobi, HiGHS and GLPK."""

import collections
import math
import re

from jaxrcp.formats.linear_program import INFINITY_WORDS, LinearProgram
from jaxrcp.formats.lp_tokens import Token, tokenize
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import FormatError, Source, quote

SENSE = re.compile(rb"^[ \t]*m(?:in|ax)(?:imi[sz]e|imum)?(?![^\s:\\])", re.I | re.MULTILINE)
_HEADINGS = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "constraints": r"subject to|such that|s\.t\.?|st\.?|lazy constraints",
    "bounds": r"bounds?",
    "end": r"end",
}
# Some programs write these headings even when nothing stands under them.
_UNSUPPORTED = {
    "a general constraint": r"general constr(?:aints?|s)?|gen cons|genconstrs?",
    "an integer variable": r"gen(?:erals?)?|int(?:egers?)?|bin(?:ary|aries)?",
    "a semi-continuous variable": r"semi - continuous|semi-continuous|semis?",
    "a special ordered set": r"sos[12]?",
    "a user cut": r"user cuts",
    "a piecewise-linear function": r"pwl(?:obj)?",
    "a model with several scenarios": r"scenario",
}
_PATTERNS = {
    section: re.compile(rf"(?:{words})(?=$|[ :])", re.IGNORECASE)
    for section, words in (_HEADINGS | _UNSUPPORTED).items()
}
_QUADRATIC = "a quadratic objective or constraint is not supported"
_PARENTHESES = "the LP format has no parentheses for grouping; multiply them out"
_CONSTANT_ON_THE_LEFT = "a constant must stand on the right of a constraint"
# Peak bytes for each word or operator. A token, a row or a variable is several Python objects.
_BYTES_PER_WORD = 200


def read_lp(source: Source) -> Problem:
    source.require_room_to_parse(_BYTES_PER_WORD, marks=b"+-<>=")
    return _LpReader(source).read()


class _LpReader:
    """A recursive-descent parser. A keyword is a name wherever no section could start."""

    def __init__(self, source: Source) -> None:
        self.source, self.program = source, LinearProgram(source)
        self._tokens, self._eof = tokenize(source), Token("eof", "", source.last_line, True)
        self._ahead: collections.deque[Token] = collections.deque()

    def peek(self, offset: int = 0) -> Token:
        while len(self._ahead) <= offset:
            self._ahead.append(next(self._tokens, self._eof))
        return self._ahead[offset]

    def take(self) -> Token:
        self.peek()
        return self._ahead.popleft()

    def read(self) -> Problem:
        section, line = self._take_heading("'Minimize' or 'Maximize'")
        if section in ("minimize", "maximize"):
            self.program.maximize = section == "maximize"
            self._objective()
            section, line = self._take_heading("'+', '-' or 'Subject To'")
        while section != "end":
            if section in ("minimize", "maximize"):
                raise self.source.error(line, "a second objective is not supported")
            if section in _UNSUPPORTED:
                self._require_empty(section, line)
            while self.peek().kind != "eof" and not self._at_heading():
                (self._constraint if section == "constraints" else self._bound)()
                if not self.peek().starts_line and self.peek().kind != "label":
                    raise self._unexpected("a new line after the limit")
            section, line = self._take_heading("'End'")
        if self.peek().kind != "eof":
            raise self._unexpected("nothing after 'End'")
        return self.program.problem()

    def _unexpected(self, wanted: str) -> FormatError:
        token = self.peek()
        message = f"expected {wanted}, found {quote(token.text)}"
        if token.kind == "eof":
            message = "the file ends before 'End'"
        elif token.kind == "arrow":
            message = "an indicator constraint is not supported"
        elif token.text in ("^", "*"):
            message = _QUADRATIC
        elif token.text.startswith(("(", ")")):
            message = _PARENTHESES
        return self.source.error(token.line, message)

    def _keyword(self, offset: int = 0) -> tuple[str, int] | None:
        """The section whose keyword starts a line here, and the number of its tokens."""
        first = self.peek(offset)
        if not first.starts_line or first.kind not in ("name", "label"):
            return None
        ahead = (self.peek(offset + step) for step in range(3))
        words = " ".join(token.text for token in ahead if token.line == first.line)
        for section, pattern in _PATTERNS.items():
            if match := pattern.match(words):
                return section, len(match[0].split())
        return None

    def _at_heading(self) -> bool:
        """Whether a section starts here, where a constraint or a bound could start too."""
        if not (keyword := self._keyword()) or self.peek().kind == "label":
            return False
        section, length = keyword
        after = self.peek(1)
        if length > 1:
            return True
        if after.kind == "sign" and not after.starts_line:
            return section == "bounds" and self._limit_length(1) > 0
        is_free = after.text.lower() == "free" and not after.starts_line
        is_compared = after.kind == "comparison" and not after.starts_line
        return not (is_free or is_compared)

    def _take_heading(self, wanted: str) -> tuple[str, int]:
        if not (keyword := self._keyword()):
            raise self._unexpected(wanted)
        taken = [self.take() for _ in range(keyword[1])]
        return keyword[0], taken[0].line

    def _require_empty(self, what: str, line: int) -> None:
        token = self.peek()
        is_variable = token.text in self.program.columns and self.peek(1).kind != "eof"
        if is_variable or not (token.kind == "eof" or self._at_heading()):
            example = f", such as {quote(token.text)}," if what.endswith("variable") else ""
            raise self.source.error(line, f"{what}{example} is not supported")

    def _objective(self) -> None:
        if self.peek().text.lower().startswith("multi") and not self.peek().starts_line:
            words = "".join(self.peek(offset).text for offset in range(3)).lower()
            if words.startswith("multi-objective"):
                raise self.source.error(self.peek().line, "several objectives are not supported")
        if self.peek().kind == "label":
            self.take()
        if self._at_heading():
            # A keyword alone on its line is the one variable, if the constraints start next.
            (section, length), following = self._keyword() or ("", 0), self._keyword(1)
            is_variable = length == 1 and following and following[0] == "constraints"
            if not is_variable or section in ("minimize", "maximize"):
                return
        self._sum(None)

    def _constraint(self) -> None:
        if self.peek().kind == "label":
            self.take()
        row, line = self.program.add_row(), self.peek().line
        # In `0 >= -5` the zero is an empty sum, not the first limit of a range.
        left = None
        if (length := self._limit_length(0)) and not self._is_last_number(length + 1):
            left = self._number(), self._comparison()
        if self.peek().kind != "comparison":
            self._sum(row)
        right = self._comparison()
        self.program.limit_row(line, row, *self._limits(line, left, (self._number(), right)))

    def _bound(self) -> None:
        line = self.peek().line
        left = (self._number(), self._comparison()) if self._limit_length(0) else None
        if self.peek().kind != "name":
            raise self._unexpected("the name of a variable")
        if (name := self.peek().text) not in self.program.columns:
            unused = f"{quote(name)} has a bound, but is in no constraint and not in the objective"
            self.program.warn("unused", line, unused)
        column, right = self._variable(), None
        if not left and self.peek().text.lower() == "free":
            self.take()
            left, right = (-math.inf, "<"), (math.inf, "<")
        elif not left or self.peek().kind == "comparison":
            comparison = self._comparison()
            right = self._number(), comparison
        self.program.bound(line, column, *self._limits(line, left, right))

    def _limits(
        self, line: int, left: tuple[float, str] | None, right: tuple[float, str] | None
    ) -> tuple[float | None, float | None]:
        """The lower and upper limit, from the number and comparison on either side."""
        if left and right and (left[1] != right[1] or left[1] == "="):
            raise self.source.error(line, "both comparisons of a range must be <=, or both >=")
        lower = upper = None
        for side, less in ((left, ">"), (right, "<")):
            if side:
                lower = lower if side[1] == less else side[0]
                upper = side[0] if side[1] in (less, "=") else upper
        return lower, upper

    def _sum(self, row: int | None) -> None:
        """Add terms to a row, or to the objective, for as long as a sign follows."""
        is_open = False
        while True:
            value, line, name = self._sign(), self.peek().line, ""
            if self.peek().text == "[":
                self._empty_quadratic_part()
            elif self.peek().kind != "number":
                name = self.peek().text
            else:
                value *= float(self.take().text)
                if self.peek().text == "*":
                    self.take()
                    name = self.peek().text
                elif self.peek().kind == "name" and not (row is None and self._keyword()):
                    name = self.peek().text
                elif row is None:
                    self.program.add_term(line, None, None, value)
                elif value and self.peek().kind in ("sign", "comparison"):
                    raise self.source.error(line, _CONSTANT_ON_THE_LEFT)
                elif value:
                    raise self._unexpected("the name of a variable")
            if self.peek().kind == "eof":
                raise self._unexpected("a term")
            if name:
                # A name may hold parentheses, but one that closes those of another is arithmetic.
                depth = name.count("(") - name.count(")")
                if name in ("(", ")") or (is_open and depth < 0):
                    raise self.source.error(line, _PARENTHESES)
                is_open |= depth > 0
                self.program.add_term(line, row, self._variable(), value)
            if self.peek().kind != "sign":
                return

    def _empty_quadratic_part(self) -> None:
        line = self.take().line
        if self.take().text != "]":
            raise self.source.error(line, _QUADRATIC)
        if self.peek().text + self.peek(1).text == "/2":
            self.take()
            self.take()

    def _variable(self) -> int:
        token = self.peek()
        if token.kind != "name" or token.text.lower() in INFINITY_WORDS:
            raise self._unexpected("a finite number or the name of a variable")
        stem, _, divisor = token.text.rpartition("/")
        if divisor.replace(".", "").isdigit() and stem in self.program.columns:
            self.program.warn("/", token.line, f"{quote(token.text)} is a name, not a division")
        return self.program.column(self.take().text)

    def _sign(self) -> float:
        sign = 1.0
        while self.peek().kind == "sign":
            sign *= -1 if self.take().text == "-" else 1
        return sign

    def _comparison(self) -> str:
        """One of `<`, `>` and `=`. The format makes no difference between `<` and `<=`."""
        if self.peek().kind != "comparison":
            raise self._unexpected("'+', '-' or a comparison")
        return self.take().text.strip("=") or "="

    def _number(self) -> float:
        if not self._number_length(0):
            self._sign()
            raise self._unexpected("a number")
        return self._sign() * float(self.take().text)

    def _number_length(self, offset: int) -> int:
        """How many tokens a number takes with its signs, or 0 if none starts here."""
        end = offset
        while self.peek(end).kind == "sign":
            end += 1
        token = self.peek(end)
        is_number = token.kind == "number" or token.text.lower() in INFINITY_WORDS
        return end + 1 - offset if is_number else 0

    def _limit_length(self, offset: int) -> int:
        """The length of a number that a comparison follows, or 0 if none starts here."""
        length = self._number_length(offset)
        return length if self.peek(offset + length).kind == "comparison" else 0

    def _is_last_number(self, offset: int) -> bool:
        length = self._number_length(offset)
        return length > 0 and self.peek(offset + length).starts_line
