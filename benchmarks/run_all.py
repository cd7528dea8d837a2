"""Run every benchmark, one after another, and plot the results. It takes a few hours."""

import subprocess
import sys
from pathlib import Path

import harness

SELF_CONTAINED = [
    "chord",
    "large",
    "batch",
    "cutting_planes",
    "solver_scaling",
    "sampling_exactness",
    "sampling_tails",
    "sampling_scaling",
    "large_sets",
    "large_sets --scaling",
    "walk_choice",
    "devices",
    "startup",
    "cvxpy_models",
    "statuses",
]
WITH_DATA = [
    "sdplib",
    "sdplib_large",
    "file_forms",
    "sampling_speed",
    "volumes",
    "metabolic",
    "papers",
]

if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--data", help="the folder of public problems")
    parser.add_argument("--baseline", help="the plain sampler that sampling_speed compares with")
    args = parser.parse_args()
    runs = {name: [] for name in SELF_CONTAINED}
    if args.data:
        runs |= {name: [args.data] for name in WITH_DATA}
        runs["sdplib"] += ["--ablation"]
        runs["sampling_speed"] += ["--yardstick", args.baseline] if args.baseline else []
    else:
        print(f"No data folder is given, so these are left out: {', '.join(WITH_DATA)}")
    failed = []
    for name, options in {**runs, "plots": []}.items():
        print(f"\n## {name}", flush=True)
        stem, *flags = name.split()
        script = Path(__file__).with_name(f"{stem}.py")
        if subprocess.run([sys.executable, script, *flags, *options, "--out", args.out]).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
