"""What each column of a table is for. One whose purpose is in doubt is named in a message."""

import re
from typing import NamedTuple

from jaxrcp.formats.source import listed, quote
from jaxrcp.formats.table import words
from jaxrcp.formats.table.cells import EMPTY, FAULT, NUMBER, SYMBOL, TEXT, VALUE, WORD, kind_of
from jaxrcp.formats.table.layout import Layout
from jaxrcp.formats.table.words import plain

# The fewest rows for which a column 1, 2, 3, ... is more likely their numbers than coefficients.
_LONG_COUNT = 5
# The fewest digits for which whole numbers under a heading such as `id` are skipped silently.
_ID_DIGITS = 3
# A heading such as `x` or `a12` is a variable's, whatever stands under it.
_VARIABLE = re.compile(r"[a-z]\d*")
# What makes a remark at a row's end look like a part of the constraint.
_QUALIFIER = re.compile(
    r"[<>=\u2264\u2265]|\b(?:\d+|min(?:imum)?|max(?:imum)?|upper|lower|less|greater|least|most)\b",
    re.IGNORECASE,
)
# The signs of a heading such as `>= b`.
_NOT_AT_MOST = re.compile(r"[>\u2265]|^=(?!<)")


class Columns(NamedTuple):
    """The places of a constraint's parts in its row."""

    variables: list[int]
    bound: int
    relation: int | None
    # Whether a row reads `b >= a.x`, rather than `a.x <= b`.
    is_bound_first: bool


