"""Ctrl-C while the command starts, and what merely importing the library does."""

import os
import pathlib
import subprocess
import sys

import pytest

import jaxrcp

# Presses Ctrl-C as a module is about to be imported, and swallows the exception as some do.
PRESS = """
import runpy, signal, sys
class Press:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                pass
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Press())
sys.argv[1:] = ["--version"]
"""
LIBRARY = """
import signal, sys
before = signal.getsignal(signal.SIGINT), sys.excepthook
import jaxrcp, jaxrcp.cli
assert jaxrcp.formats.write_draws and jaxrcp.problems and not hasattr(jaxrcp, "nothing")
assert "minimize" in dir(jaxrcp) and callable(jaxrcp.sample)
assert (signal.getsignal(signal.SIGINT), sys.excepthook) == before
"""


def python(program):
    environment = os.environ | {"PYTHONPATH": str(pathlib.Path(jaxrcp.__file__).parents[1])}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("module", ["numpy", "jax"])
@pytest.mark.parametrize(
    "start", ["from jaxrcp.cli import main; main()", "runpy.run_module('jaxrcp', {}, '__main__')"]
)
def test_ctrl_c_during_an_import_gives_no_traceback(start, module):
    run = python(PRESS.format(module=module) + start)
    assert (run.returncode, run.stdout, run.stderr) == (130, "", "jaxrcp: interrupted\n")


def test_importing_the_library_leaves_ctrl_c_alone():
    run = python(LIBRARY)
    assert run.returncode == 0, run.stderr
