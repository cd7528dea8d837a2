"""Many lines of numbers, parsed at once."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxrcp.formats.source import Source, quote

# Bytes of text whose tokens become Python objects at a time, which bounds their memory.
_CHUNK = 1 << 16
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_SPACES = b" \t\n\v\f"
_DECIMAL_CHARACTERS = b"0123456789+-.eE"


class Numbers(NamedTuple):
    """Numbers in file order, with the lines that they came from."""

    values: np.ndarray
    lines: np.ndarray  # The lines that hold any number, counted from 1.
    counts: np.ndarray  # How many each of those holds.

    def line_of(self, index: int) -> int:
        """The line of `values[index]`."""
        return int(self.lines[np.searchsorted(np.cumsum(self.counts), index, side="right")])


def decimal(token: bytes) -> float:
    """Parse one number, with none of Python's extras such as `1_000` or `nan`."""
    token = token.translate(_FORTRAN_EXPONENTS)
    if token.translate(None, _DECIMAL_CHARACTERS):
        raise ValueError(token)
    return float(token)


def without_comments(text: bytes, comment: re.Pattern[bytes]) -> bytes:
    """The text with the same lines, but no match of `comment`, which stays within its line."""
    return b"".join(comment.sub(b"", chunk) for _, chunk in _chunks(text))


def parse_numbers(
    source: Source, text: bytes, line: int, convert: Callable[[bytes], float] = decimal
) -> Numbers:
    """Parse `text`, which starts at `line` of `source` and holds only finite numbers.

    `convert` is for the tokens of a chunk that is not all plain decimals.
    """
    values, counts = [np.zeros(0)], [np.zeros(0, int)]
    for start, chunk in _chunks(text):
        values.append(_values(chunk, convert))
        counts.append(_tokens_per_line(chunk))
        if not (finite := np.isfinite(values[-1])).all():
            index = int(np.argmin(finite))
            within = int(np.searchsorted(np.cumsum(counts[-1]), index, side="right"))
            raise source.error(
                line + text.count(b"\n", 0, start) + within,
                f"expected a finite number, found {quote(chunk.split()[index])}",
            )
    per_line = np.concatenate(counts)
    filled = np.flatnonzero(per_line)
    return Numbers(np.concatenate(values), line + filled, per_line[filled])


def _chunks(text: bytes) -> Iterator[tuple[int, bytes]]:
    """Runs of whole lines, each with its position."""
    start = 0
    while start < len(text):
        stop = text.find(b"\n", start + _CHUNK) + 1 or len(text)
        yield start, text[start:stop]
        start = stop


def _values(chunk: bytes, convert: Callable[[bytes], float]) -> np.ndarray:
    """Each token's value, or NaN where it has none."""
    plain = chunk.translate(_FORTRAN_EXPONENTS)
    if not plain.translate(None, _DECIMAL_CHARACTERS + _SPACES):
        try:
            return np.array(plain.split(), dtype=float)
        except ValueError:
            pass

    def convert_or_nan(token: bytes) -> float:
        try:
            return convert(token)
        except (ArithmeticError, ValueError):
            return math.nan

    return np.fromiter(map(convert_or_nan, chunk.split()), float)


def _tokens_per_line(chunk: bytes) -> np.ndarray:
    characters = np.frombuffer(b" " + chunk.removesuffix(b"\n") + b"\n", np.uint8)
    space = (characters == ord(" ")) | ((characters >= ord("\t")) & (characters <= ord("\r")))
    token_ends = np.flatnonzero(space[1:] & ~space[:-1])
    line_ends = np.flatnonzero(characters == ord("\n"))
    return np.diff(np.searchsorted(token_ends, line_ends), prepend=0)
