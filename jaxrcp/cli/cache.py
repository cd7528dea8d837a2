"""JAX's persistent compilation cache, which spares later runs most of their start-up."""

import contextlib
import os
import re
import sys
from pathlib import Path

import jax

# The cache's size, enough for hundreds of problem shapes. JAX's own limit needs a further package.
_MOST_BYTES = 500e6
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)")


def configure(enabled: bool) -> None:
    """Turn the cache on or off. What the user has set in JAX's own variables stands."""
    if not enabled:
        jax.config.update("jax_enable_compilation_cache", False)
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        # JAX leaves out programs that compile within a second, but a run has many of them.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        # With no home, or one that cannot be written, the run simply compiles.
        with contextlib.suppress(OSError, RuntimeError):
            folder = _folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will run
            _prune(folder)
            jax.config.update("jax_compilation_cache_dir", str(folder))


def absorbs(warning: str) -> bool:
    """Whether a warning tells of a fault in our own cache, which is then dealt with here.

    A run that is killed as it writes leaves half an entry, and JAX would never replace it.
    """
    if (fault := _FAULT.match(warning)) is None:
        return False
    with contextlib.suppress(OSError, RuntimeError):
        if jax.config.values["jax_compilation_cache_dir"] != str(_folder()):
            return False
        if fault[1] == "reading":
            for entry in _folder().glob(f"{fault[2]}-*-cache"):
                entry.unlink()
    return True


def _folder() -> Path:
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(base):
        return Path(base, "jaxrcp")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxrcp"


def _prune(folder: Path) -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
    total = 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_atime):
        if (total := total + status.st_size) > _MOST_BYTES:
            entry.unlink(missing_ok=True)
