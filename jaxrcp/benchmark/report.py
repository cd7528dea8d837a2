"""The table, the JSON and the plot of a benchmark. `docs/command-line.md` describes them."""

import json
import os
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

import jaxrcp
from jaxrcp.benchmark.jobs import JOBS
from jaxrcp.benchmark.schedule import Row
from jaxrcp.core.files import atomic_write
from jaxrcp.interop.plot.style import panels

# Raise it when a field changes its meaning or goes away.
FORMAT_VERSION = 1
HEADER = (
    "| Job | Device | Chains | Seconds | A second | Speed-up | Agrees | Outcome | Evidence |\n"
    + "|---" * 9
    + "|"
)


def table_line(row: Row) -> str:
    rate = row.rate and f"{_figure(row.rate)} {JOBS[row.job].unit}"
    agrees = {True: "yes", False: "no", None: ""}[row.agrees]
    figures = _figure(row.chains), _figure(row.seconds), rate or "", _figure(row.speed_up)
    cells = row.job, row.device, *figures, agrees, row.outcome, row.evidence.replace("|", "/")
    return f"| {' | '.join(cells)} |"


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def fields(rows: Sequence[Row], size: Sequence[int]) -> dict[str, Any]:
    machine = {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "jax": jax.__version__,
        "jaxrcp": jaxrcp.__version__,  # type: ignore[attr-defined]
    }
    records = [
        {name: None if value != value else value for name, value in row._asdict().items()}
        for row in rows
    ]
    return {"format_version": FORMAT_VERSION, "machine": machine, "size": size, "rows": records}


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def write(folder: Path, rows: Sequence[Row], size: Sequence[int]) -> None:
    texts = {
        "benchmark.md": "\n".join([HEADER, *map(table_line, rows)]),
        "benchmark.json": json.dumps(fields(rows, size), indent=1),
    }
    for name, text in texts.items():
        with atomic_write(folder / name) as file:
            file.write(f"{text}\n".encode())


def figure(rows: Sequence[Row]) -> Any:
    """A panel for each job that has a measurement, with a curve for each device."""
    rows = [row for row in rows if row.rate]
    jobs, devices = (list(dict.fromkeys(column)) for column in list(zip(*rows, strict=True))[:2])
    axes = panels(1, len(jobs), (4.2, 3.4))[0]
    for job, ax in zip(jobs, axes, strict=True):
        for colour, device in enumerate(devices):
            if points := [(r.chains, r.rate) for r in rows if (r.job, r.device) == (job, device)]:
                ax.loglog(*zip(*points, strict=True), "o-", color=f"C{colour}", label=device)
        ax.set(title=job, xlabel="chains", ylabel=f"{JOBS[job].unit} a second")
        ax.legend(frameon=False)
    return axes[0].figure
