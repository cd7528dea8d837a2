"""gzip, bzip2 and xz, unpacked piece by piece and to the last stream.

Python's `bz2.open` and `lzma.open` stop silently at a later stream that is damaged or padded.
"""

import bz2
import functools
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator

from jaxrcp.core.limits import memory_limit

# Bytes that are unpacked between two checks of the memory limit.
PIECE = 1 << 20
# Compressed bytes fed at a time. What follows a stream's end is copied, so this is small.
_FEED = 1 << 14
# xz allows zeros between streams, and tapes and some transfers add them at the end.
_PADDING = re.compile(rb"\0*+")


def _gzip_pieces(data: bytes) -> Iterator[bytes]:
    with gzip.open(io.BytesIO(data)) as file:
        yield from iter(functools.partial(file.read, PIECE), b"")


def _stream_pieces(
    new_stream: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], data: bytes
) -> Iterator[bytes]:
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
COMPRESSIONS: list[tuple[str, bytes, Callable[[bytes], Iterator[bytes]]]] = [
    ("gzip", rb"\x1f\x8b", _gzip_pieces),
    ("bzip2", rb"BZh\d(?:1AY&SY|\x17rE8P)", functools.partial(_stream_pieces, bz2.BZ2Decompressor)),
    ("xz", rb"\xfd7zXZ", functools.partial(_stream_pieces, _xz_stream)),
]
