"""Draw the JSON results that the other scripts have left in the output folder."""

import json
from collections import defaultdict

import harness
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator


def bars(axes, rows, label, value):
    """The median for each label, with the repeats as dots."""
    groups = defaultdict(list)
    for row in rows:
        groups[label(row)].append(row[value])
    axes.barh(list(groups), [np.median(each) for each in groups.values()], color="#8fb4d9")
    for name, each in groups.items():
        axes.plot(each, [name] * len(each), "k.")
    axes.invert_yaxis()


def large(axes, rows):
    bars(axes, [r for r in rows if r.get("size") == "1000 x 100"], lambda r: r["solver"], "seconds")
    axes.set(title="n = 1,000, m = 100, to 1e-7", xlabel="seconds, with compilation")


def sdplib(axes, rows):
    names = [row["problem"] for row in rows]
    axes.barh(names, [row["seconds"] for row in rows], color="#2b6cb0", label="the rest")
    axes.barh(names, [row["compiling"] for row in rows], color="#c9d6e3", label="compiling")
    axes.set(title="SDPLIB and Netlib", xlabel="seconds")
    axes.invert_yaxis()
    axes.legend()


def sampling_speed(axes, rows):
    bars(axes, rows, lambda row: f"{row['problem']}: {row['peer'].split(',')[0]}", "ratio")
    axes.axvline(1, color="black")
    axes.set(
        title="Effective samples a second, on one core", xlabel="over the peer's", xscale="log"
    )


def large_sets_scaling(axes, rows):
    figure = axes.figure
    axes.remove()
    for panel, key, label in zip(
        figure.subplots(1, 2), ("seconds", "peak_gb"), ("seconds", "peak memory, GB"), strict=True
    ):
        for name in dict.fromkeys(row["problem"] for row in rows):
            points = [(row["n"], row[key]) for row in rows if row["problem"] == name]
            panel.loglog(*zip(*points, strict=True), "o-", label=name.replace("_", " "))
        panel.set(xlabel="dimension", ylabel=label)
        panel.set_xticks(sizes := sorted({row["n"] for row in rows}), sizes)
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
    panel.legend()
    figure.suptitle("An ESS of 1,000 in every coordinate, from a new process")


if __name__ == "__main__":
    out = harness.parser(__doc__).parse_args().out
    for draw in (large, sdplib, sampling_speed, large_sets_scaling):
        if (path := out / f"{draw.__name__}.json").exists():
            figure = Figure((7, 4.5), layout="constrained")
            draw(figure.subplots(), json.loads(path.read_text())["rows"])
            figure.savefig(path.with_suffix(".png"))
            print(path.with_suffix(".png"))
