import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from jaxrcp.runtime import ProgressBar


def test_json_gives_the_value_as_the_file_means_it(jaxrcp):
    run = jaxrcp("solve bakery.lp --json")
    report = run.report
    assert (run.code, run.err) == (0, "")
    # These are the fields of version 1. One may be added, but none removed.
    assert report.keys() >= {
        *("format_version", "status", "message", "sense", "value", "lower_bound", "upper_bound"),
        *("iterations", "oracle_calls", "names", "x", "ray"),
    }
    assert (report["format_version"], report["status"]) == (1, "OPTIMAL")
    assert (report["sense"], report["names"]) == ("maximize", ["bread", "cake", "waste"])
    assert report["value"] == report["lower_bound"] <= 17.5 <= report["upper_bound"] < 17.50001
    assert report["value"] == pytest.approx(np.dot([3, 2, 0], report["x"]) + 7, abs=1e-12)


def test_text_has_every_digit_of_the_point(jaxrcp):
    point, summary = jaxrcp("solve bakery.lp").out.split("\n\n")
    report = jaxrcp("solve bakery.lp --json").report
    assert [float(line.split()[1]) for line in point.splitlines()] == report["x"]
    assert "OPTIMAL" in summary and "upper bound" in summary


def test_options_reach_the_solver(jaxrcp):
    plain = jaxrcp("solve bakery.lp --json").report
    assert jaxrcp("solve bakery.lp --json --seed 1").report["x"] != plain["x"]
    assert jaxrcp("solve bakery.lp --json --tol 1e-2").report["iterations"] < plain["iterations"]
    late = jaxrcp("solve bakery.lp --json --time-limit 0")
    assert (late.code, late.report["upper_bound"]) == (7, None)
    assert "without equalities" in jaxrcp("solve bakery.lp --method monotone").err
    assert "100%" in jaxrcp("solve bakery.lp --progress").err


def test_a_checkpoint_resumes_to_the_same_point(jaxrcp, folder):
    first = jaxrcp("solve bakery.lp --json --checkpoint run.npz --max-iterations 2")
    assert (first.code, first.report["iterations"]) == (7, 2) and (folder / "run.npz").exists()
    resumed = jaxrcp("solve bakery.lp --json --checkpoint run.npz").report
    assert resumed["x"] == jaxrcp("solve bakery.lp --json").report["x"]


def test_ctrl_c_prints_the_best_point_so_far(jaxrcp, monkeypatch):
    monkeypatch.setattr(ProgressBar, "show_gap", lambda *_: signal.raise_signal(signal.SIGINT))
    run = jaxrcp("solve bakery.lp --json")
    assert (run.code, run.report["status"]) == (130, "LIMIT")
    assert min(run.report["x"]) > 0 and sum(run.report["x"]) == pytest.approx(4)


def test_empty_and_unbounded_problems_have_their_codes(jaxrcp, folder):
    (folder / "empty.ine").write_text("begin\n2 2 real\n-1 1\n0 -1\nend\nminimize 0 1")
    run = jaxrcp("solve empty.ine --json --plot gap.png")
    assert (run.code, run.report["value"], run.report["x"]) == (3, None, None)
    assert "gap.png was not written" in run.err
    assert jaxrcp("sample empty.ine -o draws.csv").code == jaxrcp("volume empty.ine").code == 3

    (folder / "open.ine").write_text("begin\n1 3 real\n1 1 0\nend\nmaximize 0 0 1")
    run = jaxrcp("solve open.ine --json")
    assert (run.code, run.report["ray"]) == (4, [0, 1])
    assert "ray  1.0" in jaxrcp("solve open.ine").out


def test_each_warning_is_one_line(jaxrcp, folder):
    (folder / "set.ine").write_text("begin\n5 2 real\n1 1\n1 -1\nend\n")
    run = jaxrcp("solve set.ine")
    assert run.code == 0
    assert [line.startswith("jaxrcp: warning: ") for line in run.err.splitlines()] == [True, True]


def test_names_cannot_command_the_terminal(jaxrcp, folder):
    text = (folder / "cell.json").read_text().replace("growth", r"\u001b[2J\ud800")
    (folder / "odd.json").write_text(text.replace('"objective_coefficient": 1', '"name": ""'))
    assert r"\x1b[2J\ud800" in jaxrcp("solve odd.json").out


def test_demo_finds_the_known_optimum_and_shows_progress(jaxrcp, folder):
    run = jaxrcp("demo --json --plot gap.svg")
    assert run.code == 0 and "iteration" in run.err
    assert run.report["lower_bound"] <= 13**0.5 <= run.report["value"] < 13**0.5 + 1e-6
    assert "<svg" in (folder / "gap.svg").read_text()
    quiet = jaxrcp("demo --quiet")
    assert quiet.err == "" and "known optimum" in quiet.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("solve", "FILE"),
        ("solve missing.ine", "missing.ine: No such file"),
        ("solve .", "directory"),
        ("solve draws-1.npz", "draws-1.npz"),
        ("solve bakery.lp --tol nan", "--tol: must be a positive number"),
        ("solve bakery.lp --seed 1.5", "--seed: must be a whole number"),
        ("solve bakery.lp --time-limit -1", "--time-limit"),
        ("solve bakery.lp --method simplex", "centroid"),
        ("solve bakery.lp --checkpoint bakery.ine", "bakery.ine"),
        ("solve missing.ine --plot gap.doc", ".png"),
        ("solve missing.ine --plot nowhere/gap.png", "cannot write"),
        ("sample bakery.lp", "--output"),
        ("sample missing.ine -o draws.xls", ".csv"),
        ("sample missing.ine -o nowhere/draws.csv", "cannot write"),
        ("volume bakery.lp --rel-error 0", "--rel-error"),
    ],
)
def test_bad_input_is_one_line(jaxrcp, line, cause):
    run = jaxrcp(line)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert run.err.startswith("jaxrcp: error: ") and cause in run.err


def test_a_missing_extra_is_named_before_the_run(jaxrcp, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run = jaxrcp("demo --plot gap.png")
    assert (run.code, run.err.count("\n")) == (2, 1) and "'plot' extra" in run.err


def test_version(jaxrcp, capsys):
    with pytest.raises(SystemExit, match="0"):
        jaxrcp("--version")
    assert capsys.readouterr().out.startswith("jaxrcp 0.")


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        command = [sys.executable, "-m", "jaxrcp", "--version"]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, check=False)
    assert (done.returncode, done.stderr) == (141, b"")
