"""The words that have a meaning in a table's header or in its column of relations."""

import re

# Whether a relation limits `a.x` from below, and from above.
Sides = tuple[bool, bool]
AT_MOST: Sides = False, True
_AT_LEAST: Sides = True, False
_EQUAL: Sides = True, True


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _meanings(at_most: str, at_least: str, equal: str) -> dict[str, Sides]:
    groups = (at_most, AT_MOST), (at_least, _AT_LEAST), (equal, _EQUAL)
    return {word: sides for words, sides in groups for word in words.split()}


# Relations are matched in lower case and without spaces. Symbols can mean nothing else.
RELATION_SYMBOLS = _meanings(
    "<= =< < \u2264 \u2a7d \u2266 =l=", ">= => > \u2265 \u2a7e \u2267 =g=", "= == =e="
)
# These could also be the labels of rows.
RELATION_WORDS = _meanings("l le leq lte lt atmost", "g ge geq gte gt atleast", "e eq equal equals")

# Headings are matched as `plain` spells them. These name the bound, wherever the column stands.
BOUND_HEADS = _words("rhs righthandside bound limit")
# These suggest a bound, but are also the names of variables.
UPPER_HEADS = _words(
    "upper upperbound upperlimit ub max maximum capacity available availability budget total stock"
)
LOWER_HEADS = _words("lower lowerbound lowerlimit lo lb min minimum atleast")
# Above the bound, these suggest that the rows are not upper limits.
NOT_UPPER_HEADS = LOWER_HEADS | _words("required requirement demand beq equals")
RELATION_HEADS = _words("sense relation rel operator op sign direction dir inequality")
# A column with one of these headings may number the rows. The second kind is never a variable.
_COUNTER_HEADS = _words("no nr num number index idx row")
ID_HEADS = _words("# id unnamed0 name label constraint")
LABEL_HEADS = _COUNTER_HEADS | ID_HEADS
REMARK_HEADS = _words(
    "note notes remark remarks comment comments description desc explanation info memo"
)
# Under these, text is no part of the problem. Numbers may be.
TEXT_HEADS = LABEL_HEADS | REMARK_HEADS | _words("unit units source reference resource item")
# The labels of a row that is no constraint.
OBJECTIVE_LABELS = _words("objective obj objectivefunction minimize minimise maximize maximise")

_UNIT = re.compile(r"(?<=\w) *[(\[\uff08].{0,40}[)\]\uff09]$")


def plain(heading: str) -> str:
    """A heading in lower case, without its unit and its punctuation: `Limit (kg)` is `limit`."""
    return re.sub(r"[^\w#]|_", "", _UNIT.sub("", heading)).lower()


def names_the_bound(heading: str) -> bool:
    return (word := plain(heading)) == "b" or word in BOUND_HEADS
