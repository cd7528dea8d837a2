"""The memory that a file will need, judged from its words and from its declared shape."""

from collections.abc import Iterable

from jaxrcp.formats.source import BYTES_PER_BYTE, Source

_FLOAT = 8
# However sparse the data, a solve holds a few dense n x n matrices (the Hessian and its factor)
# and a few dense slacks for each block. These are floors: what is refused could not be solved.
_FRAMES = 2
_SLACKS = 4
# A row of an SDPA file is stored dense, and costs this much more for its slack in each chain.
_FLOATS_PER_ROW = 32
# The Python objects that hold one block while an LMI is built: measured as 2.2 kB.
_FLOATS_PER_BLOCK = 320
# What separates words in every format.
_SPACES = b" \t\n\v\f,()"


def require_room_to_parse(source: Source, bytes_per_word: float, marks: bytes = b"") -> None:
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
    """Refuse a problem with so many variables, linear rows and LMI blocks of these sizes."""
    sizes = [float(size) for size in blocks]
    floats = (
        _FRAMES * float(variables) * variables
        + sum(_FLOATS_PER_BLOCK + _SLACKS * size * size for size in sizes)
        + (_FLOATS_PER_ROW + float(variables)) * rows
    )
    parts = [f"{variables:.12g} variables"]
    parts += [f"{rows:.12g} linear rows"] if rows else []
    parts += [f"a block of size {max(sizes):.12g}"] if sizes else []
    source.reserve("solving", line, _FLOAT * floats, "a problem with " + " and ".join(parts))
