"""The variables in a MATLAB file. SciPy parses them, once their declared sizes are checked."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from jaxrcp.core import is_sparse
from jaxrcp.formats.decoding import PIECE
from jaxrcp.formats.source import BYTES_PER_BYTE, Source, damage_reported

# The bytes before the first variable.
_HEADER = 128
# Bytes in the tag that gives an element's type and length. Elements are padded to a multiple.
_TAG = 8
# The type of an element that is an array, and consists of further elements.
_ARRAY = 14
# The type of an element that is a compressed array.
_COMPRESSED = 15
# The classes of array that are structures or objects. They list their fields' names.
_WITH_FIELDS = (2, 3)
# The class of a sparse array, whose shape takes no memory.
_SPARSE = 5
# The class of a MATLAB object such as a string, which declares no shape.
_OPAQUE = 17
# The most entries beyond the count of bytes. Only blank text and empty structures take none.
_MOST_UNSTORED_ENTRIES = 100_000
# Peak bytes for each array, even an empty one in a cell: NumPy's object and its base.
_BYTES_PER_ARRAY = 400
# The deepest nesting of arrays, into which SciPy recurses. Real files are a few deep.
_DEEPEST = 200


def load_variables(source: Source) -> dict[str, Any]:
    """The variables by name, with structures as dicts."""
    import scipy.io

    with damage_reported(source, "MATLAB"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _check_sizes(source)
        loaded = scipy.io.loadmat(io.BytesIO(source.text))
        variables = _unpacked({k: v for k, v in loaded.items() if not k.startswith("__")})
    # Such as a name that is used twice, or a variable that cannot be read.
    for warning in (each for each in caught if "variable" in str(each.message)):
        source.warn(None, f"SciPy reports: {str(warning.message).splitlines()[0]:.200}")
    return variables


def _check_sizes(source: Source) -> None:
    """Unpack each variable piecemeal, so that damage or excess shows before SciPy allocates."""
    data, position = memoryview(source.text), _HEADER
    order = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    size = arrays = claimed = 0

    def reserve() -> None:
        estimate = BYTES_PER_BYTE * size + _BYTES_PER_ARRAY * arrays
        source.reserve("parsing", None, estimate, "unpacking it")

    while position < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, position)
        element = data[position : (position := position + _TAG + length)]
        if position > len(data):
            raise EOFError("a variable ends early")
        if kind == _COMPRESSED:
            stream, unpacked = zlib.decompressobj(), bytearray()
            for start in range(_TAG, len(element), PIECE):
                rest: bytes | memoryview = element[start : start + PIECE]
                while piece := stream.decompress(rest, PIECE):
                    unpacked += piece
                    size, rest = size + len(piece), stream.unconsumed_tail
                    reserve()
            element = memoryview(unpacked)
        else:
            size += len(element)
        for count in _declared_entries(element, order):
            arrays, claimed = arrays + 1, claimed + count
        # An entry of a cell or structure counts twice, also as an array, but its tag has 8 bytes.
        if claimed > size + _MOST_UNSTORED_ENTRIES:
            raise ValueError(f"its arrays claim {claimed:,} entries in {size:,} bytes")
    reserve()


def _declared_entries(data: memoryview, order: str) -> Iterator[int]:
    """How many entries SciPy will allocate for each array in a variable, however deep."""
    position = 0
    ends: list[int] = []  # Of the arrays that hold this position.

    def take() -> memoryview:
        """The content of the next element. A short one shares the tag's eight bytes."""
        nonlocal position
        word, length = struct.unpack_from(f"{order}II", data, position)
        start, length = (position + 4, word >> 16) if word >> 16 else (position + _TAG, length)
        position = start + length + -(start + length) % _TAG
        return data[start : start + length]

    while position + _TAG <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, position)
        if kind != _ARRAY:
            take()
            continue
        ends = [end for end in ends if end > position] + [position + _TAG + length]
        if len(ends) > _DEEPEST:
            raise ValueError("its arrays are nested too deeply")
        position += _TAG
        matlab_class = struct.unpack_from(f"{order}I", take())[0] & 0xFF if length else None
        if matlab_class in (None, _SPARSE, _OPAQUE):
            yield 0
            continue
        # NumPy allows 64 dimensions.
        count = abs(math.prod(np.frombuffer(take(), f"{order}i4")[:64].tolist()))
        if matlab_class in _WITH_FIELDS:
            for _ in range(matlab_class - 1):  # The array's name, and an object's class.
                take()
            width = struct.unpack_from(f"{order}I", take())[0]
            count *= max(1, len(take()) // max(width, 1))
        yield count


def _unpacked(value: Any) -> Any:
    """Structures as dicts, and sparse matrices checked and in the machine's byte order."""
    if isinstance(value, dict):
        return {name: _unpacked(field) for name, field in value.items()}
    if is_sparse(value):
        matrix = value.copy() if value.format == "coo" else value
        matrix.data = matrix.data.astype(np.result_type(matrix.data.dtype, float))
        matrix = scipy.sparse.csc_array(matrix)
        matrix.check_format(full_check=True)
        return matrix
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: _unpacked(value[name].item()) for name in value.dtype.names}
    return value