class ColumnFinder:
    """Takes out the relations and the labels, and then finds the bound among the numbers."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.line = layout, next(layout.constraints()).line
        # The kinds of cell in each column that has any.
        self.kinds: dict[int, set[str]] = {}
        for pattern in layout.patterns:
            for j, kind in enumerate(pattern):
                if kind != EMPTY:
                    self.kinds.setdefault(j, set()).add(kind)
        self.used = sorted(self.kinds)
        self.heads = {j: plain(layout.head(j)) for j in self.used}
        with_numbers = [j for j in self.used if NUMBER in self.kinds[j]]
        self.first_number, self.last_number = with_numbers[0], with_numbers[-1]

    def columns(self) -> Columns:
        layout = self.layout
        for j, head in enumerate(layout.heads):
            if head and j not in self.kinds and plain(head) not in words.TEXT_HEADS:
                raise layout.source.error(self.line, f"the column {quote(head)} is empty")
        relation = self._relation()
        numeric = [j for j in self.used if j != relation and self._holds_numbers(j)]
        if len(numeric) < 2:
            raise layout.source.error(
                self.line, "a row needs its coefficients, and then its bound b"
            )
        self._report_skipped(sorted(self.kinds.keys() - {relation, *numeric}), numeric[0])
        if relation is not None and numeric[0] < relation < numeric[-1]:
            bound, is_bound_first = self._bound_beside(relation, numeric)
        else:
            bound, is_bound_first = self._bound_by_heading(numeric), False
        variables = [j for j in numeric if j != bound]
        self._report_doubtful_roles(variables, bound, relation)
        return Columns(variables, bound, relation, is_bound_first)

    def _warn(self, j: int, message: str) -> None:
        line = self.layout.header_line or self.line
        self.layout.source.warn(line, f"{self.layout.name(j)} {message}")

    def _error(self, j: int, message: str) -> ValueError:
        return self.layout.source.error(self.line, f"{self.layout.name(j)} {message}")

    def _relation(self) -> int | None:
        """The first column of relations. A second one is refused later, as it has no numbers."""
        for j in self.used:
            kinds, head = self.kinds[j], self.heads[j]
            if kinds <= {SYMBOL, WORD} and SYMBOL in kinds:
                return j
            if head in words.RELATION_HEADS and NUMBER not in kinds:
                return j
            is_inside = self.first_number < j < self.last_number
            if SYMBOL in kinds and (is_inside or head not in words.TEXT_HEADS):
                return j
        lettered = [j for j in self.used if self.kinds[j] == {WORD}]
        for j in lettered:
            if self.heads[j] in ("type", "kind") or self.first_number < j == self.last_number - 1:
                return j
        described = words.TEXT_HEADS - {"constraint", "row"}
        for j in [j for j in lettered if self.heads[j] not in described][:1]:
            if not set(self.layout.column(j)) <= {"g", "l"}:  # Grams and litres.
                self._warn(j, "is read as the rows' relations; head it 'sense', or else 'name'")
                return j
        return None

    def _holds_numbers(self, j: int) -> bool:
        """Whether a column is a variable's or the bound's. Any other cell in it is an error."""
        kinds, head, is_first = self.kinds[j], self.heads[j], j == self.used[0]
        is_label = head in words.LABEL_HEADS or (is_first and not head and self.layout.heads)
        if kinds == {NUMBER}:
            if head in words.REMARK_HEADS:
                return False
            # Row numbers stand at an edge, perhaps beside pandas's own.
            is_outer = j in self.used[:2] or j == self.used[-1]
            return not (is_label and is_outer and self._numbers_the_rows(j))
        if is_label or head in words.TEXT_HEADS:
            # Among many numbers, a word is more likely a slip than they are labels.
            return NUMBER in kinds and not (is_first or head in words.ID_HEADS | words.REMARK_HEADS)
        if kinds & {NUMBER, SYMBOL} or head in words.BOUND_HEADS or head == "b":
            return True
        if TEXT in kinds:
            return FAULT in kinds and j < self.last_number
        return FAULT in kinds or (VALUE in kinds and not is_first)

    def _numbers_the_rows(self, j: int) -> bool:
        """Whether a column of numbers, under a heading such as `no`, is the rows' own numbers."""
        is_chemical = self.layout.head(j) == "NO"  # Nitric oxide.
        if self.layout.counts_rows(j):
            if is_chemical:
                self._warn(j, "is skipped, as it numbers the rows; if it is a variable, rename it")
            return True
        seen: set[str] = set()
        for cell in self.layout.column(j):
            if is_chemical or not cell.isdigit() or cell in seen:
                if not is_chemical:
                    self._warn(j, "does not number the rows, so it is read as part of the problem")
                return False
            seen.add(cell)
        if self.heads[j] not in words.ID_HEADS or min(map(len, seen)) < _ID_DIGITS:
            self._warn(j, "is skipped as the rows' numbers; if it is a variable, rename it")
        return True

    def _report_skipped(self, skipped: list[int], first_numeric: int) -> None:
        """Warn of the skipped columns, but for one of labels and those headed as remarks."""
        doubtful, labels = [], None
        for j in skipped:
            kinds, head = self.kinds[j], self.heads[j]
            if kinds == {NUMBER}:
                doubtful += [j] * (head in words.REMARK_HEADS)
            elif head in words.TEXT_HEADS:
                labels = j if labels is None and j < first_numeric else labels
            elif labels is None and self._holds_labels(j, j < first_numeric):
                labels = j
            else:
                doubtful.append(j)
        if doubtful:
            example = quote(next(filter(None, self.layout.column(doubtful[0]))))
            others = [self.layout.head(j) or f"column {j + 1}" for j in doubtful[1:]]
            also = f", and so is each of {listed(others)}" if others else ""
            advice = "write it as numbers if it is part of the problem, or head it 'note'"
            self._warn(doubtful[0], f"holds {example} and is skipped{also}; {advice}")
        if labels is not None:
            self._report_objective(labels)

    def _report_objective(self, labels: int) -> None:
        for row in self.layout.constraints():
            if plain(row.cell(labels)) in words.OBJECTIVE_LABELS:
                message = f"the row {quote(row.cell(labels))} is read as a constraint"
                self.layout.source.warn(row.line, f"{message}; a table has no objective")
                return

    def _holds_labels(self, j: int, is_left: bool) -> bool:
        """Whether a column at an edge gives each row a name of its own, which is not a value."""
        head = self.heads[j]
        if _VARIABLE.fullmatch(head) or not (is_left or (j == self.used[-1] and not head)):
            return False
        seen, values = set(), 0
        for cell in self.layout.column(j):
            if (cell in seen or not cell) if is_left else _QUALIFIER.search(cell):
                return False
            seen.add(cell)
            values += kind_of(cell) in (NUMBER, VALUE, FAULT, WORD)
        return 2 * values < len(seen) if is_left else self.kinds[j] == {TEXT}

    def _bound_beside(self, relation: int, numeric: list[int]) -> tuple[int, bool]:
        """The column that is alone on its side of the relation, and whether to read it first."""
        left, right = [j for j in numeric if j < relation], [j for j in numeric if j > relation]
        alone = [side[0] for side in (right, left) if len(side) == 1]
        named = [j for j in numeric if self.heads[j] in words.BOUND_HEADS]
        if not alone:
            raise self._error(relation, "must have the bound alone on one side of it")
        if named and not set(named) & set(alone):
            message = f"is headed as the bound, but {self.layout.name(alone[0])} is in its place"
            raise self._error(named[0], message)
        if (bound := next((j for j in alone if j in named), alone[0])) > relation:
            return bound, False
        if self.heads[relation] or WORD in self.kinds[relation]:
            # These are the fields of a record, in any order, rather than a written inequality.
            self._warn(relation, "is read as the relation of a.x to b, though b stands before it")
            return bound, False
        return bound, True

    def _bound_by_heading(self, numeric: list[int]) -> int:
        """The last column, unless the header names another."""
        last, heads = numeric[-1], [self.heads[j] for j in numeric]
        if named := [j for j in numeric if self.heads[j] in words.BOUND_HEADS]:
            bound = next((j for j in named if self.heads[j] == "rhs"), named[-1])
            before = numeric.index(bound)
            if 0 < len(numeric) - 1 - before < before:
                self._warn(last, "follows the bound, but is read as a variable")
        elif "b" not in heads or "a" in heads or heads[-1] in {"b", *words.UPPER_HEADS}:
            return last
        else:
            bound = numeric[heads.index("b")]
            # Beside `r` and `g` it is a colour, and beside `Cu` an element.
            is_letter = any(re.fullmatch("[c-s]", head) for head in heads)
            is_element = self.layout.head(bound) == "B" and not "".join(self.layout.heads).isupper()
            if is_letter and len(heads[-1]) > 1:
                self._warn(bound, "is read as a variable; if it is the bound, head it 'rhs'")
                return last
            if bound != numeric[0] or is_letter or is_element:
                self._warn(bound, "is read as the bound; if it is a variable, head the bound 'rhs'")
        if bound != last and not self.heads[last]:
            raise self._error(last, "has numbers after the bound, but no heading")
        return bound

    def _report_doubtful_roles(
        self, variables: list[int], bound: int, relation: int | None
    ) -> None:
        """Warn of a heading, or of numbers, that suggest another role than the column was given."""
        limits = words.BOUND_HEADS | words.LOWER_HEADS | words.RELATION_HEADS
        for j in variables:
            # As in `lower, upper`. Away from the bound, `max` or `budget` may well be a variable.
            is_beside = abs(j - bound) == 1 and self.heads[j].startswith(("upper", "ub", "max"))
            if self.heads[j] in limits or is_beside:
                self._warn(j, "is read as a variable; a row has one bound, and one of <=, >= and =")
        is_not_upper = _NOT_AT_MOST.search(self.layout.head(bound))
        if relation is None and (is_not_upper or self.heads[bound] in words.NOT_UPPER_HEADS):
            self._warn(bound, "is read as an upper bound; put a column of >= or = before it")
        if self.layout.patterns.total() >= _LONG_COUNT and self.layout.counts_rows(variables[0]):
            self._warn(variables[0], "counts the rows, but is read as a variable; or head it 'id'")
