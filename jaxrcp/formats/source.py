"""A file as the readers see it: its text, messages that name its lines, and its memory guards."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Sequence

from jaxrcp.core import require_memory

# Peak memory for each byte of a file, in any format: its copies as bytes and as text.
BYTES_PER_BYTE = 16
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
# Characters of a bad token that a message quotes.
_QUOTE_LENGTH = 40
# The most names that a message lists.
_MOST_LISTED = 8


class FormatError(ValueError):
    """A fault in a file, whose message already says where it is."""


class UnsupportedFormatError(FormatError):
    """A file in a format that is recognised, but not read."""


@dataclasses.dataclass(frozen=True)
class Source:
    """A file's name, and its text as UTF-8 with `\\n` line ends; or the bytes of a binary file."""

    name: str
    text: bytes
    # The bytes that each stage of the reading is expected to need.
    estimates: dict[str, float] = dataclasses.field(default_factory=dict)

    def line_at(self, position: int) -> int:
        """The line, counted from 1, that holds the byte at `position`."""
        return self.text.count(b"\n", 0, position) + 1

    @property
    def last_line(self) -> int:
        """The last line that is not blank."""
        return self.line_at(len(self.text.rstrip()))

    def error(self, line: int | None, message: str) -> FormatError:
        """The error to raise for a fault at `line`, or in the file as a whole."""
        return FormatError(self._locate(line, message))

    def warn(self, line: int | None, message: str) -> None:
        """Report something doubtful that does not stop the reading."""
        warnings.warn(self._locate(line, message), stacklevel=2)

    def reserve(self, stage: str, line: int | None, size: float, what: str) -> None:
        """Refuse `what`, declared at `line`, unless `size` bytes fit beside the other stages'.

        A later estimate for the same stage replaces the earlier one.
        """
        self.estimates[stage] = size
        try:
            require_memory(sum(self.estimates.values()), what)
        except ValueError as error:
            raise self.error(line, str(error)) from None

    def require_room_to_parse(self, bytes_per_word: float, marks: bytes) -> None:
        """Refuse a text that has too many words. Each character of `marks` counts as a word.

        A word costs about the same whatever its length, so short ones cost most for a file's size.
        `tests/formats/test_memory.py` measures each reader against its figure.
        """
        classes = bytes(
            ord("m" if byte in marks else " " if byte in _SPACES else "w") for byte in range(256)
        )
        text = self.text.translate(classes)
        words = 1 + text.count(b" w") + text.count(b"mw") + text.count(b"m")
        size = BYTES_PER_BYTE * len(text) + bytes_per_word * words
        self.reserve("parsing", None, size, f"parsing its {len(text):,} bytes")

    def require_room(
        self, line: int | None, variables: float, rows: float, blocks: Iterable[float] = ()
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
        self.reserve("solving", line, _BYTES_PER_FLOAT * floats, what)

    def _locate(self, line: int | None, message: str) -> str:
        return f"{self.name}: {message}" if line is None else f"{self.name}, line {line}: {message}"


def quote(token: bytes | str) -> str:
    """A piece of a file, made short and printable for a message."""
    start = token[: _QUOTE_LENGTH + 1]
    text = start if isinstance(start, str) else start.decode(errors="replace")
    return repr(text[:_QUOTE_LENGTH] + "..." * (len(token) > _QUOTE_LENGTH))


def listed(names: Sequence[str]) -> str:
    """Names from a file, for a message."""
    rest = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(quote, names[:_MOST_LISTED])) + rest


@contextlib.contextmanager
def damage_reported(source: Source, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a bad binary file into one line that names the file."""
    try:
        yield
    except FormatError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise source.error(None, f"cannot read this {kind} file: {reason}") from None
