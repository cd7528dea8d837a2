"""Sharing the time out among jobs and devices, and comparing their answers.

Each series has a process of its own, which is ended when its share is spent. So the budget holds
even while XLA compiles, and a crash on one device costs only that series. This process starts
no backend, and so leaves the accelerators' memory to them.
"""

import json
import os
import re
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxrcp.benchmark.jobs import JOBS
from jaxrcp.benchmark.worker import MARK

PASSED, WRONG, CRASHED, OUT_OF_TIME = "passed", "wrong", "crashed", "out of time"
# An exception or one of XLA's logged errors, with up to five further lines of its message.
_ERROR = re.compile(
    r"^(?:[\w.]*(?:Error|Exception): |[EF]\d{4} ).*(?:\n(?!Traceback|---|[A-Z]\d{4} ).+){0,5}", re.M
)


class Row(NamedTuple):
    """A line of the report. `speed_up` is over the CPU at its best count of chains."""

    job: str
    device: str
    outcome: str
    evidence: str
    chains: int | None = None
    seconds: float | None = None
    rate: float | None = None
    speed_up: float | None = None
    agrees: bool | None = None


def measure(
    until: float, jobs: Sequence[str], chains: Sequence[int] | None, size: Sequence[int]
) -> Iterator[list[Row]]:
    """The rows of each series in turn, the CPU's first. `until` is a time of `time.time()`."""
    groups, failure = _from_worker(None, until)
    if failure is not None or not groups:
        yield [Row("finding the devices", "", *(failure or (CRASHED, "there are none")))]
    # One batch of chords is not spread over devices.
    plan = [(j, g) for j in jobs for g in groups if "chord" not in j or len(g["places"]) == 1]
    on_cpu: dict[str, list[dict[str, Any]]] = {}
    for number, (job, group) in enumerate(plan):
        share = JOBS[job].share / sum(JOBS[later].share for later, _ in plan[number:])
        end = time.time() + share * (until - time.time())
        counts = _counts(job, group, chains)
        request = {"job": job, "group": group, "counts": counts, "size": size, "until": end}
        found, failure = _from_worker(request, end)
        reference = on_cpu.setdefault(job, found)
        rows = [_row(job, group["name"], each, reference) for each in found]
        if failure is not None and (failure[0] == CRASHED or not found):
            rows.append(Row(job, group["name"], *failure, counts[min(len(found), len(counts) - 1)]))
        yield rows


def _counts(job: str, group: dict[str, Any], given: Sequence[int] | None) -> list[int]:
    usual = JOBS[job].on_cpu if group["platform"] == "cpu" else JOBS[job].on_accelerator
    counts = given or [count * len(group["places"]) for count in usual]
    return sorted({max(count, JOBS[job].fewest) for count in counts})


def _row(job: str, device: str, found: dict[str, Any], on_cpu: list[dict[str, Any]]) -> Row:
    rate, speed_up, agrees = found["work"] / found["seconds"], None, None
    if on_cpu:
        speed_up = rate / max(each["work"] / each["seconds"] for each in on_cpu)
        low, high = (np.array([found[end], on_cpu[0][end]]) for end in ("low", "high"))
        agrees = bool(np.all(low.max(0) <= high.min(0)))
    outcome = PASSED if found["is_right"] and agrees is not False else WRONG
    figures = found["chains"], found["seconds"], rate, speed_up, agrees
    return Row(job, device, outcome, found["evidence"], *figures)


def _from_worker(request: Any, until: float) -> tuple[list[Any], tuple[str, str] | None]:
    """What a worker has printed by then; and if it did not finish, the outcome and the reason."""
    if (seconds := until - time.time()) <= 0:
        return [], (OUT_OF_TIME, "")
    # -P keeps the working folder, which may hold another copy of the package, off the path.
    command = [sys.executable, "-P", "-m", "jaxrcp.benchmark.worker"]
    command += [json.dumps(request)] if request else []
    environment = dict(os.environ)
    if (root := str(Path(__file__).parents[2])) != sysconfig.get_path("purelib"):
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [root, os.getenv("PYTHONPATH")]))
    if platforms := environment.get("JAX_PLATFORMS"):
        environment["JAX_PLATFORMS"] = ",".join(dict.fromkeys([*platforms.split(","), "cpu"]))
    try:
        ended = subprocess.run(command, capture_output=True, timeout=seconds, env=environment)
    except subprocess.TimeoutExpired as expired:
        return _parsed(expired.stdout or b""), (OUT_OF_TIME, "")
    if not ended.returncode:
        return _parsed(ended.stdout), None
    print(log := ended.stderr.decode(errors="replace").strip(), file=sys.stderr)
    errors = dict.fromkeys(_ERROR.findall(log) or log.splitlines()[-1:])
    reason = "; ".join(" ".join(error.split())[:400] for error in errors)
    return _parsed(ended.stdout), (CRASHED, f"exit code {ended.returncode}: {reason}")


def _parsed(output: bytes) -> list[Any]:
    *whole, _ = output.decode(errors="replace").split("\n")
    return [json.loads(line.partition(MARK)[2]) for line in whole if MARK in line]
