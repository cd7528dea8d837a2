"""The one place where a file's bytes become text."""

import codecs
import contextlib
import dataclasses
import functools
import lzma
import os
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence

from jaxrcp.core import require_memory
from jaxrcp.formats.compression import COMPRESSIONS, PIECE
from jaxrcp.formats.unsupported import BINARY, by_signature

# Peak memory for each byte of a file, in any format: its copies as bytes and as text.
BYTES_PER_BYTE = 16
# The most layers of each compression: a download may add one, and a file may unpack to itself.
_MOST_LAYERS = 3
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XML_DECLARATION = re.compile(rb"<\?xml[^>]{0,100}?encoding=[\"']([\w.-]+)[\"']")
# What word processors and web pages put in place of a space, a minus sign or nothing.
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}
_END_OF_DOS_FILE = b"\x1a"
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


def unpack(path: str | os.PathLike[str]) -> Source:
    """A file's bytes, decompressed."""
    name = os.fspath(path)
    with open(name, "rb") as file:
        data = _joined_within_limit(iter(functools.partial(file.read, PIECE), b""), name)
    for kind, magic, pieces in COMPRESSIONS * _MOST_LAYERS:
        if re.match(magic, data):
            try:
                data = _joined_within_limit(pieces(data), name)
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                message = f"{name}: the {kind} data is damaged or cut short ({error})"
                raise FormatError(message) from None
    return Source(name, data)


def decode(raw: Source) -> Source:
    """The text in a file's bytes."""
    name, data = raw.name, raw.text
    if unsupported := by_signature(BINARY, data):
        raise UnsupportedFormatError(f"{name}: {unsupported.message}")
    text = _to_utf8(data, name).rstrip(_END_OF_DOS_FILE)
    if b"\r" in text:
        # Windows turns a CRLF that is written in text mode into CR CR LF.
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    source = Source(name, text)
    if (position := text.find(b"\0")) >= 0:
        raise source.error(source.line_at(position), "binary data; expected text, .mat or .npz")
    if not text or text.isspace():
        raise source.error(1, "the file is empty")
    return source


def _joined_within_limit(pieces: Iterable[bytes], name: str) -> bytes:
    # Neither a pipe nor a compressed stream knows its size beforehand.
    data, checked = bytearray(), 0
    for piece in pieces:
        data += piece
        if (size := len(data)) >= checked + PIECE:
            require_memory(BYTES_PER_BYTE * size, f"{name}: parsing its first {size:,} bytes")
            checked = size
    return bytes(data)


def _to_utf8(data: bytes, name: str) -> bytes:
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
            raise FormatError(f"{name}, line {line}: damaged {encoding} text") from None
    elif data.isascii():
        return data
    else:
        text = _decode_narrow(data.removeprefix(codecs.BOM_UTF8))
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return text.encode(errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Every format begins with ASCII, so UTF-16 without a mark has a zero in every other byte.
    zeros = bytes(byte == 0 for byte in data[:4])
    return {b"\0\1\0\1": "utf-16-le", b"\1\0\1\0": "utf-16-be"}.get(zeros)


def _decode_narrow(data: bytes) -> str:
    declared = _XML_DECLARATION.match(data)
    for encoding in ["utf-8", *([declared[1].decode()] if declared else []), "cp1252"]:
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError):
            continue
    # Numbers and keywords are ASCII in every code page, and Latin-1 keeps names distinct.
    return data.decode("latin-1")
