import signal

import numpy as np
import pytest

from jaxrcp.runtime import ProgressBar

# The bakery's set lies over the pentagon (0, 0), (3.25, 0), (2.5, 1.5), (1, 3), (0, 3), in a
# plane that stretches areas by the square root of 3.
AREA, CENTRE = 6.9375, (1.25, 93 / 74)


def test_sample_writes_named_columns(jaxrcp, folder):
    run = jaxrcp("sample bakery.lp -o draws.csv --json --plot traces.png")
    assert (run.code, run.err, run.report["mixed"]) == (0, "", True)
    assert min(run.report["ess"]) >= 1000
    assert (folder / "draws.csv").read_text().startswith("bread,cake,waste\n")
    x = np.loadtxt(folder / "draws.csv", delimiter=",", skiprows=1)
    assert len(x) == run.report["chains"] * run.report["draws"]
    errors = x.std(0) / np.sqrt(run.report["ess"])
    assert np.all(np.abs(x.mean(0)[:2] - CENTRE) < 5 * errors[:2])
    assert (folder / "traces.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore")
def test_chains_that_have_not_mixed_are_written_but_have_their_code(jaxrcp, folder):
    run = jaxrcp("sample bakery.lp -o draws.npy --draws 10")
    assert run.code == 8 and "least ESS" in run.out
    assert run.err.count("\n") == 1 and "may not have mixed" in run.err
    assert np.load(folder / "draws.npy").shape[1:] == (10, 3)


def test_ctrl_c_leaves_an_earlier_file_alone(jaxrcp, folder, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ProgressBar, "update", interrupt)
    (folder / "draws.csv").write_text("earlier")
    run = jaxrcp("sample bakery.lp -o draws.csv")
    assert (run.code, run.err) == (130, "jaxrcp: interrupted\n")
    assert (folder / "draws.csv").read_text() == "earlier"


@pytest.mark.filterwarnings("ignore")
def test_a_run_that_is_cut_short_writes_its_draws(jaxrcp, folder, monkeypatch):
    run = jaxrcp("sample bakery.lp -o limited.npy --draws 5000 --time-limit 0")
    assert run.code == 8 and "time limit" in run.err
    assert 0 < np.load(folder / "limited.npy").shape[1] < 5000

    def interrupt(_, label, total=None):
        if label == "sampling":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(ProgressBar, "begin", interrupt)
    assert jaxrcp("sample bakery.lp -o interrupted.npy --draws 5000").code == 130
    assert 0 < np.load(folder / "interrupted.npy").shape[1] < 5000


def test_volume_is_within_the_affine_hull(jaxrcp):
    report = jaxrcp("volume bakery.lp --json").report
    assert report["dimension"] == 2
    assert abs(report["log_volume"] - np.log(AREA * 3**0.5)) < 4 * report["std_error"]
    printed = jaxrcp("volume bakery.lp").out.split()[1]
    assert float(printed) == pytest.approx(report["volume"], rel=1e-4)
