"""`jaxrcp benchmark`. Notebook 3 runs all of its jobs; here are its checks and its failures."""

import json
import math
import subprocess
from pathlib import Path

import jax
import pytest

from jaxrcp.benchmark import jobs, schedule, worker
from jaxrcp.cli import main
from jaxrcp.cli.exits import Exit

RELEASED = Path(__file__).parent / "data" / "benchmark-1.json"
GROUPS = [
    {"name": "CPU", "platform": "cpu", "places": [0]},
    {"name": "Card", "platform": "gpu", "places": [0]},
    {"name": "2 x Card", "platform": "gpu", "places": [0, 1]},
]


def measured(chains, seconds, low, high):
    return {"chains": chains, **jobs.Measurement(seconds, 1, True, "", [low], [high])._asdict()}


def run_with(monkeypatch, folder, answers):
    """The exit code, the report and the requests, where the workers give these answers."""
    requests = []

    def answer(request, until):
        requests.append(request)
        return answers[request["group"]["name"]] if request else (GROUPS, None)

    monkeypatch.setattr(schedule, "_from_worker", answer)
    code = main(["benchmark", "-o", str(folder), "--jobs", "solve"])
    return code, json.loads((folder / "benchmark.json").read_text()), requests[1:]


def test_devices_are_compared_with_the_cpu(monkeypatch, tmp_path, capsys):
    answers = {
        "CPU": ([measured(2, 8, 1, 2), measured(16, 16, 1, 2)], None),
        "Card": ([measured(64, 2, 1.5, 3)], (schedule.OUT_OF_TIME, "")),
        "2 x Card": ([measured(128, 1, 2.5, 3)], (schedule.CRASHED, "out of memory")),
    }
    code, report, requests = run_with(monkeypatch, tmp_path, answers)
    found = [(row["speed_up"], row["outcome"]) for row in report["rows"]]
    assert found == [(1, "passed"), (0.5, "passed"), (4, "passed"), (8, "wrong"), (None, "crashed")]
    assert code == Exit.CHECK_FAILED
    assert requests[2]["counts"] == [2 * count for count in requests[1]["counts"]]
    assert capsys.readouterr().out == (tmp_path / "benchmark.md").read_text()
    assert (tmp_path / "benchmark.png").read_bytes().startswith(b"\x89PNG")
    released = json.loads(RELEASED.read_text())
    assert report["format_version"] == released["format_version"]
    assert (
        report.keys() >= released.keys() and report["machine"].keys() >= released["machine"].keys()
    )
    assert report["rows"][0].keys() >= released["rows"][0].keys()


def test_a_plugin_that_fails_to_load_is_reported_beside_the_cpus_rows(monkeypatch, tmp_path):
    (tmp_path / "broken.py").write_text(
        "def initialize():\n    raise RuntimeError('Outdated cuDNN found.\\nInstalled: 8')"
    )
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[jax_plugins]\nbroken = broken\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    from_worker = schedule._from_worker
    monkeypatch.setattr(
        schedule,
        "_from_worker",
        lambda job, until: ([measured(2, 8, 1, 2)], None) if job else from_worker(job, until),
    )
    code = main(["benchmark", "-o", str(tmp_path), "--jobs", "solve"])
    failure, on_cpu = json.loads((tmp_path / "benchmark.json").read_text())["rows"]
    assert (code, failure["outcome"], on_cpu["outcome"]) == (Exit.CHECK_FAILED, "crashed", "passed")
    assert "Outdated cuDNN found. Installed: 8" in failure["evidence"]
    assert "broken is installed" in failure["evidence"]


def test_a_crash_gives_its_cause_and_not_only_the_last_line(monkeypatch, capsys):
    log = b"""Traceback (most recent call last):
  File "jobs.py", line 1, in chord
jax.errors.JaxRuntimeError: INTERNAL: ptxas exited with code 255
ptxas fatal: Unsupported .version 8.8
--------------------
For simplicity, JAX has removed its internal frames from the traceback.
"""
    ended = subprocess.CompletedProcess([], 1, b"", log)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: ended)
    _, (outcome, reason) = schedule._from_worker(None, math.inf)
    assert outcome == "crashed" and reason.endswith(
        "code 255 ptxas fatal: Unsupported .version 8.8"
    )
    assert capsys.readouterr().err == log.decode()


def test_a_wrong_eigenvector_is_caught(monkeypatch):
    def rolled(slack, step, pencil_top=jobs.pencil_top):
        values, vectors = pencil_top(slack, step)
        return values, vectors[::-1]

    monkeypatch.setattr(jobs, "pencil_top", rolled)
    assert not jobs.chord(jax.devices(), 8, (2, 4)).is_right


def test_a_worker_is_ended_when_the_time_is_up(tmp_path, capsys):
    assert main(["benchmark", "-o", str(tmp_path), "--time-limit", "3.2", "--json"]) == Exit.LIMIT
    assert {row["outcome"] for row in json.loads(capsys.readouterr().out)["rows"]} == {
        "out of time"
    }


def test_a_series_stops_before_a_run_that_would_not_end_in_time():
    assert [row["chains"] for row in worker.series("chord", GROUPS[0], [8, 16], (2, 4), 0)] == [8]


def test_wrong_chords_and_biased_draws_are_caught(monkeypatch):
    sample, pencil_top = jobs.sample, jobs.pencil_top

    def shunning_the_walls(*args, **options):
        samples = sample(*args, **options)
        samples.x[:] *= 0.98
        return samples

    monkeypatch.setattr(jobs, "sample", shunning_the_walls)
    monkeypatch.setattr(jobs, "pencil_top", lambda slack, step: pencil_top(1.001 * slack, step))
    assert not jobs.chord(jax.devices(), 8, (2, 4)).is_right
    assert not jobs.sampler(jax.devices(), 64, (2, 4)).is_right


@pytest.mark.parametrize("size", [("3", "5"), ("1000", "10")])
def test_a_size_without_an_optimum_is_refused(size, tmp_path, capsys):
    assert main(["benchmark", "-o", str(tmp_path), "--size", *size]) == Exit.BAD_INPUT
    assert "--size needs" in capsys.readouterr().err
