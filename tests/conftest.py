"""Settings for the whole suite. Compilation is most of its time, so they aim at that."""

import atexit
import gc
import os
import shutil
import signal
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

# Through the environment, so that workers, notebooks and subprocesses share them.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxrcp-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if version("jaxlib").startswith("0.10."):
    _FLAGS = [
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_disable_hlo_passes=tree_reduction_rewriter",
        "--xla_backend_optimization_level=1",
        "--xla_llvm_disable_expensive_passes=true",
    ]
    # The caller's flags, such as a cap on the instruction set, come last and so take precedence.
    _GIVEN = [flag for flag in os.environ.get("XLA_FLAGS", "").split() if flag not in _FLAGS]
    os.environ["XLA_FLAGS"] = " ".join(_FLAGS + _GIVEN)
# A job that a shell starts in the background ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure():
    from tests import shapes

    shapes.install()


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Each compiled program holds memory maps, and a process crashes at Linux's 65,530."""
    import jax

    maps = Path("/proc/self/maps")
    if maps.exists() and len(maps.read_bytes().splitlines()) > 30_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
