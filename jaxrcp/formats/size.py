"""The memory that a file will need, judged from its words and from its declared shape."""

from collections.abc import Iterable

from jaxrcp.formats.source import BYTES_PER_BYTE, Source

_BYTES_PER_FLOAT = 8
# Dense n x n matrices that every solve holds, however sparse the data: the Hessian and its factor.
_SQUARE_MATRICES = 2
# Dense slacks that every solve holds for each block.
_SLACKS = 4
# Floats for a linear row's slack in all chains, beside the n of the row, which is stored dense.
_FLOATS_PER_ROW = 32
# The Python objects that hold one block while an LMI is built: measured as 2.2 kB.
_FLOATS_PER_BLOCK = 320
# What separates words in every format.
_SPACES = b" \t\n\v\f,()"


def require_room_to_parse(source: Source, bytes_per_word: float, marks: bytes) -> None:
    """Refuse a text that has too many words. Each character of `marks` counts as a word.

    A word costs about the same whatever its length, so short ones cost most for a file's size.
    `tests/formats/test_memory.py` measures each reader against its figure.
    """
    classes = bytes(
        ord("m" if byte in marks else " " if byte in _SPACES else "w") for byte in range(256)
    )
    text = source.text.translate(classes)
    words = 1 + text.count(b" w") + text.count(b"mw") + text.count(b"m")
    size = BYTES_PER_BYTE * len(text) + bytes_per_word * words
    source.reserve("parsing", None, size, f"parsing its {len(text):,} bytes")


def require_room(
    source: Source, line: int | None, variables: float, rows: float, blocks: Iterable[float] = ()
) -> None:
    """Refuse a problem if even a lower bound on its solve's memory is over the limit."""
    sizes = [float(size) for size in blocks]
    floats = (
        _SQUARE_MATRICES * float(variables) * variables
        + sum(_FLOATS_PER_BLOCK + _SLACKS * size * size for size in sizes)
        + (_FLOATS_PER_ROW + float(variables)) * rows
    )
    parts = [f"{variables:.12g} variables"]
    parts += [f"{rows:.12g} linear rows"] if rows else []
    parts += [f"a block of size {max(sizes):.12g}"] if sizes else []
    what = "a problem with " + " and ".join(parts)
    source.reserve("solving", line, _BYTES_PER_FLOAT * floats, what)
