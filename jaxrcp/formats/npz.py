"""NumPy's `.npz` archives."""

import io
import zipfile

import numpy as np

from jaxrcp.formats.linprog import linear_problem
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.source import BYTES_PER_BYTE, Source, damage_reported, quote


def read_npz(source: Source) -> Problem:
    with damage_reported(source, "NumPy"):
        arrays = _load(source)
    return linear_problem(source, arrays)


def _load(source: Source) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(source.text)) as archive:
        members = archive.infolist()
    size = BYTES_PER_BYTE * sum(member.file_size for member in members)
    source.reserve("parsing", None, size, "unpacking it")
    # An archive is read from its end, so one that was appended would hide the first.
    if min(member.header_offset for member in members):
        raise source.error(None, "it holds several archives; save all arrays with one numpy.savez")
    arrays = {}
    with np.load(io.BytesIO(source.text), allow_pickle=False) as file:
        for name in file.files:
            if name in arrays:
                raise source.error(None, f"two arrays have the name {quote(name)}")
            try:
                arrays[name] = file[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                raise source.error(
                    None,
                    f"{quote(name)} holds Python objects, which are never loaded; "
                    "save a dense array, with inf in place of None",
                ) from None
    return arrays
