"""What the benchmark scripts share: timing, peak memory, tables and JSON results."""

import argparse
import importlib.util
import json
import os
import platform
import resource
import subprocess
import sys
from pathlib import Path

import jax

# Loaded by its path, since `isolated` may import jaxrcp from an older release that lacks it.
_spec = importlib.util.spec_from_file_location(
    "stopwatch", Path(__file__).parents[1] / "jaxrcp" / "runtime" / "stopwatch.py"
)
_timing = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(_timing)


def parser(doc, data=False):
    """An argument parser with `--out`, and with the folder of public problems if asked."""
    arguments = argparse.ArgumentParser(description=doc)
    if data:
        arguments.add_argument("data", type=Path, help="the folder of public problems")
    arguments.add_argument("--out", type=Path, default=Path(__file__).parent / "out")
    return arguments


def timed(function, *args, **kwargs):
    """The result, the wall time, and the part of it spent tracing, lowering and compiling."""
    stopwatch = _timing.Stopwatch()
    result = jax.block_until_ready(function(*args, **kwargs))
    return result, stopwatch.seconds, stopwatch.compile_seconds


def peak_gigabytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory from before the exec
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def isolated(function, *args, cores=None, library=None, timeout=None):
    """Call a script's function in a new process, so that its compilation and memory are its own.

    The arguments and the result, a dict, travel as JSON. The result gains `peak_gb`. The process
    may be held to so many `cores`, and import jaxrcp from the folder `library`. After `timeout`
    seconds it is ended, and `subprocess.TimeoutExpired` is raised.
    """
    script = Path(sys.modules[function.__module__].__file__)
    folders = [str(folder) for folder in (script.parent, library) if folder]
    pinning = f"os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}]); "
    code = (
        f"import json, os, sys; sys.path[:0] = {folders!r}; {pinning if cores else ''}"
        f"import harness, {script.stem} as script; "
        f"row = script.{function.__name__}(*json.loads(sys.argv[1])); "
        "print(json.dumps({**row, 'peak_gb': harness.peak_gigabytes()}))"
    )
    command = [sys.executable, "-P", "-c", code, json.dumps(args)]
    ended = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=timeout)
    return json.loads(ended.stdout.splitlines()[-1])


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.processor(),
        "cores": os.cpu_count(),
        "devices": sorted({device.device_kind for device in jax.devices()}),
        "python": platform.python_version(),
        "jax": jax.__version__,
    }


class Table:
    """Prints rows as Markdown when they come, and keeps them in `out/name.json`."""

    def __init__(self, name, out):
        self.path, self.rows = out / f"{name}.json", []
        out.mkdir(parents=True, exist_ok=True)

    def add(self, **row):
        if not self.rows or self.rows[-1].keys() != row.keys():
            print("\n| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)
        self.rows.append(row)
        results = {"machine": machine(), "rows": self.rows}
        self.path.write_text(json.dumps(results, indent=1, default=float))
