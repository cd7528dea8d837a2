"""Running one command line, and turning its errors into exit codes."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jaxrcp.cli import cache
from jaxrcp.cli.arguments import parser
from jaxrcp.cli.exits import Exit
from jaxrcp.cli.output import complain
from jaxrcp.optimize.verdict import status_of
from jaxrcp.presolve.presolved import Degenerate


def run_command(argv: Sequence[str] | None) -> int:
    """Run the command with these arguments, by default the process's own; return its exit code."""
    if argv is None:
        # Only when the process is ours. Garbage collection over JAX's modules, during the run and
        # again at exit, would take a good part of a small run's time.
        gc.freeze()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the result of a long run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parser().parse_args(argv)
        cache.configure(enabled=not options.no_cache)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(options.run(options))
    except KeyboardInterrupt:
        complain("interrupted")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # Python flushes both streams as it exits, and would meet the closed pipe again.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return Exit.CLOSED_PIPE
    except (ValueError, ImportError, OSError, MemoryError) as error:
        complain(f"error: {_cause(error)}")
        return Exit[status_of(error).name] if isinstance(error, Degenerate) else Exit.BAD_INPUT


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not cache.absorbs(str(message)):
        complain(f"warning: {message}")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__
