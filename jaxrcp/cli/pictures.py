"""What `--plot` draws."""

import warnings
from pathlib import Path
from typing import Any

from jaxrcp.core.extras import optional_import
from jaxrcp.core.files import atomic_write, require_writable
from jaxrcp.interop import plot
from jaxrcp.solvers.loop import Result

_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150


def check(path: Path | None) -> None:
    """Raise now, and not after a long run, if a picture cannot be saved to `path`."""
    if path is None:
        return
    if path.suffix.lower() not in _SUFFIXES or path.is_dir():
        raise ValueError(f"{path}: --plot needs a file that ends in {', '.join(_SUFFIXES)}")
    require_writable(path)
    optional_import("matplotlib", "plot").use("agg")


def save_convergence(path: Path, result: Result) -> None:
    try:
        ax = plot.convergence(result)
    except ValueError as reason:
        warnings.warn(f"{path} was not written: {reason}", stacklevel=1)
    else:
        save(path, ax.figure)


def save(path: Path, figure: Any) -> None:
    try:
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    except (OSError, ValueError) as error:
        # The result is out already, and the exit code stays the one that describes it.
        reason = getattr(error, "strerror", None) or error
        warnings.warn(f"{path} was not written: {reason}", stacklevel=1)
    optional_import("matplotlib.pyplot", "plot").close(figure)
