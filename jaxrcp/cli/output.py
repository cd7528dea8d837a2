"""Writing to the two streams."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

# In each JSON report. Raise it when a field changes its meaning or goes away.
FORMAT_VERSION = 1
# The widest column of labels, in characters. A longer label shifts only its own line.
_WIDEST_LABEL = 32


def complain(text: str) -> None:
    """One line on stderr, whatever `text` holds."""
    if sys.stderr is not None:
        print(f"jaxrcp: {_printable(' '.join(text.splitlines()))}", file=sys.stderr)


def print_json(fields: dict[str, Any]) -> None:
    """One line of strict JSON, in which a number that is not finite is null."""
    report = {"format_version": FORMAT_VERSION, **fields}
    print(json.dumps({key: _strict(value) for key, value in report.items()}), flush=True)


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels and texts, in two columns."""
    rows = [(_printable(label), _printable(text)) for label, text in rows]
    width = min(max(len(label) for label, _ in rows), _WIDEST_LABEL)
    print("\n".join(f"{label:<{width}}  {text}".rstrip() for label, text in rows), flush=True)


def labels(names: Sequence[str] | None, n: int) -> list[str]:
    """The file's names, or those that a file of draws has by default."""
    return [f"x{i}" for i in range(n)] if names is None else list(names)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _printable(text: str) -> str:
    """Names come from files, and must not send control codes to the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
