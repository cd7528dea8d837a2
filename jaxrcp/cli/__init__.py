"""The `jaxrcp` command. Results go to stdout; progress, warnings and errors to stderr."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator, Sequence

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's own; return its exit code."""
    # This file imports nothing slow, so that Ctrl-C is dealt with from the start.
    with _quitting_on_ctrl_c() if argv is None else contextlib.nullcontext():
        from jaxrcp.cli.command import run_command

    return run_command(argv)


@contextlib.contextmanager
def _quitting_on_ctrl_c() -> Iterator[None]:
    """End the process at once on Ctrl-C, while there is nothing to save.

    Catching `KeyboardInterrupt` is not enough: a compiled module that is being imported may swallow
    it, or turn it into an `ImportError`.
    """

    def quit_now(*_: object) -> None:
        with contextlib.suppress(OSError):
            os.write(2, b"jaxrcp: interrupted\n")
        os._exit(128 + signal.SIGINT)

    # A job in the background is started with the signal ignored, and that must stand.
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_default or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, quit_now)
    try:
        yield
    except KeyboardInterrupt:
        quit_now()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
