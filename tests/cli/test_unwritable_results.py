"""A finished run is kept, whatever has happened to its folder meanwhile."""

import errno
import os
import pathlib
import tempfile

import numpy as np
import pytest

from jaxrcp.cli import pictures, sample

SAMPLE = "sample bakery.lp --json -o "


@pytest.fixture(autouse=True)
def places(folder, tmp_path, monkeypatch):
    for path in (tmp_path / "home", tmp_path / "temporary", folder / "out"):
        path.mkdir()
    monkeypatch.setattr(pathlib.Path, "home", lambda: tmp_path / "home")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


def remove_after(monkeypatch, module, name, folder):
    original = getattr(module, name)

    def call_and_remove(*args, **options):
        result = original(*args, **options)
        folder.rmdir()
        return result

    monkeypatch.setattr(module, name, call_and_remove)


def fill_disk(monkeypatch, has_room):
    """Only files for which `has_room` is true can be completed."""
    replace = pathlib.Path.replace

    def replace_or_fail(partial, target):
        if not has_room(target):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(partial, target)

    monkeypatch.setattr(pathlib.Path, "replace", replace_or_fail)


def test_draws_whose_folder_is_gone_are_saved_elsewhere(jaxrcp, folder, monkeypatch):
    assert jaxrcp(SAMPLE + "expected.npy").code == 0
    remove_after(monkeypatch, sample, "sample", folder / "out")
    run = jaxrcp(SAMPLE + "out/draws.npy")
    assert run.code == 9 and run.err.count("\n") == 1 and run.report["output"] in run.err
    assert np.array_equal(np.load(run.report["output"]), np.load("expected.npy"))


@pytest.mark.parametrize(("place", "suffix"), [("home", ".csv"), ("temporary", ".npz")])
def test_draws_go_where_there_is_room(jaxrcp, tmp_path, monkeypatch, place, suffix):
    fill_disk(monkeypatch, lambda path: place in path.parts and path.suffix == suffix)
    run = jaxrcp(SAMPLE + "draws.csv")
    path = pathlib.Path(run.report["output"])
    assert run.code == 9 and "No space left" in run.err
    assert path.name == "draws" + suffix and path.stat().st_size > 0
    assert list(tmp_path.rglob("jaxrcp-draws-*")) == [path.parent]


def test_with_no_room_anywhere_the_error_says_so(jaxrcp, monkeypatch):
    fill_disk(monkeypatch, lambda path: False)
    run = jaxrcp(SAMPLE + "draws.csv")
    assert run.code == 2 and "nor in the working, home or temporary folder" in run.err


def test_the_longest_name_can_be_written(jaxrcp):
    assert jaxrcp(SAMPLE + "d" * 250 + ".npy").code == 0


@pytest.mark.parametrize("command", ["solve bakery.lp --json", SAMPLE + "draws.npy"])
def test_a_picture_that_cannot_be_saved_costs_only_a_warning(jaxrcp, folder, monkeypatch, command):
    remove_after(monkeypatch, pictures, "check", folder / "out")
    run = jaxrcp(command + " --plot out/picture.png")
    assert run.code == 0 and run.report and "picture.png was not written" in run.err
