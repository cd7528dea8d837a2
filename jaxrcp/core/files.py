"""Writing files so that a crash never leaves half of one."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def require_writable(path: Path) -> None:
    """Raise `ValueError` unless `atomic_write(path)` can begin."""
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"{path}: this exists already, and is not a file")
        # Permission bits do not show a read-only disk; only trying does.
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"{path}: cannot write in {path.parent}: {error.strerror}") from None


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` once it is complete and on disk."""
    target = Path(path).resolve()
    # Only the start of the name, since the whole may be as long as the file system allows.
    partial = target.with_name(f".{target.name[:32]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
