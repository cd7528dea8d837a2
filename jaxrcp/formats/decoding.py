"""The one place where a file's bytes become text: decompression, encodings and line ends."""

import bz2
import codecs
import functools
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator

from jaxrcp.core.limits import memory_limit, require_memory
from jaxrcp.formats.source import BYTES_PER_BYTE, FormatError, Source, UnsupportedFormatError
from jaxrcp.formats.unsupported import BINARY, by_signature

# Bytes that are unpacked between two checks of the memory limit.
PIECE = 1 << 20
# Compressed bytes fed at a time. What follows a stream's end is copied, so this is small.
_FEED = 1 << 14
# xz allows zeros between streams, and tapes and some transfers add them at the end.
_PADDING = re.compile(rb"\0*+")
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


def _gzip_pieces(data: bytes) -> Iterator[bytes]:
    with gzip.open(io.BytesIO(data)) as file:
        yield from iter(functools.partial(file.read, PIECE), b"")


def _stream_pieces(
    new_stream: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], data: bytes
) -> Iterator[bytes]:
    """All streams: `bz2.open` and `lzma.open` stop silently at a damaged or padded later one."""
    position = count = 0
    while position < len(data):
        stream, count = new_stream(), count + 1
        while not stream.eof:
            fed = data[position : position + _FEED] if stream.needs_input else b""
            if stream.needs_input and not fed:
                raise EOFError(f"stream {count} ends early")
            position += len(fed)
            try:
                yield stream.decompress(fed, PIECE)
            except (OSError, lzma.LZMAError) as error:
                raise OSError(f"stream {count}: {error}") from None
        padding = _PADDING.match(data, position - len(stream.unused_data))
        assert padding  # The pattern matches the empty string.
        position = padding.end()


def _xz_stream() -> lzma.LZMADecompressor:
    # A stream declares the size of its dictionary, which may be gigabytes. It is under 2**32.
    return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=int(min(memory_limit(), 2**33)))


# Each format's name, a pattern for its first bytes, and the function that unpacks it.
_COMPRESSIONS: list[tuple[str, bytes, Callable[[bytes], Iterator[bytes]]]] = [
    ("gzip", rb"\x1f\x8b", _gzip_pieces),
    ("bzip2", rb"BZh\d(?:1AY&SY|\x17rE8P)", functools.partial(_stream_pieces, bz2.BZ2Decompressor)),
    ("xz", rb"\xfd7zXZ", functools.partial(_stream_pieces, _xz_stream)),
]


def unpack(name: str) -> Source:
    """A file's bytes, decompressed."""
    with open(name, "rb") as file:
        data = _joined_within_limit(iter(functools.partial(file.read, PIECE), b""), name)
    for kind, magic, pieces in _COMPRESSIONS * _MOST_LAYERS:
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
