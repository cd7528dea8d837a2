import os
import subprocess
import sys

import jax
import pytest

from jaxrcp.cli import cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the folder is set through XDG")


@pytest.fixture
def ours(tmp_path):
    jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_compilation_cache_dir", None)
    return tmp_path / "cache/jaxrcp"


def test_programs_are_stored_in_the_users_cache(ours):
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    code = "import jax, jaxrcp.cli.cache as cache; cache.configure(True); jax.jit(abs)(-1.0)"
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert list(ours.glob("jit_abs-*-cache")) and ours.stat().st_mode & 0o077 == 0


def test_jaxs_own_folder_stands(ours):
    jax.config.update("jax_compilation_cache_dir", "elsewhere")
    cache.configure(True)
    assert jax.config.values["jax_compilation_cache_dir"] == "elsewhere" and not ours.exists()
    assert not cache.absorbs("Error writing persistent compilation cache entry for 'jit_f': full")


def test_it_can_be_switched_off(ours):
    cache.configure(False)
    assert not jax.config.values["jax_enable_compilation_cache"] and not ours.exists()


def test_a_folder_that_cannot_be_made_is_harmless(ours):
    ours.parent.write_text("a file is in the way")
    cache.configure(True)
    assert jax.config.values["jax_compilation_cache_dir"] is None


def test_old_and_damaged_entries_are_removed(ours, monkeypatch):
    ours.mkdir(parents=True)
    for age, name in enumerate(("jit_f-1-cache", "jit_g-2-cache", "jit_h-3-cache", "notes")):
        (ours / name).write_bytes(bytes(100))
        os.utime(ours / name, (1000 - age, 1000 - age))
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    cache.configure(True)
    assert cache.absorbs("Error reading persistent compilation cache entry for 'jit_g': short")
    assert sorted(entry.name for entry in ours.iterdir()) == ["jit_f-1-cache", "notes"]
