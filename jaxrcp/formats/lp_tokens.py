"""The tokens of a CPLEX LP file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxrcp.formats.source import Source

# An index belongs to its name whatever it holds, as in `flow[a-b,-1]`. A quadratic part does not.
_INDEX = r"\[(?:[^\[\]*^]|\[[^\[\]*^]*+\])*+\]"
_FIRST = r"(?![,/]\d)[^\s\d.+\-*^<>=:\[\]]"
_NAME = rf"{_FIRST}(?:[^\s+\-*^<>=:\[\]]++|{_INDEX})*+"
# Gurobi ends a name only at white space, so the files that it writes may have `a-b` for one name.
_GUROBI_NAME = rf"{_FIRST}\S*+"
_GUROBI_COMMENT = b"\\ LP format - for model browsing"
_TOKEN = (
    r"(?P<label>^\s*+(?:{index}|[^\s:])++\s*+:(?!:)|{name}\s*+:)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>{any_name})|(?P<comparison><=|=<|>=|=>|==|[<>=])"
    r"|(?P<arrow>->)|(?P<sign>[+-])|(?P<other>\S)"
)


class Token(NamedTuple):
    """`kind` is label, number, name, comparison, arrow, sign, other, or at the very end, eof."""

    kind: str
    text: str
    line: int
    starts_line: bool


def tokenize(source: Source) -> Iterator[Token]:
    any_name = _GUROBI_NAME if _GUROBI_COMMENT in source.text else _NAME
    pattern = re.compile(_TOKEN.format(index=_INDEX, name=_NAME, any_name=any_name))
    for line, text in enumerate(source.text.decode().split("\n"), 1):
        for count, match in enumerate(pattern.finditer(text.partition("\\")[0])):
            yield Token(match.lastgroup or "", match[0].strip(), line, count == 0)
