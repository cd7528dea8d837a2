"""Run every benchmark, one after another, and plot the results. It takes over an hour."""

import subprocess
import sys
import time
from pathlib import Path

import harness

# A word in braces is an option of this script. Without its value, a flag before it is left out.
RUNS = [
    "sdplib_large {data} --release {release}",
    "large",
    "loops --data {data}",
    "pure_sampling",
    "gradients",
    "two_qubits",
    "chains",
    "full_size --n 100",
    "statuses",
    "right_or_nan",
    "time_limits",
    "sdplib {data} --ablation",
    "devices",
    "batch",
    "chord",
    "cutting_planes",
    "solver_scaling",
    "startup",
    "cvxpy_models",
    "file_forms {data}",
    "papers {data}",
    "stocks",
    "large_sets",
    "large_sets --scaling",
    "metabolic {data}",
    "sampling_speed {data} --yardstick {baseline} --release {release}",
    "sampling_exactness",
    "sampling_tails",
    "sampling_scaling",
    "walk_choice",
    "volumes {data}",
    "plots",
]


def command(run, options):
    stem, *words = run.split()
    filled = []
    for word in words:
        if not word.startswith("{"):
            filled.append(word)
        elif (value := options[word.strip("{}")]) is not None:
            filled.append(value)
        else:
            filled.pop()
    script = Path(__file__).with_name(f"{stem}.py")
    return [sys.executable, script, *filled, "--out", options["out"]]


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--data", help="the folder of public problems")
    parser.add_argument("--baseline", help="the plain sampler that sampling_speed compares with")
    parser.add_argument("--release", help="a folder with an earlier jaxrcp, to compare with")
    options, failed = vars(parser.parse_args()), []
    for run in RUNS:
        print(f"\n## {(name := run.split()[0])}", flush=True)
        if run.split()[1:2] == ["{data}"] and options["data"] is None:
            print("Left out, since no data folder is given.")
            continue
        began = time.perf_counter()
        if subprocess.run(command(run, options)).returncode:
            failed.append(name)
        print(f"\n{name} took {time.perf_counter() - began:.0f} s", flush=True)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
