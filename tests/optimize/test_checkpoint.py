import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxrcp import Ball, Status, minimize

C, DISC = [3, 4], Ball([0, 0], 1)
FIXTURE = Path(__file__).parent / "data" / "checkpoint-v1.npz"

# Dies without warning, just after its first save.
KILLED = """
import os, sys
from jaxrcp import Ball, minimize
from jaxrcp.optimize.checkpoint import Checkpoint
save = Checkpoint.save
Checkpoint.save = lambda *args: (save(*args), os._exit(9))
minimize([3, 4], Ball([0, 0], 1), checkpoint=sys.argv[1])
"""


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(FIXTURE, tmp_path / "run.ckpt"))


def assert_same(first, second):
    assert first.x.tolist() == second.x.tolist()
    assert first.history.value.tolist() == second.history.value.tolist()
    assert first.history.oracle_calls.tolist() == second.history.oracle_calls.tolist()
    for name in ("status", "lower_bound", "iterations", "oracle_calls"):
        assert getattr(first, name) == getattr(second, name)


def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    path = tmp_path / "run.ckpt"
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9
    assert np.load(path)["history"].shape == (2, 1)
    assert minimize(C, DISC, checkpoint=path, max_iterations=3).iterations == 3
    assert_same(minimize(C, DISC, checkpoint=path), minimize(C, DISC))
    assert_same(minimize(C, DISC, checkpoint=path, time_limit=0), minimize(C, DISC))


@pytest.mark.parametrize("method", ["rcp", "annealing"])
def test_chains_that_live_on_resume_to_the_same_result(method, tmp_path):
    options = {"method": method, "checkpoint": tmp_path / "run.ckpt"}
    assert minimize(C, DISC, **options, max_iterations=2).iterations == 2
    assert_same(minimize(C, DISC, **options), minimize(C, DISC, method=method))


def test_a_resumed_run_continues_its_clock_and_its_count(tmp_path):
    path, seen = tmp_path / "run.ckpt", []
    first = minimize(C, DISC, checkpoint=path, callback=lambda now: now.iterations == 2)
    stored = dict(np.load(path))
    assert stored["seconds"].tolist() == first.history.seconds.tolist()
    with path.open("wb") as file:
        np.savez(file, **stored | {"seconds": [1e6, 2e6]})
    second = minimize(C, DISC, checkpoint=path, callback=lambda now: seen.append(now.iterations))
    assert_same(second, minimize(C, DISC))
    assert seen == list(range(3, second.iterations + 1))
    assert second.history.seconds[:2].tolist() == [1e6, 2e6]
    assert 2e6 < second.history.seconds[2] < second.history.seconds[-1] < 2e6 + second.seconds


def test_a_run_is_saved_before_its_callbacks_exception_is_raised(tmp_path):
    path = tmp_path / "run.ckpt"
    with pytest.raises(ZeroDivisionError):
        minimize(C, DISC, checkpoint=path, callback=lambda now: 0 / (3 - now.iterations))
    assert np.load(path)["history"].shape == (2, 3)
    assert_same(minimize(C, DISC, checkpoint=path), minimize(C, DISC))


def test_a_version_2_file_in_a_later_stage_keeps_its_totals_of_calls(monkeypatch, tmp_path):
    monkeypatch.setattr("jaxrcp.optimize.stage._MOST_CUTS", 2)
    path, whole = tmp_path / "run.ckpt", minimize(C, DISC)
    minimize(C, DISC, checkpoint=path, max_iterations=4)
    assert_same(minimize(C, DISC, checkpoint=shutil.copy(path, tmp_path / "copy")), whole)
    added = {"seconds", "oracle_calls", "run.13.3", "previous.13.3"}
    stored = {name: entry for name, entry in np.load(path).items() if name not in added}
    with path.open("wb") as file:
        np.savez(file, **stored | {"version": 2})
    expected = whole.history.oracle_calls.copy()
    expected[[0, 2]] = np.nan
    for _ in range(2):  # the second time, from the present version
        history = minimize(C, DISC, checkpoint=path).history
        np.testing.assert_array_equal(history.oracle_calls, expected)
        assert np.isnan(history.seconds[:4]).all() and np.isfinite(history.seconds[4:]).all()


def test_a_version_1_file_resumes(path):
    stored = np.load(FIXTURE)["history"]
    result = minimize(C, DISC, checkpoint=path)
    assert result.status is Status.OPTIMAL
    assert result.lower_bound <= -5 <= result.value
    assert result.history.value[:2].tolist() == stored[0].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [3, 5]}, "different problem"),
        ({"body": Ball([0, 0], 1 + 1e-12)}, "different problem"),
        ({"key": 1}, "different method, key"),
        ({"method": "rcp"}, "different method, key"),
    ],
)
def test_another_runs_file_is_refused_by_name(path, change, message):
    with pytest.raises(ValueError, match=f"run.ckpt .*{message}"):
        minimize(**{"c": C, "body": DISC, **change}, checkpoint=path)
    assert path.read_bytes() == FIXTURE.read_bytes()


def test_a_damaged_file_is_refused_by_name(path):
    whole = path.read_bytes()
    middle = whole.index(b"run.history.value") + 1000
    for damaged in (b"", b"text", whole[:-50], whole[:middle] + b"x" + whole[middle + 1 :]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"run\.ckpt is damaged"):
            minimize(C, DISC, checkpoint=path)


def test_a_later_version_is_refused(path):
    with path.open("wb") as file:
        np.savez(file, **{**np.load(FIXTURE), "version": 4})
    with pytest.raises(ValueError, match="format version 4"):
        minimize(C, DISC, checkpoint=path)


def test_a_file_that_cannot_be_saved_costs_a_warning_and_not_the_result(tmp_path, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.warns(UserWarning, match="could not be saved .No space left") as warned:
        result = minimize(C, DISC, checkpoint=tmp_path / "run.ckpt")
    assert len(warned) == 1 and list(tmp_path.iterdir()) == []
    assert_same(result, minimize(C, DISC))
