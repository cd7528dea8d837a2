import dataclasses
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp import History
from jaxrcp.interop import plot

BOX = rcp.Box(0, [2, 4])
NAMES = ("$x_$", "=A1")


@pytest.fixture(autouse=True)
def off_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def samples():
    return rcp.sample(BOX, names=NAMES)


def run(values, bounds):
    history = History(np.array(values, float), np.array(bounds, float))
    return rcp.Result(np.zeros(2), 0.0, 0.0, rcp.Status.LIMIT, len(values), 0, history)


def test_convergence_draws_both_gaps_and_the_rate():
    result = run([9, 5, 2], [-np.inf, -1, 0.5])
    proven, error, theory = plot.convergence(result, optimum=1).lines
    assert proven.get_xydata().tolist() == [[2, 6], [3, 1.5]]
    assert error.get_ydata().tolist() == [8, 4, 1]
    assert theory.get_ydata() == pytest.approx(8 * (2 / 3) ** np.arange(3))
    error, theory = plot.convergence(run([9, 5, 2], [-np.inf] * 3), rate=0.5).lines
    assert (error.get_ydata().tolist(), theory.get_ydata().tolist()) == ([7, 3], [7, 3.5, 1.75])
    with pytest.raises(ValueError, match="no iteration"):
        plot.convergence(run([], []))


def timed(values, bounds, seconds, calls, method="rcp"):
    result = run(values, bounds)
    history = result.history.replace(seconds=np.array(seconds), oracle_calls=np.array(calls))
    return result.replace(history=history, method=method, compile_seconds=10.0)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"against": "seconds"}, [[0.5, 4], [2, 1]]),
        ({"against": "seconds", "compiling": True}, [[10.5, 4], [12, 1]]),
        ({"against": "oracle_calls"}, [[10, 8], [30, 4], [70, 1]]),
    ],
)
def test_convergence_against_a_cost_leaves_out_what_was_not_recorded(options, expected):
    result = timed([9, 5, 2], [-np.inf] * 3, [np.nan, 0.5, 2], [10, 30, 70])
    (error,) = plot.convergence(result, 1, **options).lines
    assert error.get_xydata().tolist() == expected


def test_runs_are_compared_with_the_best_of_all():
    slow = timed([9, 5], [-np.inf] * 2, [1, 2], [500, 900])
    quick = timed([4, 2], [0, 1], [1, 2], [5, 9])
    ax = plot.convergence({"_$x_$": slow, 16: quick}, against="oracle_calls")
    ax.figure.canvas.draw()  # as mathematics, the first label would not parse
    points = [line.get_xydata().tolist() for line in ax.lines]
    assert points == [[[500, 7], [900, 3]], [[5, 4], [9, 1]], [[5, 2]]]
    assert ax.lines[0].get_color() != ax.lines[1].get_color() == ax.lines[2].get_color()
    assert legend(ax) == ["_$x_$", "16", "value above the best found", "proven gap"]
    assert ax.get_xscale() == "log"
    ax = plot.convergence([slow, quick, slow.replace(method="centroid")], rate=0.5)
    assert legend(ax)[:3] == ["rcp (1)", "rcp (2)", "centroid"]
    assert (legend(ax)[-1], ax.get_xscale()) == ("theory: 0.5 a cut", "linear")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "time"}, "against must be one of"),
        ({"against": "seconds"}, "no record of its seconds"),
        ({"against": "seconds", "rate": 0.5}, "needs against='iterations'"),
        ({"compiling": True}, "needs against='seconds'"),
        ({"rate": 1}, "rate must be between"),
        ({"result": []}, "at least one"),
        ({"result": {"none": run([], [])}}, "'none' made no iteration"),
    ],
)
def test_convergence_names_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        plot.convergence(**{"result": run([2, 1], [0, 0]), **options})


def test_names_stay_text(samples):
    traces, marginals = plot.traces(samples), plot.marginals(samples)
    plane = plot.plane(BOX, samples)
    assert tuple(ax.get_title("left") for ax in traces[:, 0]) == NAMES
    assert tuple(ax.get_title() for ax in marginals) == NAMES
    assert (plane.get_xlabel(), plane.get_ylabel()) == NAMES
    for ax in (traces[0, 0], marginals[0], plane):
        ax.figure.canvas.draw()  # as mathematics, the first name would not parse


def test_coordinates_are_chosen_by_name_or_index(samples):
    ((trace, _),) = plot.traces(samples, ["=A1"])
    assert np.array_equal(trace.lines[2].get_ydata(), samples.x[2, :, 1])
    (marginal,) = plot.marginals(samples, -1)
    assert marginal.patches[0].get_data().values == pytest.approx(1 / 4, rel=0.2)
    with pytest.raises(ValueError, match="'flux' is neither"):
        plot.marginals(samples, ["flux"])


def test_a_fixed_coordinate_is_shown_only_on_request(samples):
    fixed = dataclasses.replace(samples, x=samples.x * [1e-16, 1] + [1, 0])
    assert [ax.get_title() for ax in plot.marginals(fixed)] == ["=A1"]
    assert len(plot.marginals(fixed, [0, 1])) == 2


@pytest.mark.parametrize("widths", [(2, 4), (1e-6, 1e6)])
def test_plane_outlines_the_body_and_its_cuts(widths):
    c = 1 / np.array(widths)
    ax = plot.plane(rcp.Box(0, widths), c=c, result=run([1.5, 0.5, 0.5], [0, 0, 0]))
    outline, cuts = (line.get_xydata() * c for line in ax.lines[:2])
    assert np.abs(outline - 0.5).max(1) == pytest.approx(0.5)
    x, y = outline.T
    assert abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(1, abs=1e-3)
    ends = sorted(cuts[np.isfinite(cuts[:, 0])].round(6).tolist())
    assert ends == [[0, 0.5], [0.5, 0], [0.5, 1], [1, 0.5]]


def test_an_unbounded_body_runs_off_the_picture():
    ax = plot.plane(rcp.Box(0, [2, np.inf]))
    outline, top = ax.lines[0].get_xydata(), ax.get_ylim()[1]
    x, y = outline[outline[:, 1] < top].T
    assert len(x) < len(outline) and top < 100
    assert np.minimum(np.minimum(x, 2 - x), y) == pytest.approx(0)


def test_plane_refuses_what_it_cannot_draw():
    with pytest.raises(ValueError, match="two variables"):
        plot.plane(rcp.Box(0, [1, 1, 1]))
    with pytest.raises(ValueError, match="flat"):
        plot.plane(rcp.Box(0, [1, 0]))
    with pytest.raises(ValueError, match="together"):
        plot.plane(BOX, c=[1, 0])


def test_a_missing_extra_is_named(samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot.traces(samples)
