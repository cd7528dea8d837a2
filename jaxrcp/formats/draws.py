"""Draws to `.npz`, `.npy` and `.csv` files."""

import csv
import io
import os
import pathlib
import re
from collections.abc import Sequence
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from jaxrcp.core.files import atomic_write, require_writable

# Stored in each .npz file. Raise it when an array changes its meaning or shape.
FORMAT_VERSION = 1
_SUFFIXES = (".npz", ".npy", ".csv")
# A spreadsheet may start a new cell after any of these, even within quotes.
_CELL_BREAKS = r";\t\n\v\f\r\x1c-\x1e\x85\u2028\u2029"
# What it may drop from the start of a cell: quotes, spaces of any kind and invisible characters.
_DROPPED = r'"\s\x00-\x1f\x7f-\x9f\xad\u180e\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufeff'
# What begins a formula. East Asian versions take the full-width forms too.
_FORMULA_SIGNS = r"=+\-@\uff1d\uff0b\uff0d\uff20"
_FORMULA_START = re.compile(
    rf"(?<![^{_CELL_BREAKS}])(?=(?:(?![{_CELL_BREAKS}])[{_DROPPED}])*+[{_FORMULA_SIGNS}])"
)
# Numbers turned into text at a time, which keeps the memory for a CSV file small.
_CHUNK = 1 << 16


def check_draws_path(path: str | os.PathLike[str]) -> None:
    """Raise `ValueError` unless `write_draws` could write `path`. Call it before a long run."""
    path = pathlib.Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{path}: the name must end in one of {', '.join(_SUFFIXES)}")
    require_writable(path)


def write_draws(
    path: str | os.PathLike[str],
    x: ArrayLike,
    names: Sequence[str] | None = None,
    *,
    ess: ArrayLike | None = None,
    rhat: ArrayLike | None = None,
) -> None:
    """Write draws of shape (chains, draws, n), atomically, in the format of the extension.

    - `.npz` holds `format_version`, `x`, `names`, and `ess` and `rhat` if they are given.
      It loads without pickle.
    - `.npy` holds `x` alone.
    - `.csv` has a header of names, then one draw a line, chain after chain, with the digits to
      restore each number exactly. A name that would be a formula gets a leading apostrophe.

    The names default to `x0`, `x1` and so on.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "draws.csv")
        ...     write_draws(path, [[[0.1, 2.0]]], ["glucose", "=A1"])
        ...     print(path.read_text(), end="")
        glucose,'=A1
        0.1,2.0
    """
    check_draws_path(path)
    x = np.asarray(x)
    if x.ndim != 3 or not x.shape[2] or x.dtype.kind not in "fiu":
        raise ValueError(f"x must be real and (chains, draws, n), not {x.dtype} of shape {x.shape}")
    n = x.shape[2]
    names = [f"x{i}" for i in range(n)] if names is None else [str(name) for name in names]
    if len(names) != n:
        raise ValueError(f"names has {len(names)} entries, but x has {n} variables")
    given = {"ess": ess, "rhat": rhat}
    diagnostics = {key: np.asarray(each, float) for key, each in given.items() if each is not None}
    suffix = pathlib.Path(path).suffix.lower()
    with atomic_write(path) as file:
        if suffix == ".npz":
            arrays = {"x": x, "names": np.array(names), **diagnostics}
            np.savez(file, format_version=FORMAT_VERSION, **arrays)  # type: ignore[arg-type]
        elif suffix == ".npy":
            np.save(file, x)
        else:
            _write_csv(file, x, names)


def _write_csv(file: IO[bytes], x: np.ndarray, names: list[str]) -> None:
    header = io.StringIO()
    # The csv module's own line end, CRLF, makes it quote names that hold either character.
    csv.writer(header).writerow(_FORMULA_START.sub("'", name) for name in names)
    file.write(header.getvalue().removesuffix("\r\n").encode(errors="backslashreplace") + b"\n")
    rows = max(1, _CHUNK // len(names))
    for chain in x:
        for start in range(0, len(chain), rows):
            lines = (",".join(map(repr, draw)) for draw in chain[start : start + rows].tolist())
            file.write(("\n".join(lines) + "\n").encode())
